"""Reporting delay: how complete the latest days are, as stated or as successive reads show."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.days import Floats, Ints
from surveillance.cases.frozen import PARTS_OF_A_DAY
from surveillance.cases.records import DailyCounts
from surveillance.cases.segments import Segments
from surveillance.protocol.delay import Delay
from surveillance.sequential.learned_delay import AGES, ReadTwice, has_enough, learned_shares

_WEEKS_KEPT, _READS_USED = 26, 105

# Keys of a look's notes. A negative control's key is made by `control_key`.
OWN, ALL_EVENTS = "arrivals", "arrivals of all events"


def control_key(place: int) -> str:
    return f"arrivals of control {place + 1}"


class Arrivals(NamedTuple):
    """Events by week, as one read found them. Days are day numbers."""

    read_on: int
    first_day: int
    counts: list[int]

    @classmethod
    def of(
        cls, events: Ints | DailyCounts, read_on: int, anchor: int, days: tuple[int, int]
    ) -> "Arrivals":
        """Count the last whole weeks among `days`, each beginning on the `anchor`'s weekday."""
        if not isinstance(events, DailyCounts):
            events = DailyCounts(events, np.ones_like(events))
        stop = days[1] + 1 - (days[1] + 1 - anchor) % 7
        weeks = min(_WEEKS_KEPT, max(0, (stop - days[0]) // 7))
        first = stop - 7 * weeks
        held = (events.day >= first) & (events.day < stop)
        counts = np.bincount((events.day[held] - first) // 7, events.count[held], weeks)
        return cls(read_on, first, counts.astype(np.int64).tolist())


@dataclass(frozen=True, eq=False)
class Completeness:
    read_on: int
    shares: Floats  # by days between the event and the read; 1 beyond the last
    origin: str  # "stated", "learned" or "learned with all events"

    def weighted_days(self, segments: Segments) -> Floats:
        """Return each segment's days, each weighted by the share of its events that are in."""
        missing = np.append(0, np.cumsum(1 - self.shares))
        youngest, beyond = (
            np.clip(self.read_on - day, 0, len(self.shares))
            for day in (segments.end, segments.start - 1)
        )
        days = segments.end - segments.start + 1 - (missing[beyond] - missing[youngest])
        return np.maximum(np.round(days * PARTS_OF_A_DAY), 1) / PARTS_OF_A_DAY

    @property
    def mean_days(self) -> float:
        """The mean delay, taking an event and a read to fall at midday."""
        return float((1 - self.shares).sum())


class Reads:
    """What a monitor's reads have found so far, from the notes of its looks."""

    def __init__(self, notes: Iterable[Mapping[str, Any]] = ()) -> None:
        self._by_key: dict[str, list[Arrivals]] = defaultdict(list)
        for noted in notes:
            self.add(noted)

    def add(self, notes: Mapping[str, Any]) -> None:
        for key in filter(is_arrivals_key, notes):
            read = Arrivals(**notes[key])
            # The looks of one catch-up are one read.
            self._by_key[key] = [*(a for a in self._by_key[key] if a.read_on < read.read_on), read]

    def of_outcome(self, delay: Delay, read_on: int) -> Completeness | None:
        return completeness(delay, self._by_key[OWN], self._by_key[ALL_EVENTS], read_on)

    def of_control(self, place: int, read_on: int) -> Completeness | None:
        """Return a negative control's learned completeness; a stated delay is the outcome's."""
        own, others = self._by_key[control_key(place)], self._by_key[ALL_EVENTS]
        return completeness(Delay(learn=True), own, others, read_on)


def is_arrivals_key(key: str) -> bool:
    return key.startswith(OWN)


def completeness(
    delay: Delay,
    reads: Sequence[Arrivals],
    of_all_events: Sequence[Arrivals] = (),
    read_on: int | None = None,
) -> Completeness | None:
    """Estimate completeness, by default at the last read. None if no delay is known yet.

    An outcome with too few events of its own starts from the delay of all the source's events.
    """
    read_on = reads[-1].read_on if read_on is None else read_on
    stated = _stated(delay, read_on)
    if not delay.learn:
        return stated
    pairs = _pairs(reads)
    if has_enough(pairs):
        return Completeness(read_on, learned_shares(pairs, read_on), "learned")
    if not has_enough(others := _pairs(of_all_events)):
        return stated
    usual = Completeness(read_on, learned_shares(others, read_on), "learned with all events")
    guides = [one.mean_days for one in (usual, stated) if one]
    return replace(usual, shares=learned_shares(pairs, read_on, guides))


def _stated(delay: Delay, read_on: int) -> Completeness | None:
    if delay.mean_days:
        return Completeness(read_on, -np.expm1(-(AGES + 0.5) / delay.mean_days), "stated")
    if delay.arrived:
        days, stated = np.transpose([(-1, 0), *delay.arrived])
        return Completeness(read_on, np.interp(AGES, days, stated), "stated")
    return None


def _pairs(reads: Sequence[Arrivals]) -> list[ReadTwice]:
    pairs = []
    for earlier, later in pairwise(reads[-_READS_USED:]):
        early = np.array(earlier.counts[(later.first_day - earlier.first_day) // 7 :], np.int64)
        total = np.array(later.counts[: len(early)], np.int64)
        if later.read_on > earlier.read_on and 0 < len(early) == len(total):
            days = earlier.read_on, later.read_on
            pairs.append(ReadTwice(later.first_day, days, np.minimum(early, total), total))
    return pairs
