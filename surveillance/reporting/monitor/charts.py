"""A monitor's charts, for its page, its emails and notebooks."""

import math
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from surveillance.cases.days import Floats
from surveillance.reporting import numbers
from surveillance.reporting.canvas import (
    AMBER,
    BLUE,
    DRAWING,
    GREEN,
    INK,
    MUTED,
    RED,
    Chart,
    date_axis,
    legend,
    positions,
    style,
)
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor import totals
from surveillance.reporting.monitor.view import MonitorView
from surveillance.reporting.words import label_of, shown_estimate
from surveillance.sequential.steps import Step

_MOST_MARKERS = 60


def looks_plot(
    days: Sequence[date], steps: Mapping[str, Sequence[Step]], estimates: Floats
) -> Figure:
    """Return a figure with a panel for each test, and one for the estimate if there is any."""
    known = ~np.isnan(estimates[:, 0])
    panels = len(steps) + int(known.any())
    with DRAWING:
        figure = Chart(figsize=(6.4, 3.0 * panels), layout="constrained")
        column = [style(axes) for axes in figure.subplots(panels, squeeze=False)[:, 0]]
        for axes, (test, taken) in zip(column, steps.items(), strict=False):
            # Only the service judges whether such an ending rules out a harm.
            _draw_steps(axes, days[: len(taken) + 1], taken, (MUTED, "Ended without a signal"))
            axes.set_ylabel(f"{label_of(test)}: log likelihood ratio")
            date_axis(axes, days[0], days[-1])
        if known.any():
            ends = [day for day, has_one in zip(days[1:], known, strict=True) if has_one]
            _draw_estimates(column[-1], days[0], ends, estimates[known])
    return figure


def draw_path(report: MonitorView, test: str, axes: Axes) -> None:
    """Draw a stored test's statistic at each look, beside that of a recheck if they differ."""
    taken = [look for look in report.looks if test in look.steps]
    days = [report.monitor.start, *(look.row.end_date for look in taken)]
    restated = {
        look["look"]: look["steps"][test]["statistic"]
        for look in (report.restatement.looks if report.restatement else ())
        if test in look["steps"]
    }
    recorded = {look.row.number: look.steps[test].statistic for look in taken}
    if not all(np.isclose(value, recorded.get(at, np.nan)) for at, value in restated.items()):
        ends = [(report.looks[at - 1].row.end_date, value) for at, value in restated.items()]
    else:
        ends = []
    is_path = not report.monitor.is_cumulative  # only a few of such looks are restated
    is_inconclusive = report.status.tests[test].state == "inconclusive"
    ending = (AMBER, "Inconclusive") if is_inconclusive else (GREEN, "No signal")
    _draw_steps(axes, days, [look.steps[test] for look in taken], ending, ends, is_path)


def _draw_steps(
    axes: Axes,
    days: Sequence[date],
    steps: Sequence[Step],
    ending: tuple[str, str],
    restated: Sequence[tuple[date, float]] = (),
    is_path: bool = True,
) -> None:
    """Draw a test's statistic with its boundaries and decisions.

    `days` are the monitor's start and each look's last day. `ending` is the colour and the label
    of a "no_signal" decision.
    """
    x = positions(days)
    marker = "o" if len(steps) <= _MOST_MARKERS else ""
    statistics = [0.0, *(step.statistic for step in steps)]
    axes.plot(x, statistics, color=BLUE, marker=marker, markersize=3.5, label="Statistic", zorder=3)

    last_day = days[-1]
    if restated:
        restated_days, values = zip(*([(days[0], 0.0)] if is_path else []), *restated, strict=True)
        axes.plot(
            positions(restated_days),
            values,
            label="On today's data",
            color=AMBER,
            linestyle="-." if is_path else "",
            marker="x" if marker or not is_path else "",
        )
        last_day = max(last_day, restated[-1][0])

    for side, colour, dashes, name in (
        ("upper", RED, "--", "Signal"),
        ("lower", GREEN, ":", "No-signal"),
    ):
        limits = [getattr(step, side) for step in steps]
        if len(set(limits)) == 1 and limits[0] is not None:
            label = f"{name} boundary {numbers.statistic(limits[0])}"
            axes.axhline(limits[0], color=colour, linestyle=dashes, label=label)
        elif any(limit is not None for limit in limits):
            heights = [math.nan if limit is None else limit for limit in limits]
            axes.plot(x[1:], heights, "_", color=colour, markersize=9, label=f"{name} boundary")
    for decision, shape, colour, name in (
        ("signal", "^", RED, "Signal"),
        ("no_signal", "s", *ending),
    ):
        made = [i for i, step in enumerate(steps, 1) if step.decision == decision]
        if made:
            heights = [statistics[i] for i in made]
            axes.scatter(
                [x[i] for i in made], heights, 60, colour, marker=shape, label=name, zorder=4
            )
    axes.margins(y=0.12)
    axes.set_ylabel("Log likelihood ratio", color=MUTED)
    date_axis(axes, days[0], last_day)
    legend(axes, 2)


def draw_estimate(report: MonitorView, axes: Axes) -> None:
    """Draw the bias-adjusted estimate after each stored look, with its confidence sequence."""
    rows = [look.row for look in report.looks if look.row.ri is not None]
    estimates = np.array([shown_estimate(row) for row in rows], dtype=float)
    _draw_estimates(axes, report.monitor.start, [row.end_date for row in rows], estimates)


def _draw_estimates(axes: Axes, start: date, ends: Sequence[date], estimates: Floats) -> None:
    """Draw `estimates`, which has a row for each look: the estimate and its two limits."""
    x, (ri, low, high) = positions(ends), estimates.T
    # Early intervals can be endless; the scale follows the later ones.
    later = slice(len(ends) // 5, None)
    bottom = float(np.clip(low[later].min(), 0.05, 0.7)) / 1.2
    top = float(np.clip(high[later].max(), 1.5, max(20.0, min(2 * ri[-1], 1000)))) * 1.2
    band = np.clip(low, bottom, top), np.clip(high, bottom, top)
    if len(ends) == 1:
        axes.vlines(x, *band, color=BLUE, alpha=0.25, linewidth=10, label="95% CI")
    else:
        axes.fill_between(x, *band, color=BLUE, alpha=0.15, linewidth=0, label="95% CI")
    marker = "o" if len(ends) <= _MOST_MARKERS else ""
    shown = np.where((ri >= bottom) & (ri <= top), ri, np.nan)
    axes.plot(x, shown, color=BLUE, marker=marker, markersize=3.5, label="Estimate")
    axes.axhline(1, color=INK, linewidth=1, label="No effect")
    axes.set_yscale("log")
    axes.set_ylim(bottom, top)
    ticks = [factor * 10.0**power for power in range(-2, 4) for factor in (1, 2, 5)]
    axes.yaxis.set_major_locator(FixedLocator(ticks + ([0.7, 1.5, 3] if top / bottom < 12 else [])))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_ylabel("Relative incidence", color=MUTED)
    date_axis(axes, start, ends[-1])
    legend(axes)


def draw_observed(report: MonitorView, masking: Masking, axes: Axes) -> None:
    """Draw the events in the tested window against those expected without an effect."""
    rows = [look.row for look in report.looks]
    labelled: set[str] = set()

    def once(label: str) -> str:
        first = label not in labelled
        labelled.add(label)
        return label if first else "_nolegend_"

    for bar in totals.bars(rows, masking, report.monitor.is_cumulative):
        left, right = positions([bar.looks[0].start_date, bar.looks[-1].end_date + timedelta(1)])
        middle, width = (left + right) / 2, (right - left) * 0.8
        low, high = bar.in_window
        axes.bar(middle, low, width, color="#9db4f0", label=once("Observed"))
        if high > low:
            label = once("Masked range")
            axes.bar(middle, high - low, width, low, fill=False, ec=MUTED, hatch="///", label=label)
        if bar.expected is not None:
            ends = middle - width / 2, middle + width / 2
            axes.hlines(bar.expected, *ends, color=INK, linewidth=2.2, label=once("Expected"))
    axes.set_ylim(0, max(axes.get_ylim()[1], masking.min_cell_count, 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_ylabel("Events in the window", color=MUTED)
    date_axis(axes, rows[0].start_date, rows[-1].end_date)
    legend(axes)
