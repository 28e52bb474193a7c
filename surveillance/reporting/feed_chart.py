"""A feed's weekly volume."""

from datetime import date, timedelta
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from surveillance.reporting.canvas import AMBER, MUTED, date_axis, legend, positions
from surveillance.reporting.masking import Masking


def draw_volume(feed: dict[str, Any], masking: Masking, axes: Axes) -> None:
    """Draw the weekly counts of a `feed_document`."""
    weeks, most_masked = feed["weeks"], masking.min_cell_count - 1
    for is_masked, colour, label in (
        (False, "#7d9bea", "Records"),
        (True, "#d5d9e0", f"1 to {most_masked} (masked)"),
    ):
        if some := [week for week in weeks if isinstance(week["records"], str) == is_masked]:
            heights = [most_masked if is_masked else week["records"] for week in some]
            starts = positions([week["start"] for week in some])
            axes.bar(starts, heights, 6, align="edge", color=colour, label=label)
    first, last = weeks[0]["start"], weeks[-1]["start"] + timedelta(7)
    newest = feed["newest_record"] and date.fromisoformat(feed["newest_record"])
    if newest and first <= newest < last - timedelta(7):
        silent = positions([newest + timedelta(1), last])
        axes.axvspan(*silent, color=AMBER, alpha=0.12, linewidth=0, label="No record since")
    axes.set_ylim(0, max(axes.get_ylim()[1], masking.min_cell_count, 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_ylabel("Records a week", color=MUTED)
    date_axis(axes, first, last)
    legend(axes)
