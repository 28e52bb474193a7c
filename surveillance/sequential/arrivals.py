"""How complete the latest days are: from a stated delay, or from the delay between reads.

Of a week's events that a later read holds, an earlier read held each with chance F(a₁) / F(a₂),
where F(a) is the share that has arrived a days after the event. F is taken as a Weibull curve,
averaged over a grid of them by that binomial likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from surveillance.cases.days import Floats, Ints
from surveillance.cases.frozen import PARTS_OF_A_DAY
from surveillance.cases.segments import Segments
from surveillance.protocol.delay import LONGEST_DELAY_DAYS, Delay

_AGES = np.arange(LONGEST_DELAY_DAYS + 1)
_WEEKS_KEPT = 26
_READS_USED = 27  # so that a change in the feed is followed within half a year of weekly looks
_YOUNG_DAYS, _FEWEST_YOUNG_EVENTS = 28, 20
_STRAY = 1e-3  # the share of records that come late, or vanish, whatever the curve


class Arrivals(NamedTuple):
    """Events by week, as one read found them. Days are day numbers."""

    read_on: int
    first_day: int
    counts: list[int]

    @classmethod
    def of(cls, event_days: Ints, read_on: int, anchor: int, days: tuple[int, int]) -> "Arrivals":
        """The last whole weeks among `days`. Every read's begin on the `anchor`'s weekday."""
        stop = days[1] + 1 - (days[1] + 1 - anchor) % 7
        weeks = min(_WEEKS_KEPT, max(0, (stop - days[0]) // 7))
        first = stop - 7 * weeks
        week = (event_days[(event_days >= first) & (event_days < stop)] - first) // 7
        return cls(read_on, first, np.bincount(week, minlength=weeks).tolist())


@dataclass(frozen=True)
class Completeness:
    read_on: int
    shares: Floats  # by days between the event and the read; 1 beyond the last
    origin: str  # "stated" or "learned"

    def weighted_days(self, segments: Segments) -> Floats:
        """Each segment's length, with a day counted by the share of its events that are in."""
        missing = np.append(0, np.cumsum(1 - self.shares))
        youngest, beyond = (
            np.clip(self.read_on - day, 0, len(self.shares))
            for day in (segments.end, segments.start - 1)
        )
        days = segments.end - segments.start + 1 - (missing[beyond] - missing[youngest])
        return np.maximum(np.round(days * PARTS_OF_A_DAY), 1) / PARTS_OF_A_DAY

    @property
    def mean_days(self) -> float:
        """Taking an event and a read to fall at midday."""
        return float((1 - self.shares).sum())


def completeness(delay: Delay, reads: Sequence[Arrivals]) -> Completeness | None:
    """At the last of the `reads`. None while nothing is stated, and too little has been seen."""
    read_on = reads[-1].read_on
    if delay.learn and (shares := _learned(reads[-_READS_USED:])) is not None:
        return Completeness(read_on, shares, "learned")
    if delay.mean_days:
        return Completeness(read_on, -np.expm1(-(_AGES + 0.5) / delay.mean_days), "stated")
    if delay.arrived:
        days, stated = np.transpose([(-1, 0), *delay.arrived])
        return Completeness(read_on, np.interp(_AGES, days, stated), "stated")
    return None


def _learned(reads: Sequence[Arrivals]) -> Floats | None:
    pairs = [_read_twice(*pair) for pair in pairwise(reads) if pair[1].read_on > pair[0].read_on]
    if not pairs:
        return None
    age, later_age, early, total = np.hstack(pairs)
    if total[age < _YOUNG_DAYS].sum() < _FEWEST_YOUNG_EVENTS:
        return None
    ages, place = np.unique([age, later_age], axis=1, return_inverse=True)
    early, late = (np.bincount(place.ravel(), count) for count in (early, total - early))
    by_day, by_week = _curves()
    chance = np.clip(by_week[:, ages[0]] / by_week[:, ages[1]], _STRAY, 1 - _STRAY)
    fit = (xlogy(early, chance) + xlogy(late, 1 - chance)).sum(axis=1)
    weights = np.exp(fit - fit.max())
    return np.minimum(weights @ by_day / weights.sum(), 1)


def _read_twice(earlier: Arrivals, later: Arrivals) -> Ints:
    """For each week in both: the age of its last day at each read, and its count at each."""
    skipped = (later.first_day - earlier.first_day) // 7
    early = np.array(earlier.counts[skipped:], dtype=np.int64)
    total = np.array(later.counts[: len(early)], dtype=np.int64)
    last_day = later.first_day + 7 * np.arange(len(early)) + 6
    ages = [np.minimum(read.read_on - last_day, _AGES[-7]) for read in (earlier, later)]
    return np.array([*ages, np.minimum(early, total), total])


@cache
def _curves() -> tuple[Floats, Floats]:
    """Curves × ages: the share of a day's events, and of a week's that ends on that day."""
    scale, shape = np.meshgrid(np.geomspace(0.25, 120, 64), (0.7, 0.85, 1, 1.25, 1.6, 2.2, 3.5))
    by_day = -np.expm1(-(((_AGES + 0.5) / scale.reshape(-1, 1)) ** shape.reshape(-1, 1)))
    return by_day, np.lib.stride_tricks.sliding_window_view(by_day, 7, axis=1).mean(axis=2)
