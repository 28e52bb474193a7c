"""A finding's cases by the days since exposure, from its latest dossier."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from surveillance.reporting.canvas import INK, MUTED, RED, legend, render
from surveillance.reporting.dossier.masking import masked_content
from surveillance.reporting.masking import Masking

_OTHER = "#a9b1bf"


def days_chart(content: dict[str, Any] | None, masking: Masking, kind: str) -> bytes | None:
    """Draw the chart as "svg" or "png". Return None for a hub's dossier, or without cases."""
    if not content or "events" not in content.get("histogram", ()):
        return None
    histogram = masked_content(content, masking)["histogram"]
    draw = partial(_draw, histogram["bars"], histogram["tested"], masking.min_cell_count)
    return render(draw, kind)


def _draw(bars: list[dict[str, Any]], tested: str, fewest: int, axes: Axes) -> None:
    def per_day(bar: dict[str, Any], count: float) -> float:
        return float(count / (bar["to"] - bar["from"] + 1))

    hidden = [bar for bar in bars if isinstance(bar["events"], str) and "about" not in bar]
    shown = [bar for bar in bars if bar not in hidden]
    heights = [per_day(bar, bar.get("about", bar["events"])) for bar in shown]
    top = max([*heights, *(per_day(bar, bar["expected"] or 0) for bar in bars), 0.1])
    # A masked bar is a low stub, lest it pass for a spike.
    for bar, height in [*zip(shown, heights, strict=True), *((bar, top / 30) for bar in hidden)]:
        left, right = bar["from"] - 0.5, bar["to"] + 0.5
        colour = RED if bar["window"] == tested else _OTHER
        face, edge = ("white", colour) if bar in hidden else (colour, "white")
        axes.bar(left, height, right - left, align="edge", fc=face, ec=edge, linewidth=0.7)
        if bar["window"] == tested:
            axes.axvspan(left, right, color=RED, alpha=0.07, linewidth=0, zorder=0)
        if bar["expected"] is not None:
            axes.hlines(per_day(bar, bar["expected"]), left, right, color=INK, linewidth=1.4)
    used = [bar for bar in bars if bar["events"] or bar["expected"] or bar["window"]] or bars
    axes.set_xlim(min(used[0]["from"], 0) - 1, used[-1]["to"] + 1)
    axes.set_ylim(0, top * 1.08)
    axes.set_xlabel("Days since exposure", color=MUTED)
    axes.set_ylabel("Cases a day", color=MUTED)
    keys: list[Any] = [
        Patch(color=RED, label="Tested window"),
        Line2D([], [], color=INK, label="No effect"),
    ]
    if hidden:
        keys.append(Patch(fc="white", ec=MUTED, label=f"Under {fewest}, masked"))
    legend(axes, handles=keys)
