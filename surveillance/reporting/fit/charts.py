"""A study's charts: its forest plot, and its fitted curves of age and of risk."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from surveillance.cases.days import Floats
from surveillance.diagnostics.coverage import day_range
from surveillance.errors import InputError
from surveillance.likelihood.results import Fit
from surveillance.protocol.design import Design
from surveillance.reporting.canvas import BLUE, DRAWING, GRID, INK, MUTED, Chart
from surveillance.reporting.fit.estimates import in_reading_order
from surveillance.reporting.fit.forest import forest_plot, ratio_ticks
from surveillance.reporting.fit.tables import measure_of

_YEARS_FROM_DAYS = 1500


def study_forest(fit: Fit, design: Design) -> Figure:
    estimates = in_reading_order(fit.estimates)
    if fit.second_outcome:
        second = in_reading_order(fit.second_outcome.estimates)
        estimates |= {f"{name}, second outcome": each for name, each in second.items()}
    return forest_plot(estimates, measure_of(design))


def age_plot(fit: Fit) -> Figure:
    if not (curve := fit.age_curve):
        raise InputError(
            "there is no fitted age effect to draw; it needs cases at several ages, and "
            'age_cuts_days, age_cuts_years, age_spline_df or model = "semiparametric"'
        )
    in_years = curve.age_days[-1] > _YEARS_FROM_DAYS
    ages = np.array(curve.age_days) / (365.25 if in_years else 1)
    with DRAWING:
        figure, axes = _plot("Age in years" if in_years else "Age in days")
        axes.set_xlim(ages[0], ages[-1] + 1e-9)
        if curve.shape == "cumulative":
            axes.plot(ages, curve.value, color=BLUE, drawstyle="steps-post")
            axes.set_ylim(0, 1.02)
            axes.set_ylabel("Share of cumulative baseline incidence", color=MUTED)
            axes.set_title("Age effect: the steeper, the higher the incidence", loc="left")
            return figure

        value, low, high = (np.array(row) for row in (curve.value, curve.low, curve.high))
        if curve.shape == "steps":  # both ends of each group, so that a gap hides only its own
            ages = np.repeat(ages, 2)[1:-1]
            value, low, high = (np.repeat(row[:-1], 2) for row in (value, low, high))
        _draw_ratios(axes, ages, value, low, high)
        against = "the group with most events" if curve.shape == "steps" else "the median event age"
        gaps = "" if np.isfinite(value).all() else "\nGaps: no events, or no finite estimate"
        axes.set_title(f"Age effect, against {against}{gaps}", loc="left")
    return figure


def risk_plot(fit: Fit, design: Design) -> Figure:
    if not (curve := fit.risk_curve):
        raise InputError(
            "there is no risk curve to draw; set risk_curve = {} in the design, or see the notes"
        )
    exposure = design.exposure_named(curve.exposure)
    with DRAWING:
        figure, axes = _plot(f"Days from the start of {curve.exposure}")
        _draw_ratios(axes, *map(np.array, (curve.day, curve.ri, curve.low, curve.high)))
        axes.set_xlim(curve.first_day - 0.5, curve.last_day + 0.5)
        label = "Each window's own estimate"
        for window in exposure.estimated_windows:
            first, last = day_range(window)
            found = fit.estimates.get(exposure.estimate_name(window))
            if found and window.is_fixed and first <= curve.last_day and last >= curve.first_day:
                axes.plot([first - 0.5, last + 0.5], [found.ri] * 2, "--", color=INK, label=label)
                label = ""
        if not label:
            axes.legend(frameon=False, fontsize=9)
        axes.set_title("Smooth risk curve", loc="left")
    return figure


def _plot(across: str) -> tuple[Figure, Axes]:
    figure = Chart(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color=GRID)
    axes.set_axisbelow(True)
    axes.set_xlabel(across, color=MUTED, parse_math=False)
    return figure, axes


def _draw_ratios(axes: Axes, at: Floats, value: Floats, low: Floats, high: Floats) -> None:
    known = np.isfinite(value)
    bottom = max(low[known].min(initial=0.8), value[known].min(initial=1) / 5, 1e-4) / 1.1
    top = min(high[known].max(initial=1.25), value[known].max(initial=1) * 5, 1e4) * 1.1
    band = np.clip([low, high], bottom, top)
    axes.fill_between(at, band[0], band[1], color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(at, value, color=BLUE)
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.set(yscale="log", ylim=(bottom, top))
    axes.yaxis.set_major_locator(FixedLocator(ratio_ticks(bottom, top)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_ylabel("Relative incidence (95% CI)", color=MUTED)
