"""A plan's curves, as one figure."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.reporting.canvas import AMBER, BLUE, DRAWING, GREEN, GRID, MUTED
from surveillance.reporting.plan.campaign import kind_name
from surveillance.reporting.plan.tables import by_length
from surveillance.simulation.campaign.comparison import CampaignPlan
from surveillance.simulation.plan import results
from surveillance.simulation.plan.results import Plan

_STYLES = {"sprt": (BLUE, "o"), "cusum": (AMBER, "s"), "maxsprt": (GREEN, "^")}
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def plan_chart(plan: Plan | CampaignPlan, kind: str) -> bytes:
    with DRAWING:
        figure = Figure(figsize=(10, 7), layout="constrained")
        title = _draw_plan(plan, figure) if isinstance(plan, Plan) else _draw_campaign(plan, figure)
        figure.suptitle(f"{plan.monitor}: {title}", parse_math=False)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(colors=MUTED)
            axes.grid(axis="y", color=GRID)
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=150)
    return image.getvalue()


def _draw_plan(plan: Plan, figure: Figure) -> str:
    """Draw a plan's four panels, and return the title."""
    panels = (_power, _time_to_decision, _signals_over_time, _by_interval)
    for axes, draw in zip(figure.subplots(2, 2).flat, panels, strict=True):
        draw(plan, axes)
        axes.legend(frameon=False, fontsize=9)
    return f"{plan.looks:,} looks in {plan.years:.3g} years (bars are 95% Monte Carlo intervals)"


def _draw_campaign(plan: CampaignPlan, figure: Figure) -> str:
    """Draw a panel for each test and true relative incidence, and return the title."""
    tests = plan.kinds[0].tests
    shape = len(tests), len(next(iter(tests.values())))
    figure.set_size_inches(max(10, 3 * shape[1]), 1.6 + 3 * shape[0])
    panels = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False)
    for row, test in zip(panels, tests, strict=True):
        for column, axes in enumerate(row):
            for number, kind in enumerate(plan.kinds):
                chances, width = kind.tests[test][column].signal_by_look, 1.3 + kind.configured
                line: dict[str, Any] = {
                    "linewidth": width,
                    "linestyle": _DASHES[number % len(_DASHES)],
                }
                axes.step(
                    [0, *kind.look_days], [0, *chances], where="post", label=kind_name(kind), **line
                )
            axes.set_title(f"{TEST_LABELS[test]}, true RI {tests[test][column].ri:g}")
            _percent_axis(axes)
    for axes in panels[-1]:
        axes.set_xlabel("Days from the start")
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return f"chance of a signal so far, in {plan.runs:,} runs (* as configured)"


def _line(
    axes: Axes, test: str, x: list[float], figures: list[results.Simulated], suffix: str = ""
) -> None:
    colour, marker = _STYLES[test]
    values, errors = [f.value for f in figures], np.nan_to_num([1.96 * f.se for f in figures])
    label = TEST_LABELS[test] + suffix
    axes.errorbar(x, values, errors, color=colour, marker=marker, markersize=4, label=label)


def _percent_axis(axes: Axes) -> None:
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _ri_axis(plan: Plan, axes: Axes) -> list[float]:
    truths = [performance.ri for performance in next(iter(plan.tests.values())).by_ri]
    axes.set(xscale="log", xlabel="True relative incidence (RI)")
    axes.set_xticks(truths, [f"{ri:g}" for ri in truths])
    axes.xaxis.set_minor_locator(NullLocator())
    return truths


def _power(plan: Plan, axes: Axes) -> None:
    truths = _ri_axis(plan, axes)
    for test, result in plan.tests.items():
        _line(axes, test, truths, [p.signal for p in result.by_ri])
    axes.set_title("Chance of a signal")
    _percent_axis(axes)


def _time_to_decision(plan: Plan, axes: Axes) -> None:
    truths = _ri_axis(plan, axes)
    for test, result in plan.tests.items():
        _line(axes, test, truths, [p.years_to_decision for p in result.by_ri])
    axes.set(title="Mean years to a decision, in runs that reach one", ylim=(0, 1.05 * plan.years))


def _signals_over_time(plan: Plan, axes: Axes) -> None:
    years = np.linspace(0, plan.years, plan.looks + 1)
    for test, result in plan.tests.items():
        for ri, style in ((result.sought_ri, "-"), (1.0, ":")):
            chances, label = [0, *result.at(ri).signal_by_look], f"{TEST_LABELS[test]}, RI {ri:g}"
            axes.step(years, chances, style, where="post", color=_STYLES[test][0], label=label)
    axes.set(title="Chance of a signal so far", xlabel="Years from the start")
    _percent_axis(axes)


def _by_interval(plan: Plan, axes: Axes) -> None:
    intervals = by_length(plan)
    x = [float(position) for position in range(len(intervals))]
    for test, result in plan.tests.items():
        powers = [one.tests[test].at(result.sought_ri).signal for one in intervals]
        _line(axes, test, x, powers, f", RI {result.sought_ri:g}")
    axes.set_xticks(
        x, [one.interval + ("\n(configured)" if one is plan else "") for one in intervals]
    )
    axes.set_title("Chance of a signal, by interval length")
    _percent_axis(axes)
