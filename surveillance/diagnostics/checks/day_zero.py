"""Do events pile up on the day of exposure? (Fonseca-Rodríguez et al. 2021)"""

import math

import numpy as np
from scipy import special

from surveillance.cases.days import key
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.table import segment_of, tabulate
from surveillance.cases.timeline import window_timeline
from surveillance.diagnostics.coverage import day_range, holds_day_zero, holds_later_day_zero
from surveillance.diagnostics.result import CheckResult, Statistic, gravest
from surveillance.diagnostics.subject import Subject
from surveillance.diagnostics.variants import span
from surveillance.protocol.windows import Exposure

TITLE = "Spike on day 0"
BIAS = "The estimate is too high, if the event is what led to the exposure being recorded that day."
REMEDY = "Start the tested window on day 1 (from = 1), and give day 0 a window of its own."

_FOR_LATER_DOSES = (
    'Give day 0 a window that outranks the tested one: { name = "day0", from = 0, to = 0, '
    "priority = 2 }."
)
_NEIGHBOUR_DAYS = 7
_SPIKE = 2.0


def check(subject: Subject) -> CheckResult:
    return gravest(_of_exposure(subject, exposure) for exposure in subject.tested_exposures)


def _of_exposure(subject: Subject, exposure: Exposure) -> CheckResult:
    duration = subject.duration(exposure)
    tested = [window for each, window in subject.tested if each == exposure]
    holder = next((w for w in tested if holds_day_zero(exposure, w, duration)), None)
    is_tested = holder is not None
    # Compared with days of the same window, a true early effect is no spike.
    days = _NEIGHBOUR_DAYS
    if holder:
        days = int(min(days, day_range(holder, duration)[1])) or days
    following = "day 1" if days == 1 else f"days 1 to {days}"
    figure = _rate_ratio(subject, exposure, days, f"Daily rate on day 0 against {following}")
    if figure is None:
        if is_tested:
            summary = f"There is no event on day 0 or {following} to compare."
            return CheckResult("not_evaluated", summary)
        return CheckResult("pass", "The tested window leaves day 0 out.")

    assert figure.ci
    comparison = f"the rate on that day is {figure} times that on {following}"
    if math.isinf(figure.value):
        comparison = f"there are events on that day and none on {following}"
    if figure.value < _SPIKE and figure.ci[0] > 1:
        summary = (
            f"Events are in excess on the day of {subject.naming(exposure)}: {comparison}. The "
            f"interval excludes 1, but a spike is {_SPIKE:g} or more."
        )
        return CheckResult("pass", summary, figure)
    if figure.ci[0] <= 1:
        summary = f"No clear spike on the day of {subject.naming(exposure)}"
        ending = f": {comparison}." if is_tested else ", and the tested window leaves day 0 out."
        return CheckResult("pass", summary + ending, figure)
    spike = f"Events pile up on the day of {subject.naming(exposure)}: {comparison}."
    if is_tested:
        return CheckResult("fail", f"{spike} The tested window includes day 0.", figure)
    rows = subject.series.exposures[exposure.name]
    if any(w.is_fixed and holds_later_day_zero(exposure, w, rows) for w in tested):
        summary = f"{spike} The day of a later dose often lies in the tested window of the last."
        return CheckResult("fail", summary, figure, remedy=_FOR_LATER_DOSES)
    return CheckResult("pass", f"{spike} The tested window leaves day 0 out.", figure)


def _rate_ratio(subject: Subject, exposure: Exposure, days: int, label: str) -> Statistic | None:
    """Estimate the ratio of day 0's event rate to that of the next `days`.

    Of n events on days 0 to `days`, x on day 0 is binomial with day 0's share p of those days.

    The ratio is the odds x / (n − x) over p / (1 − p), with the Clopper-Pearson interval.
    """
    series = subject.whole.alike
    rows, events = series.exposures[exposure.name], series.events
    starts, on = key(rows.person, rows.start), key(events.person, events.day)
    follows = on - np.append(-days - 1, starts)[np.searchsorted(starts, on, side="right")] <= days
    series = series.of_people(np.flatnonzero(np.bincount(events.person[follows])))
    timeline = window_timeline(
        series.exposures[exposure.name], [span("after", 1, days), span("zero", 0, 0)]
    )
    segments, value = Segments.whole(series.periods).cut_by_timeline(timeline)
    segments = segments.with_factor(Factor("exposure", ("zero",)), value % 2).keep(value >= 0)
    table = tabulate(segments, segment_of(segments, series.events))
    on_day_zero = table.design @ np.ones(1)
    share = (table.days @ on_day_zero) / (table.days @ np.ones(len(on_day_zero)))
    has_both = (share > 0) & (share < 1)
    totals = table.stratum_events[has_both]
    n, x = totals.sum(), (table.events @ on_day_zero)[has_both].sum()
    if not n:
        return None
    p = float(totals @ share[has_both]) / n

    def ratio(q: float) -> float:
        return math.inf if q >= 1 else float(q / (1 - q) * (1 - p) / p)

    low = special.betaincinv(x, n - x + 1, 0.025) if x else 0.0
    high = special.betaincinv(x + 1, n - x, 0.975) if x < n else 1.0
    return Statistic(label, ratio(x / n), (ratio(low), ratio(high)))
