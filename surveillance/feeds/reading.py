"""One reading of the feeds, which all the monitors of a pass share."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Ints, to_date, to_day
from surveillance.cases.records import DailyCounts
from surveillance.feeds.drops import WEEK, YEAR, Drop, find_drops, is_steady
from surveillance.feeds.rises import Rise, find_rises
from surveillance.protocol.codes import rule_of
from surveillance.sources.codes import nearly_matching
from surveillance.sources.feed import FAULTS, FEED_TABLES, FeedCounts, FeedRequest, FeedTable
from surveillance.sources.interface import Source

# How far a week of a sample may stray before the whole table is counted.
_TOLERANCE = {"events": 1.33, "exposures": 2.0}
# A change older than this is the level that a series set out with.
MEMORY_DAYS = 26 * WEEK
_WEEKS_SHOWN, _RECENT_WEEKS = 104, 13


class Scope(NamedTuple):
    """The range of days, as numbers, that a check covers."""

    usual_from: int | None  # where history begins, if not with the table
    earliest: int  # on which a change may begin
    horizon: int  # the last that should be loaded by now

    def after(self, accepted: Mapping[str, Any] | None) -> "Scope":
        """Restart the baseline at an accepted change: at its start if it lasts, else its end."""
        if not accepted:
            return self
        first, last = span_of(accepted)
        return self._replace(usual_from=first if accepted["is_lasting"] else last + 1)


def span_of(concern: Mapping[str, Any]) -> tuple[int, int]:
    first, last = (to_day(date.fromisoformat(concern[end])) for end in ("first", "last"))
    return first, last


class FeedReading:
    def __init__(self, source: Source, today: date, days: tuple[date, date]) -> None:
        """`days` are those of the looks that are due."""
        self._source, self._today, self._days = source, to_day(today), days
        self._first_read = {
            table: source.feed(FeedRequest(table, may_sample=True, inspect=days))
            for table in FEED_TABLES
        }
        self._counts = dict(self._first_read)
        # Monitors mostly ask the same, so each answer is worked out once.
        self.drops_of, self.faults = cache(self._find_drops), cache(self._find_faults)
        self._near, self.matches_nothing = cache(self._find_near), cache(self._find_unmatched)
        self._by_request: dict[FeedRequest, FeedCounts] = {}

    @property
    def codes(self) -> dict[FeedTable, tuple[str, ...]]:
        return {table: counts.codes for table, counts in self._first_read.items()}

    def counts(self, table: FeedTable, codes: tuple[str, ...] | None = None) -> FeedCounts:
        if codes is None:
            return self._counts[table]
        return self._of_codes(FeedRequest.of_codes(table, codes))

    def _of_codes(self, request: FeedRequest) -> FeedCounts:
        if request not in self._by_request:
            # A read that traces records counts them too.
            counts = self._by_request[request] = self._source.feed(request)
            self._by_request.setdefault(replace(request, inspect=None), counts)
        return self._by_request[request]

    def _find_unmatched(self, table: FeedTable, codes: tuple[str, ...]) -> bool:
        if any(rule_of(code).where or rule_of(code).left_out for code in codes):
            return not any(self._source.code_counts(table, codes).values())
        return not len(self.counts(table, codes).volume.day)

    def oldest(self, table: FeedTable) -> int | None:
        days = self._counts[table].volume.day
        return int(days[0]) if len(days) else None

    @property
    def daily_events(self) -> DailyCounts:
        """Return the events a day over all codes; of a sample, scaled up to the table."""
        counts = self._first_read["events"]
        return DailyCounts(counts.volume.day, (counts.volume.count / counts.share).astype(np.int64))

    def newest(self, table: FeedTable, up_to: int = FOREVER) -> int | None:
        return self._counts[table].newest(min(up_to, self._today))

    def drops(self, table: FeedTable, first: int, last: int, scope: Scope) -> list[Drop]:
        """Find drops in the days `first` to `last`.

        A sample can rule them out, but not show one.
        """
        counts = self._counts[table]
        if counts.share < 1:
            begins = int(counts.volume.day[0]) if len(counts.volume.day) else first
            days = counts.daily(max(begins, first - 8 * WEEK), last)
            if (self.newest(table) or first - 1) >= last and is_steady(days, _TOLERANCE[table]):
                return []
            self._counts[table] = self._source.feed(FeedRequest(table))
        return self.drops_of(table, None, scope)

    def _find_drops(
        self, table: FeedTable, codes: tuple[str, ...] | None, scope: Scope
    ) -> list[Drop]:
        counts = self.counts(table, codes)
        if (newest := counts.newest(scope.horizon)) is None:
            return []
        days = counts.volume.day
        begins = int(days[days >= min(scope.earliest, newest) - 2 * YEAR][0])
        begins = max(begins, scope.usual_from or begins)
        found = find_drops(counts.daily(begins, scope.horizon), scope.earliest - begins)
        return [d._replace(first=d.first + begins, last=d.last + begins) for d in found]

    def _find_faults(
        self, table: FeedTable, codes: tuple[str, ...] | None, fault: str, scope: Scope
    ) -> list[Rise]:
        traced = self._first_read[table].traced
        if codes is not None:
            request = replace(FeedRequest.of_codes(table, codes), inspect=self._days)
            traced = self._of_codes(request).traced
        lost = traced.count * (traced.fault == FAULTS.index(fault))
        return list(_rises(traced.day, lost, traced.count, scope))

    def misspellings(
        self, table: FeedTable, codes: tuple[str, ...], scope: Scope
    ) -> tuple[list[str], list[Rise]]:
        """Return the codes that these nearly match, and the rises in their share of both."""
        if not (near := self._near(table, codes)):
            return near, []
        missed, matched = (self.counts(table, tuple(some)).volume for some in (near, codes))
        day = np.concatenate([missed.day, matched.day])
        lost = np.concatenate([missed.count, 0 * matched.count])
        return near, list(_rises(day, lost, np.concatenate([missed.count, matched.count]), scope))

    def _find_near(self, table: FeedTable, codes: tuple[str, ...]) -> list[str]:
        return nearly_matching(codes, self._first_read[table].codes)

    def sizes(self, table: FeedTable) -> dict[str, int]:
        """Return a table's rows, those without a date, and the rows that one read stands for."""
        counts = self._counts[table]
        rows, undated = int(counts.volume.count.sum()) + counts.undated, counts.undated
        sizes = {"rows": rows, "undated": undated, "step": 1}
        return {name: round(size / counts.share) for name, size in sizes.items()}

    def summary(self, table: FeedTable) -> dict[str, Any]:
        """Summarise a table for the store, and so for the Data page and the metrics."""
        counts, newest = self._counts[table], self.newest(table)
        sunday = self._today - to_date(self._today).weekday() - 1
        begins = int(counts.volume.day[0]) if len(counts.volume.day) else sunday
        weeks = min(_WEEKS_SHOWN, max(1, (sunday - begins) // WEEK + 1))
        monday = sunday + 1 - weeks * WEEK
        weekly = counts.daily(monday, sunday).reshape(-1, WEEK).sum(axis=1) / counts.share
        traced = self._first_read[table].traced
        recent_from = (newest or self._today) + 1 - _RECENT_WEEKS * WEEK
        periods = {
            "recent": (traced.day >= recent_from) & (traced.day <= self._today),
            "earlier": traced.day < recent_from,
        }
        return {
            "is_sample": counts.share < 1,
            "newest": None if newest is None else to_date(newest).isoformat(),
            "first_week": to_date(monday).isoformat(),
            "weekly": weekly.round().astype(int).tolist(),
            "undated": self.sizes(table)["undated"],
            "recent_from": to_date(recent_from).isoformat(),
            **{
                name: {
                    "traced": int(traced.count[days].sum()),
                    **{
                        fault: int(traced.count[days & (traced.fault == place)].sum())
                        for place, fault in enumerate(FAULTS)
                    },
                }
                for name, days in periods.items()
            },
        }


def _rises(day: Ints, lost: Ints, read: Ints, scope: Scope) -> Iterator[Rise]:
    kept = day >= (scope.usual_from or MISSING)
    return find_rises(day[kept], lost[kept], read[kept], scope.earliest, scope.horizon)
