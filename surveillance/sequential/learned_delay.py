"""Learn how late events arrive, from how the counts of past weeks grow between reads.

Of a week's events that a later read holds, an earlier read held each with chance F(a₁) / F(a₂),
where F(a) is the share that has arrived a days after the event. Each week has its own F, from a
grid of Weibull and lognormal curves. From one week to the next it may drift or jump, so old weeks
count only while new ones agree with them: a hidden Markov model, solved forwards and backwards.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from surveillance.cases.days import Floats, Ints
from surveillance.protocol.delay import LONGEST_DELAY_DAYS

AGES = np.arange(LONGEST_DELAY_DAYS + 1)
_SCALES = np.geomspace(0.25, 120, 64)
_YOUNG_DAYS, _FEWEST_YOUNG_EVENTS = 28, 20
_STRAY = 1e-3  # the share of records that come late, or vanish, whatever the curve
_DRIFT, _JUMP = 0.25, 0.02  # a week's chances of each neighbouring scale, and of any curve
_MOST_EVENTS = 250  # that a week counts as, since no curve fits a large feed exactly
_GUIDE_SD = 0.5  # of the log of an outcome's mean delay, around a guide's
_SUDDEN = 1.4


class ReadTwice(NamedTuple):
    """The weeks from `first_day` on that two reads both hold, and their counts at each."""

    first_day: int
    read_on: tuple[int, int]
    early: Ints
    total: Ints

    @property
    def ages(self) -> tuple[int, ...]:
        """The age of the first week's last day, at each read."""
        return tuple(day - self.first_day - 6 for day in self.read_on)


def has_enough(pairs: Sequence[ReadTwice]) -> bool:
    young = (p.total[p.ages[0] - 7 * np.arange(len(p.total)) < _YOUNG_DAYS] for p in pairs)
    return sum(int(counts.sum()) for counts in young) >= _FEWEST_YOUNG_EVENTS


def learned_shares(
    pairs: Sequence[ReadTwice], read_on: int, guides: Sequence[float] = ()
) -> Floats:
    """Return the share that has arrived of each day's events, by its age on `read_on`.

    `guides` are mean delays near which this one probably lies.
    """
    by_day, prior = _curves()[0], _prior(guides)
    if not pairs:
        return prior @ by_day
    first = min(pair.first_day for pair in pairs)
    weeks = max((pair.first_day - first) // 7 + len(pair.total) for pair in pairs)
    week = np.clip((read_on - AGES - first) // 7, 0, weeks - 1)
    fits, before = np.zeros((2, weeks, len(prior)))
    for pair in pairs:
        if pair is pairs[-1]:
            before = fits.copy()
        at = (pair.first_day - first) // 7
        if_early, if_late = _log_chances(*pair.ages, len(pair.total))
        counts = np.array([pair.early, pair.total - pair.early], float)
        counts *= _MOST_EVENTS / np.maximum(pair.total, _MOST_EVENTS)
        fit = if_early * counts[0, :, None] + if_late * counts[1, :, None]
        fits[at : at + len(fit)] += fit

    def shares(fits: Floats) -> Floats:
        return np.minimum(np.einsum("ac,ca->a", _smoothed(fits, prior)[week], by_day), 1)

    latest = shares(fits)
    if not has_enough(pairs[:-1]):
        return latest
    # A backlog that is cleared looks like a far longer delay, so that must be seen twice.
    earlier = shares(before)
    return earlier if (1 - latest).sum() > _SUDDEN * (1 - earlier).sum() + 1 else latest


def _prior(guides: Sequence[float]) -> Floats:
    log_means = _curves()[2]
    if not guides:
        return np.full(len(log_means), 1 / len(log_means))
    centres = np.log(np.maximum(guides, 0.25))[:, None] - _GUIDE_SD**2 / 2
    near = np.exp(-(((log_means - centres) / _GUIDE_SD) ** 2) / 2).sum(axis=0)
    return near / near.sum()


def _smoothed(fits: Floats, prior: Floats) -> Floats:
    """Return as weeks × curves the chance of each, given all weeks' log-likelihoods."""
    likelihoods = np.exp(fits - fits.max(axis=1, keepdims=True))
    chances, state, later = np.empty_like(fits), prior, np.ones(len(prior))
    for week, likelihood in enumerate(likelihoods):
        state = (_drifted(state) + _JUMP * prior) * likelihood
        chances[week] = state = state / state.sum()
    for week in reversed(range(len(fits))):
        chances[week] *= later
        later = later * likelihoods[week]
        later = _drifted(later) + _JUMP * (prior @ later)
        later /= later.sum()
    return chances / chances.sum(axis=1, keepdims=True)


def _drifted(chances: Floats) -> Floats:
    return (chances.reshape(-1, len(_SCALES)) @ _steps()).ravel()


@cache
def _steps() -> Floats:
    steps = _DRIFT * (np.eye(len(_SCALES), k=1) + np.eye(len(_SCALES), k=-1))
    return (1 - _JUMP) * (steps + np.diag(1 - steps.sum(axis=1)))


@lru_cache(maxsize=32)
def _log_chances(age: int, later_age: int, weeks: int) -> tuple[Floats, Floats]:
    """Return the log chances that an event of the later read was, and was not, in the earlier.

    Each is weeks × curves.
    """
    early, later = (
        _curves()[1].T[np.clip(first - 7 * np.arange(weeks), 0, AGES[-7])]
        for first in (age, later_age)
    )
    chance = np.clip(early / later, _STRAY, 1 - _STRAY)
    return np.log(chance), np.log1p(-chance)


@cache
def _curves() -> tuple[Floats, Floats, Floats]:
    """Return the delay curves by age for a day's events and for a week's, and each log mean."""
    scaled = (AGES + 0.5) / _SCALES[:, None]
    weibull = [-np.expm1(-(scaled**shape)) for shape in (0.7, 0.85, 1, 1.25, 1.6, 2.2, 3.2, 4.5)]
    lognormal = [ndtr(np.log(scaled) / spread) for spread in (0.3, 0.6, 0.9, 1.2)]
    by_day = np.maximum(np.vstack([*weibull, *lognormal]), 1e-9)
    by_week = np.lib.stride_tricks.sliding_window_view(by_day, 7, axis=1).mean(axis=2)
    return by_day, by_week, np.log(np.maximum((1 - by_day).sum(axis=1), 0.1))
