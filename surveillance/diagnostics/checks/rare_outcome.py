"""With first events only, is the outcome rare enough? (Whitaker, Steer and Farrington 2018)"""

import math

import numpy as np

from surveillance.diagnostics.census import Census
from surveillance.diagnostics.result import CheckResult, NoAnswerError, Statistic
from surveillance.diagnostics.subject import Subject
from surveillance.protocol.calendar import DAYS_PER_YEAR

TITLE = "Rare outcome"
BIAS = (
    "The estimate is off by up to half the cumulative incidence: too high if exposure comes early "
    "in observation, too low if late."
)
REMEDY = (
    'Shorten observation (kind = "scri", or narrower ages or dates), add age groups, or count '
    "repeat events too (first_event_only = false)."
)

_LIMIT = 0.1


def check(subject: Subject) -> CheckResult:
    if not subject.design.first_event_only:
        raise NoAnswerError("The design counts repeat events, so the outcome need not be rare.")
    baseline = subject.own
    if not baseline.table.event_count:
        raise NoAnswerError("No event falls in a window.")
    table = baseline.table
    days = float(
        np.average(table.days @ np.ones(table.days.shape[1]), weights=table.stratum_events)
    )
    if stated := subject.design.annual_incidence:
        incidence, origin = stated * days / DAYS_PER_YEAR, "the stated incidence"
    elif isinstance(subject.census, Census):
        incidence, origin = _from_census(subject, subject.census, days), "the source's population"
    else:
        raise NoAnswerError(f"{subject.census} State annual_incidence in the design to check it.")
    figure = Statistic("Cumulative incidence over the observation time", incidence)
    summary = f"From {origin}, the cumulative incidence over the observation time is {figure}"
    if incidence <= _LIMIT:
        return CheckResult("pass", f"{summary}, within the limit of {_LIMIT}.", figure)
    summary = f"{summary}; a first event counts as rare up to {_LIMIT}."
    return CheckResult("fail", summary, figure, _bias(subject, incidence))


def _from_census(subject: Subject, census: Census, days: float) -> float:
    """Estimate the cumulative incidence, Λ = −log(1 − first events / people at risk)."""

    def cumulative(events: int) -> float:
        return -math.log1p(-events / census.at_risk) if events < census.at_risk else math.inf

    design, incidence = subject.design, cumulative(subject.own.table.event_count)
    if design.narrowed_by or design.stratum_year_from or design.kind in ("scri", "concurrent"):
        # Not everyone in the source is observed under such a design, so that is a lower bound.
        # The population's rate over the cases' days may be higher.
        return max(incidence, cumulative(census.first_events) * days / census.mean_days)
    return incidence


def _bias(subject: Subject, incidence: float) -> str | None:
    """Describe the bias, by whether the tested days lie early or late in their strata."""
    baseline = subject.own
    is_tested = np.zeros(len(baseline.table.parameters))
    is_tested[list(subject.tested_parameters(baseline).values())] = 1
    tested_days = placed = 0.0
    for _, fitted in baseline.days():
        order = np.argsort(fitted.stratum, kind="stable")
        stratum, lengths = fitted.stratum[order], fitted.lengths[order]
        weights = (baseline.table.design @ is_tested)[fitted.segments.cell[order]] * lengths
        totals = np.bincount(stratum, lengths)
        middle = np.cumsum(lengths) - lengths / 2 - (np.cumsum(totals) - totals)[stratum]
        tested_days += weights.sum()
        placed += weights @ (middle / totals[stratum])
    if not tested_days or math.isinf(incidence):
        return None
    position = placed / tested_days
    size = f"by up to {50 * incidence:.0f}%"
    if position < 0.45:
        return f"The estimate is too high, {size}, as exposure comes early in observation."
    if position > 0.55:
        return f"The estimate is too low, {size}, as exposure comes late in observation."
    return f"The estimate is off {size}, and likely much less, as exposure is central on average."
