"""Are a person's repeat events independent, as a Poisson process has them?"""

import numpy as np
from scipy import special

from surveillance.cases.days import Floats, Ints, Mask, key
from surveillance.cases.runs import starts_run
from surveillance.diagnostics.baseline import FittedDays
from surveillance.diagnostics.result import CheckResult, NoAnswerError, Statistic
from surveillance.diagnostics.subject import Subject

TITLE = "Independent repeat events"
BIAS = "The estimate is too precise: one illness counts several times, so intervals are too narrow."
REMEDY = "Join the records of one illness with episode_gap_days, or set first_event_only = true."

_SHORT = 0.1  # the share of gaps that count as short under the model
_EXCESS = 1.25


def check(subject: Subject) -> CheckResult:
    """Compare short gaps between events with those of a Poisson process.

    On the scale of fitted cumulative intensity, a person's N events are uniform on (0, 1).

    So a gap D between neighbours is Beta(1, N), and is short with probability 0.1 when
    1 − (1 − D)^N < 0.1. Days that continue an episode can hold no event, and are taken out.
    """
    if subject.design.first_event_only:
        raise NoAnswerError("The design counts first events only, so there are no repeats.")
    person, day = subject.series.events.person, subject.series.events.day
    earlier = np.flatnonzero(person[1:] == person[:-1])
    if not len(earlier):
        raise NoAnswerError("No case has more than one event.")
    if (day[earlier] == day[earlier + 1]).any():
        raise NoAnswerError("Events are counted by period, so the gaps between them are unknown.")

    repeaters, episode = (
        person[earlier][starts_run(person[earlier])],
        subject.design.episode_gap_days or 0,
    )
    batches = subject.whole.days(people=repeaters)
    is_short = np.concatenate([_short_gaps(fitted, episode) for _, fitted in batches])

    n, x = len(is_short), int(is_short.sum())
    low = special.betaincinv(x, n - x + 1, 0.025) / _SHORT if x else 0.0
    high = special.betaincinv(x + 1, n - x, 0.975) / _SHORT if x < n else 1 / _SHORT
    figure = Statistic(
        "Short gaps, observed over expected", x / n / _SHORT, (float(low), float(high))
    )
    measured = f"short gaps between a person's events are {figure} times as common as expected."
    if low <= 1:
        return CheckResult("pass", f"No clear clustering: {measured}", figure)
    if figure.value < _EXCESS:
        tolerated = f"The interval excludes 1, but under {_EXCESS:g} is tolerated."
        return CheckResult(
            "pass", f"Repeat events cluster slightly: {measured} {tolerated}", figure
        )
    # In whole weeks, so that the advice gives away nobody's own gap.
    weeks = np.ceil(np.quantile((day[earlier + 1] - day[earlier])[is_short], 0.9) / 7)
    remedy = (
        f"Join the records of one illness, as with episode_gap_days = {7 * weeks:.0f}, or set "
        "first_event_only = true."
    )
    return CheckResult("fail", f"Repeat events cluster: {measured}", figure, remedy=remedy)


def _short_gaps(fitted: FittedDays, episode_days: int) -> Mask:
    person, day = fitted.events.person, fitted.events.day
    earlier = np.flatnonzero(person[1:] == person[:-1])
    person = person[earlier]
    at_event, at_episode_end, at_next = (
        _expected_through(fitted, person, days)
        for days in (day[earlier], day[earlier] + episode_days, day[earlier + 1])
    )
    events = fitted.stratum_events[person]
    free = events - np.bincount(person, at_episode_end - at_event)[person]
    gap = np.clip((at_next - at_episode_end) / np.maximum(free, 1e-12), 0, 1)
    return 1 - (1 - gap) ** events < _SHORT


def _expected_through(fitted: FittedDays, person: Ints, day: Ints) -> Floats:
    """Return the expected events up to the end of each day, summed over earlier people too."""
    segments, rates = fitted.segments, fitted.rates
    starts = key(segments.person, segments.start)
    segment = np.searchsorted(starts, key(person, day), side="right") - 1
    days_left = np.maximum(segments.end[segment] - day, 0)
    return np.cumsum(rates * fitted.lengths)[segment] - rates[segment] * days_left
