"""Judge the records of a series' own codes, which can stop while their table goes on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surveillance.cases.days import Ints, to_day
from surveillance.feeds import concerns
from surveillance.feeds.concerns import Concern
from surveillance.feeds.doses import comes_in_waves, final_lull, is_replaced
from surveillance.feeds.drops import YEAR, Drop
from surveillance.feeds.reading import MEMORY_DAYS, FeedReading, Scope, span_of
from surveillance.protocol.series import Series
from surveillance.sources.feed import FeedTable

_SHARE_LEFT = 0.25
# Events are taken to arrive with at least this mean delay, so that late ones raise no warning.
_SLOW_DELAY_DAYS = 30
_FEWEST_MISSING = 10


@dataclass(frozen=True)
class WatchedCodes:
    reading: FeedReading
    series: Series
    horizon: int
    accepted: Mapping[str, Mapping[str, Any]]

    @cached_property
    def _codes(self) -> list[tuple[FeedTable, tuple[str, ...]]]:
        """Return every list of codes without whose records no event counts."""
        design = self.series.design
        needed = (each for each in (design.require, design.observe_during) if each)
        lists: list[tuple[FeedTable, tuple[str, ...]]] = [(n.table, n.codes) for n in needed]
        # A scan of all diagnoses is judged with its table.
        if design.outcome != ("*",):
            lists.append(("events", design.outcome))
        return [*lists, ("exposures", self.series.watched_exposure)]

    def unmatched(self, last: int) -> Iterator[Concern]:
        for table, codes in self._codes:
            concern = concerns.unmatched(table, codes, to_day(self.series.start), last)
            if concern.key not in self.accepted and self.reading.matches_nothing(table, codes):
                yield concern

    def drops(self) -> Iterator[tuple[FeedTable, Drop, Concern]]:
        """Yield abrupt falls to almost nothing: of the outcome, or of an exposure in steady use."""
        for table, codes in self._codes:
            scope = Scope(None, to_day(self.series.start) - MEMORY_DAYS, self.horizon)
            scope = scope.after(self.accepted.get(f"{table}_codes"))
            for drop in self.reading.drops_of(table, codes, scope):
                expected = self._expected(drop) if table == "events" else drop.expected(drop.last)
                is_plain = expected >= _FEWEST_MISSING and drop.records < _SHARE_LEFT * expected
                is_steady = table == "events" or not self.in_waves(drop.first - 1, codes)
                if drop.is_abrupt and is_plain and is_steady:
                    days = drop.first, drop.last, drop.last == self.horizon
                    yield table, drop, concerns.codes_stopped(table, codes, *days)

    def _expected(self, drop: Drop) -> float:
        age = self.horizon + self.series.lag_days + 1 - np.arange(drop.first, drop.last + 1)
        delay = max(_SLOW_DELAY_DAYS, self.series.settling_days / 2)
        return float(np.resize(drop.usual, len(age)) @ -np.expm1(-age / delay))

    def _doses(self, codes: tuple[str, ...], first: int, last: int) -> Ints:
        """Return the daily doses, from no earlier than the events begin."""
        first = max(first, min(self.reading.oldest("events") or first, last))
        return self.reading.counts("exposures", codes).daily(first, last)

    def in_waves(self, day: int, codes: tuple[str, ...] | None = None) -> bool:
        """Whether the year to that day shows doses that rise and fall, as in campaigns."""
        return comes_in_waves(self._doses(codes or self.series.watched_exposure, day - YEAR, day))

    def lull(self, last: int) -> Concern | None:
        """Return a concern if the doses have all but stopped by that day."""
        codes = self.series.watched_exposure
        own = self._doses(codes, to_day(self.series.start) - MEMORY_DAYS, last)
        if not (lull := final_lull(own)):
            return None
        origin, table = last + 1 - len(own), self.reading.counts("exposures")
        first, others = origin + lull.first, table.daily(origin, last) / table.share - own
        accepted = (one for key, one in self.accepted.items() if key.startswith("exposures_"))
        if lull.is_abrupt and any(span_of(one)[1] >= first for one in accepted):
            return None
        if not (lull.is_abrupt and (lull.was_steady or is_replaced(own, others, lull.first))):
            return concerns.campaign_over(codes, first, last, lull.is_abrupt)
        return concerns.codes_stopped("exposures", codes, first, last, True)
