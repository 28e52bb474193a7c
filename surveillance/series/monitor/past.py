"""Measure how often a monitor's outcome occurred before its start."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, cached_property

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import to_date, to_day
from surveillance.cases.records import Records, Request
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import begun_by
from surveillance.sequential.sizing import PastRate
from surveillance.sources.feed import FeedCounts, FeedRequest
from surveillance.sources.interface import Source, read_loaded

_PAST_DAYS = 365
_STRAY = 0.01  # of all events, at either end of the loaded days
_NO_CODE = ("no such code",)


class SourcePast:
    """Measures past rates in a source. Population totals are read once, for all monitors."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.person_days: Callable[[date, date], float] = cache(self._count_days)

    def rate(self, monitor: Monitor) -> PastRate:
        # A monitor may be registered long before its start.
        before = to_day(monitor.start) - 1
        newest = to_date(self._feed.newest(before) or before)
        days = self.loaded_days(newest - timedelta(_PAST_DAYS - 1), newest)
        # The study's own limits may lie wholly after the start.
        unlimited = {"observe_from": "start", "study_start": None, "study_end": None}
        design = monitor.design.model_copy(update=unlimited)
        first, last = days or (monitor.start, monitor.start)
        request = replace(Request.of(design, first, last), concurrent=None)
        # Also without a past, so that a source whose load has failed sizes no test.
        records = self.read(request)
        if not days:
            return PastRate(0, 0.0)
        events = clean(begun_by(records, last), design, last, first).events
        return PastRate(len(events), self.person_days(first, last))

    def read(self, request: Request) -> Records:
        """Read as `read_loaded` does, but allow no exposures at all, as before a first dose."""
        records = self._source.read(request)
        is_loaded = set(records.empty_tables) <= {"exposures"}
        return records if is_loaded else read_loaded(self._source, request)

    def loaded_days(self, first: date, last: date) -> tuple[date, date] | None:
        """Return the part of these days that the events table covers, over all codes."""
        so_far = np.cumsum(self._feed.daily(to_day(first), to_day(last)))
        if not so_far[-1]:
            return None
        low, high = np.searchsorted(so_far, [_STRAY * so_far[-1], (1 - _STRAY) * so_far[-1]])
        return to_date(to_day(first) + low), to_date(to_day(first) + high)

    @cached_property
    def _feed(self) -> FeedCounts:
        return self._source.feed(FeedRequest("events"))

    def _count_days(self, first: date, last: date) -> float:
        return self._source.population(Request(_NO_CODE, _NO_CODE, first, last)).observed_days
