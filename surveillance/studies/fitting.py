"""Fit any design to records."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date
from functools import partial

from surveillance.cases.cleaning import clean
from surveillance.cases.days import to_day
from surveillance.cases.records import Population, Records, Request
from surveillance.cases.series import CaseSeries
from surveillance.cases.subgroups import Grouping
from surveillance.likelihood.results import Estimate, Fit
from surveillance.likelihood.solution import LikelihoodSolution, Solution
from surveillance.models.sequence_symmetry import fit_sequence_symmetry
from surveillance.protocol.design import Design
from surveillance.studies.age_curve import age_curve
from surveillance.studies.bootstrap import with_bootstrap
from surveillance.studies.estimators import solve, with_implied_keys
from surveillance.studies.joint_tests import no_effect_tests
from surveillance.studies.notes import data_notes, estimate_notes, independence_notes, spline_notes
from surveillance.workers import IN_PROCESS, Workers

_FIRST_OUTCOME_ONLY = {
    "second_outcome": None,
    "risk_curve": None,
    "no_effect": (),
    "interactions": (),
}


def fit_study(
    records: Records,
    design: Design,
    today: date,
    population: Callable[[Request], Population] | None = None,
    workers: Workers = IN_PROCESS,
    series: CaseSeries | None = None,
) -> Fit:
    """Fit a design. Sequence symmetry alone needs `population`, for its totals over non-cases.

    `series` are the records as `clean` gives them, where the caller has those already.
    """
    design = with_implied_keys(design)
    series = series or clean(records, design, today)
    if design.kind == "sequence-symmetry":
        assert population
        fit = fit_sequence_symmetry(series, design, to_day(today), population)
    elif design.bootstrap or design.model == "event-dependent-observation":
        fit = _fit_series(series, design, workers)  # these share out their own parts
    else:
        [fit] = workers.map(
            partial(_fit_series, design=design, workers=IN_PROCESS), [series], "Fitting"
        )
    notes = *data_notes(fit, records, series, design, today), *estimate_notes(fit, design)
    fit = replace(fit, notes=(*notes, *fit.notes))
    if not design.second_outcome:
        return fit
    swapped = design.for_outcome(design.second_outcome).model_copy(update=_FIRST_OUTCOME_ONLY)
    second = fit_study(records, swapped, today, population, workers)
    ratios = {
        name: outcome_ratio(estimate, second.estimates[name])
        for name, estimate in fit.estimates.items()
        if name in second.estimates
    }
    independence = None
    is_standard = design.kind in ("sccs", "scri") and design.model == "standard"
    if fit.events and second.events and is_standard:
        from surveillance.studies.two_outcomes import dependence

        independence, errors = dependence(records, design, swapped, today)
        for name in ratios.keys() & errors.keys():
            ratios[name] = replace(ratios[name], robust_se=errors[name])
    fit = replace(fit, second_outcome=second, outcome_ratios=ratios, independence=independence)
    return replace(fit, notes=(*fit.notes, *independence_notes(fit)))


def outcome_ratio(first: Estimate, second: Estimate) -> Estimate:
    """Estimate the ratio of two independent outcomes' effects (Whitaker et al. 2009, 7.2)."""
    log_ratio, se = first.log_ri - second.log_ri, math.hypot(first.se, second.se)
    return Estimate(first.events + second.events, log_ratio, se, None)


def _fit_series(series: CaseSeries, design: Design, workers: Workers) -> Fit:
    solution = solve(series, design, None, workers)
    fit = _answers(
        solution, [*_doses(solution, design), *design.compare], series, design, None, workers
    )
    following = [name for name in fit.estimates if _follows_exposure(design, name)]
    if fit.events:
        fit = _further_answers(fit, solution, series, design)
    if design.effect_modifier and fit.events:
        grouping = Grouping.of(series.persons, design)
        known = [value for value in grouping.values if value]
        sets = [[grouping.name(name, value) for value in known] for name in fit.estimates]
        modified = solve(series, design, grouping, workers)
        groups = _answers(modified, sets, series, design, grouping, workers)
        fit = replace(
            fit,
            estimates={**fit.estimates, **groups.estimates},
            comparisons=(*fit.comparisons, *groups.comparisons),
            notes=tuple(dict.fromkeys((*fit.notes, *groups.notes))),
        )
    attributable = {
        name: fit.estimates[name].attributable() for name in following if fit.estimates[name].ri > 1
    }
    notes, curve = (
        (*fit.notes, *spline_notes(solution, design)),
        age_curve(solution, series, design),
    )
    return replace(fit, notes=notes, attributable=attributable, age_curve=curve)


def _further_answers(fit: Fit, solution: Solution, series: CaseSeries, design: Design) -> Fit:
    estimates = dict(fit.estimates)
    for exposure in design.exposure:
        if exposure.measurement:  # every day that is left has one, if only of 0
            name = exposure.estimate_name(exposure.windows[0])
            estimates[name] = replace(estimates[name], events=fit.events)
    fit = replace(fit, estimates=estimates, no_effect=no_effect_tests(solution, design))
    if design.interactions:
        from surveillance.studies.interactions import fit_interactions

        assert isinstance(solution, LikelihoodSolution)
        fit = replace(fit, interactions=fit_interactions(solution, design))
    if design.risk_curve:
        from surveillance.studies.risk_curve import fit_risk_curve

        curve = fit_risk_curve(series, design, design.risk_curve)
        if isinstance(curve, str):
            return replace(fit, notes=(*fit.notes, f"There is no risk curve. {curve}"))
        fit = replace(fit, risk_curve=curve)
    return fit


def _answers(
    solution: Solution,
    equal_sets: Iterable[Iterable[str]],
    series: CaseSeries,
    design: Design,
    grouping: Grouping | None,
    workers: Workers,
) -> Fit:
    """Return a model's estimates, with their bootstrap and a test for each set of names."""
    fit, index = solution.fit(), solution.exposure_indices
    estimates, notes, comparisons = dict(fit.estimates), list(fit.notes), []
    if not fit.events:
        return fit
    for names in dict.fromkeys(tuple(names) for names in equal_sets):
        comparison = solution.test_equal([index[name] for name in names if name in index])
        if not comparison.df:
            listed = ", ".join(names) or "the groups"
            notes.append(f"No test compares {listed}: fewer than two have a usable estimate.")
            continue
        comparisons.append(comparison)
        if left_out := [name for name in names if name not in comparison.estimates]:
            notes.append(
                f"Left out of a test for want of a usable estimate: {', '.join(left_out)}."
            )
    if design.bootstrap:
        estimates, gaps = with_bootstrap(
            estimates, series, design, grouping, design.bootstrap, workers
        )
        notes += gaps
    return replace(fit, estimates=estimates, comparisons=tuple(comparisons), notes=tuple(notes))


def _doses(solution: Solution, design: Design) -> list[list[str]]:
    """Return the names of the estimates of each window that has several doses."""
    by_window: dict[str, list[str]] = {}
    for name in solution.exposure_indices:
        exposure, window = design.find_window(name)
        by_window.setdefault(exposure.estimate_name(window), []).append(name)
    return [names for names in by_window.values() if len(names) > 1]


def _follows_exposure(design: Design, estimate: str) -> bool:
    exposure, window = design.find_window(estimate)
    return not exposure.amount and (window.last.anchor != "start" or window.last.offset >= 0)
