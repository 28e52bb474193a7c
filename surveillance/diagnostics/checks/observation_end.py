"""Does the event end observation, as it does when it kills? (Fonseca-Rodríguez et al. 2021)"""

import math
from functools import partial

import numpy as np

from surveillance.cases.days import key
from surveillance.cases.runs import run_maxima, starts_run
from surveillance.cases.series import CaseSeries
from surveillance.cases.splitting import risk_intervals
from surveillance.cases.timeline import Timeline, highest_cover
from surveillance.diagnostics.result import CheckResult, NoAnswerError, Statistic, short_of_failing
from surveillance.diagnostics.subject import Subject
from surveillance.protocol.design import Design

TITLE = "Events at the end of observation"
BIAS = (
    "The estimate may be off either way: too high if exposure tends to come late in observation, "
    "too low if early."
)
REMEDY = (
    'If the event can kill, run a study with model = "event-dependent-observation"; if the event '
    'is death itself, set observe_past_death = true with observe_from = "exposure".'
)

_LAST_DAYS = 30
_LOW, _HIGH = 0.5, 2.0


def check(subject: Subject) -> CheckResult:
    last_days = partial(_last_days, design=subject.design)
    if (last_days(subject.series).values < 0).all():
        return CheckResult("pass", f"No case's last {_LAST_DAYS} observed days enter the estimate.")
    found = subject.whole.probe(last_days)
    if math.isnan(found.log_ri):
        raise NoAnswerError(
            f"The last {_LAST_DAYS} observed days cannot be told apart from the rest: observation "
            "is too short, or they make up a window or time group of their own."
        )
    low, high = found.interval
    figure = Statistic(f"Relative incidence in the last {_LAST_DAYS} days", found.ri, (low, high))
    measured = f"the last {_LAST_DAYS} observed days: the relative incidence is {figure}."
    if subject.design.kind == "concurrent" and (low > _HIGH or high < _LOW):
        allowance = "A concurrent comparison counts only those who are observed on the event's day."
        departure = "crowd into" if low > _HIGH else "are scarce in"
        return CheckResult("pass", f"Events {departure} {measured} {allowance}", figure)
    if low > _HIGH:
        summary = f"Events crowd into {measured}"
        if subject.design.model == "event-dependent-observation":
            return _under_the_model(subject, summary, figure)
        if subject.design.kind == "case-crossover":
            allowance = "A case-crossover ignores the time after the event."
            return CheckResult("pass", f"{summary} {allowance}", figure)
        return CheckResult("fail", summary, figure)
    if high < _LOW:
        remedy = (
            "The latest records may not have arrived yet: raise lag_days or set complete_through, "
            "or give a study an earlier study_end."
        )
        bias = (
            "The estimate may be off either way: too low if exposure tends to come late in "
            "observation, too high if early."
        )
        return CheckResult("fail", f"Events are scarce in {measured}", figure, bias, remedy)
    if figure.excludes_one:
        summary = f"Events are {'in excess' if low > 1 else 'scarce'} in {measured}"
        return CheckResult("pass", f"{summary} {short_of_failing(_LOW, _HIGH)}", figure)
    return CheckResult("pass", f"No clear excess or deficit of events in {measured}", figure)


def _last_days(series: CaseSeries, design: Design) -> Timeline:
    """Return each case's last observed days; in an SCRI, only those in its windows."""
    periods = series.periods
    last = np.roll(starts_run(periods.person), -1)
    stop = key(periods.person[last], periods.end[last] + 1)
    timeline = highest_cover(stop - _LAST_DAYS, stop, np.zeros_like(stop))
    if design.kind != "scri":
        return timeline
    compared, value = risk_intervals(series, design).cut_by_timeline(timeline)
    days = compared.keep(value >= 0)
    start, stop = key(days.person, days.start), key(days.person, days.end + 1)
    return highest_cover(start, stop, np.zeros_like(stop))


def _under_the_model(subject: Subject, summary: str, figure: Statistic) -> CheckResult:
    """Judge a model that allows for recorded deaths, where late events must be those cases'."""
    assert figure.ci
    series = subject.series
    last_day = run_maxima(series.periods.end, starts_run(series.periods.person))
    late = series.events.person[series.events.day > last_day[series.events.person] - _LAST_DAYS]
    died = (series.persons.death == last_day)[late]
    if figure.ci[0] * (1 - died.mean()) <= _HIGH and died.any():
        allowance = "The event-dependent observation model allows for this."
        return CheckResult("pass", f"{summary} {allowance}", figure)
    gap = "too few of these cases are" if died.any() else "none of these cases is"
    summary += f" The model allows only for deaths, and {gap} recorded as having died."
    remedy = "Say who died: fill death_date in persons, or name censor in [source.one_table]."
    return CheckResult("fail", summary, figure, remedy=remedy)
