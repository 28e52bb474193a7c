"""A monitor's charts. Each function draws on the axes it is given."""

import math
from datetime import timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from surveillance.reporting import numbers
from surveillance.reporting.canvas import (
    AMBER,
    BLUE,
    GREEN,
    INK,
    MUTED,
    RED,
    date_axis,
    legend,
    positions,
)
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor import totals
from surveillance.reporting.monitor.view import MonitorView
from surveillance.reporting.words import shown_estimate

_MOST_MARKERS = 60


def draw_path(report: MonitorView, test: str, axes: Axes) -> None:
    """A test's statistic at the end of each interval, with its boundaries and decisions."""
    taken = [(look.row.end_date, look.steps[test]) for look in report.looks if test in look.steps]
    days = [report.monitor.start, *(day for day, _ in taken)]
    x, steps = positions(days), [step for _, step in taken]
    marker = "o" if len(steps) <= _MOST_MARKERS else ""
    statistics = [0.0, *(step.statistic for step in steps)]
    axes.plot(x, statistics, color=BLUE, marker=marker, markersize=3.5, label="Statistic", zorder=3)

    last_day = days[-1]
    restated = [
        (report.looks[look["look"] - 1].row.end_date, look["steps"][test]["statistic"])
        for look in (report.restatement.looks if report.restatement else ())
        if test in look["steps"]
    ]
    values = [0.0, *(value for _, value in restated)]
    if len(values) > len(statistics) or not np.allclose(values, statistics[: len(values)]):
        restated_x = positions([days[0], *(day for day, _ in restated)])
        axes.plot(
            restated_x,
            values,
            label="On today's data",
            color=AMBER,
            linestyle="-.",
            marker=marker and "x",
        )
        last_day = max(last_day, restated[-1][0])

    for side, colour, style, name in (
        ("upper", RED, "--", "Signal"),
        ("lower", GREEN, ":", "No-signal"),
    ):
        limits = [getattr(step, side) for step in steps]
        if len(set(limits)) == 1 and limits[0] is not None:
            label = f"{name} boundary {numbers.statistic(limits[0])}"
            axes.axhline(limits[0], color=colour, linestyle=style, label=label)
        elif any(limit is not None for limit in limits):
            heights = [math.nan if limit is None else limit for limit in limits]
            axes.plot(x[1:], heights, "_", color=colour, markersize=9, label=f"{name} boundary")
    is_inconclusive = report.status.tests[test].state == "inconclusive"
    ending = (AMBER, "s", "Inconclusive") if is_inconclusive else (GREEN, "s", "No signal")
    for decision, colour, shape, name in (
        ("signal", RED, "^", "Signal"),
        ("no_signal", *ending),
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
    """The headline relative incidence after each look."""
    rows = [look.row for look in report.looks if look.row.ri is not None]
    x = positions([row.end_date for row in rows])
    ri, low, high = np.array([shown_estimate(row) for row in rows], dtype=float).T
    # Early intervals can be endless; the scale follows the later ones.
    later = slice(len(rows) // 5, None)
    bottom = float(np.clip(low[later].min(), 0.05, 0.7)) / 1.2
    top = float(np.clip(high[later].max(), 1.5, max(20.0, min(2 * ri[-1], 1000)))) * 1.2
    band = np.clip(low, bottom, top), np.clip(high, bottom, top)
    if len(rows) == 1:
        axes.vlines(x, *band, color=BLUE, alpha=0.25, linewidth=10, label="95% interval")
    else:
        axes.fill_between(x, *band, color=BLUE, alpha=0.15, linewidth=0, label="95% interval")
    marker = "o" if len(rows) <= _MOST_MARKERS else ""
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
    date_axis(axes, report.monitor.start, rows[-1].end_date)
    legend(axes)


def draw_observed(report: MonitorView, masking: Masking, axes: Axes) -> None:
    """Events in the tested window against those expected without an effect."""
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
