"""What a reader must know about a study's result. No note holds a count of people or events."""

import math
from collections.abc import Iterator
from datetime import date, timedelta

from surveillance.cases.days import to_day
from surveillance.cases.records import Records
from surveillance.cases.series import CaseSeries
from surveillance.likelihood.results import Estimate, Fit
from surveillance.likelihood.solution import Solution
from surveillance.protocol.design import Design

_DIVES = 25.0  # a log relative incidence that no data support


def data_notes(
    fit: Fit, records: Records, series: CaseSeries, design: Design, today: date
) -> Iterator[str]:
    for table in records.empty_tables:
        yield f"The source table {table} has no rows at all; check that it has been loaded."
    if not fit.events:
        yield "There are no cases to analyse. The attrition table shows where the records went."
        if fit.attrition.get("events_outside_subgroup"):
            yield "Subgroup values must match the source exactly, letter case included."
        return
    periods = series.periods
    if design.observe_past_death and design.study_end is None and design.age_limits[1] is None:
        death = series.persons.death[periods.person]
        if (
            (periods.end == to_day(today)) & (death < periods.end) & (death >= periods.start)
        ).any():
            yield (
                f"Cases who died count as observed until {today}, the end of the data, so the "
                "result changes as that does; set study_end or max_age_days."
            )
    if fit.attrition.get("exposures_without_amount"):
        yield "Some exposure records have no amount. Their days are left out, with any events."
    if fit.attrition.get("events_outside_windows") and any(e.measurement for e in design.exposure):
        yield "Some events fall on days without a measurement, and are left out with those days."
    if (periods.end > to_day(today) - design.days_to_confirm).any():
        yield (
            f"The record that require asks for may come {design.days_to_confirm} days after an "
            f"event, so the last events before {today} cannot all be confirmed, while their days "
            f"are observed; set study_end = {today - timedelta(design.days_to_confirm)}."
        )
    if design.kind == "sequence-symmetry" and not series.denominators:
        yield (
            "This database cannot count who is observed, so the null-effect ratio also takes in "
            "first records outside the observation periods."
        )


def spline_notes(solution: Solution, design: Design) -> Iterator[str]:
    for term in ("age", "season", "calendar"):
        asked = getattr(design, f"{term}_spline_df")
        fitted = sum(parameter.term == term for parameter in solution.parameters)
        if asked and fitted < asked and len(solution.events):
            yield f"Too few events inform {term}_spline_df = {asked}; {fitted} was used."
        own = [index for index, each in enumerate(solution.parameters) if each.term == term]
        if asked and solution.is_solved and (abs(solution.maximum.theta[own]) > _DIVES).any():
            yield (
                f"The {term} spline falls to nothing over a stretch without events, so the "
                f"estimates rest on the rest; lower {term}_spline_df, or narrow the observation."
            )


def independence_notes(fit: Fit) -> Iterator[str]:
    if not (fit.events and fit.second_outcome and fit.second_outcome.events):
        return
    if not (test := fit.independence):
        yield (
            "The ratio's interval assumes that the two outcomes are independent. That is checked "
            "only under the standard model of an SCCS or SCRI."
        )
    elif test.p < 0.05:
        how = "together" if test.z > 0 else "apart"
        yield (
            f"The two outcomes are not independent: a person's events of each fall {how} more "
            "often than by chance. Use the ratio's robust interval."
        )


def estimate_notes(fit: Fit, design: Design) -> Iterator[str]:
    if not fit.events:
        return
    for name, estimate in fit.estimates.items():
        if not math.isfinite(estimate.log_ri):
            is_slope = any(e.amount and name.startswith(f"{e.name}.") for e in design.exposure)
            why = _why_no_slope(estimate) if is_slope else _why_not_finite(estimate, design)
            yield f"{name} {why}."
    for test in (*fit.no_effect, *(fit.interactions.tests if fit.interactions else ())):
        if not test.df:
            yield f"These data cannot test {', '.join(test.estimates)} against no effect."


def _why_no_slope(estimate: Estimate) -> str:
    if math.isnan(estimate.log_ri):
        return "cannot be estimated: its amount varies within no case, or only as another term does"
    value, end = ("0", "lowest") if estimate.log_ri < 0 else ("infinite", "highest")
    return f"is {value}, as every event falls where its case's amount is {end}"


def _why_not_finite(estimate: Estimate, design: Design) -> str:
    if estimate.log_ri == -math.inf:
        cause = (
            "every event in it is explained as well by the other terms"
            if estimate.events
            else "no event falls in the window"
        )
        return f"is 0, as {cause}; only its upper limit is informative"
    if estimate.log_ri == math.inf:
        return (
            "is infinite, as no event falls in the time that the window is compared with; "
            "only its lower limit is informative"
        )
    if estimate.sequence:
        return (
            "cannot be estimated: nobody has a first event in the window or its mirror image, "
            "or the population has no such pair of days on one side"
        )
    if design.model == "event-dependent-exposure":
        return "cannot be estimated from the cases whose event follows an exposure"
    if design.kind == "concurrent":
        return "cannot be estimated: no event falls on a day with people in it and others outside"
    if design.kind == "case-crossover":
        return "cannot be estimated: no case differs in exposure between case and control periods"
    return (
        "cannot be estimated: no case has days both in the window and outside it, "
        "or the window cannot be told apart from another term of the model"
    )
