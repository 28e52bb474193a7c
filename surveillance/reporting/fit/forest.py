"""A forest plot of labelled estimates."""

import math
import textwrap
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from surveillance.likelihood.results import Estimate
from surveillance.reporting.canvas import BLUE, DRAWING, GRID, INK, MUTED, Chart
from surveillance.reporting.fit.estimates import with_interval

_WIDEST = 1e-3, 1e4
_LABEL_WIDTH = 42


def forest_plot(estimates: Mapping[str, Estimate], measure: str = "Relative incidence") -> Figure:
    """Plot a row for each label. An arrow marks a confidence interval that leaves the axis.

    It shows no counts. Where several threads draw, hold `DRAWING` while saving the figure.
    """
    labels = [textwrap.fill(label, _LABEL_WIDTH) for label in estimates]
    row_height = 0.14 + 0.18 * max((label.count("\n") + 1 for label in labels), default=1)
    left, right = _axis_range(estimates)
    with DRAWING:
        figure = Chart(figsize=(8, 1.0 + row_height * max(len(labels), 1)), layout="constrained")
        axes = figure.add_subplot()
        axes.set(xscale="log", xlim=(left, right), ylim=(max(len(labels), 1) - 0.5, -0.5))
        axes.axvline(1, color=INK, linewidth=1)
        for row, estimate in enumerate(estimates.values()):
            _draw_row(axes, row, estimate, left, right)
        axes.set_yticks(range(len(labels)), labels, parse_math=False, color=INK)
        figures = axes.secondary_yaxis("right")
        texts = [with_interval(each.ri, each.interval) for each in estimates.values()]
        figures.set_yticks(range(len(labels)), texts, color=INK)
        for side in (axes, figures):
            side.spines[[name for name in side.spines if name != "bottom"]].set_visible(False)
            side.tick_params(axis="y", length=0, pad=8)
        axes.xaxis.set_major_locator(FixedLocator(ratio_ticks(left, right)))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.grid(axis="x", color=GRID)
        axes.set_axisbelow(True)
        axes.set_xlabel(f"{measure} (95% CI)", color=MUTED, parse_math=False)
    return figure


def ratio_ticks(low: float, high: float) -> list[float]:
    """Return round values for a logarithmic axis, fewer to a decade as it grows."""
    spread = high / low
    factors = (1, 1.5, 2, 3, 5, 7) if spread < 8 else (1, 2, 5) if spread < 300 else (1,)
    ticks = (factor * 10.0**power for power in range(-4, 6) for factor in factors)
    return [tick for tick in ticks if low <= tick <= high]


def _axis_range(estimates: Mapping[str, Estimate]) -> tuple[float, float]:
    values = [value for each in estimates.values() for value in (each.ri, *each.interval)]
    finite = [0.8, 1.25, *(value for value in values if 0 < value < math.inf)]
    left = min(finite) / (2.5 if 0 in values else 1.2)
    right = max(finite) * (2.5 if math.inf in values else 1.2)
    return max(left, _WIDEST[0]), min(right, _WIDEST[1])


def _draw_row(axes: Axes, row: int, estimate: Estimate, left: float, right: float) -> None:
    low, high = estimate.interval
    if math.isnan(estimate.ri) or math.isnan(low):
        return
    ends = [min(max(limit, left), right) for limit in (low, high)]
    axes.plot(ends, [row, row], color=BLUE, linewidth=1.6, solid_capstyle="butt")
    for beyond, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
        if beyond:
            axes.plot(edge, row, arrow, color=BLUE, markersize=6, clip_on=False)
    if left <= estimate.ri <= right:
        axes.plot(estimate.ri, row, "s", color=BLUE, markersize=6.5)
