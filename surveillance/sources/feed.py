"""Totals over all codes and people, by which a feed is judged."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, Self

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, key
from surveillance.cases.records import DailyCounts, Periods, Records
from surveillance.protocol.codes import coded, order_of, rule_of

FeedTable = Literal["events", "exposures"]
FEED_TABLES: tuple[FeedTable, ...] = ("events", "exposures")
# Why no design could use a dated record. A record has the first that applies.
FAULTS = ("unknown_person", "no_birth_date", "unobserved", "ends_before_start")
USABLE = -1


@dataclass(frozen=True)
class FeedRequest:
    table: FeedTable
    # Only the records of these codes, which are always counted in full.
    codes: tuple[str, ...] | None = None
    may_sample: bool = False
    # Also trace some of the records to their people, these days' most of all; and without
    # `codes`, list the table's.
    inspect: tuple[date, date] | None = None

    @classmethod
    def of_codes(cls, table: FeedTable, codes: Iterable[str]) -> Self:
        """By their spelling alone, without a list's `where` and `except`."""
        wide = {coded(code, replace(rule_of(code), where=(), left_out=())) for code in codes}
        return cls(table, tuple(sorted(wide, key=order_of)))


@dataclass(frozen=True)
class Traced:
    day: Ints
    fault: Ints  # its place in FAULTS, or USABLE


@dataclass(frozen=True)
class FeedCounts:
    """Counts of the rows that were read, which are `share` of the table."""

    volume: DailyCounts
    undated: int  # with an empty or unreadable date
    share: float = 1.0
    codes: tuple[str, ...] = ()
    traced: Traced = field(default_factory=lambda: Traced(*np.zeros((2, 0), np.int64)))

    def newest(self, up_to: int) -> int | None:
        count = np.searchsorted(self.volume.day, up_to, side="right")
        return int(self.volume.day[count - 1]) if count else None

    def daily(self, first: int, last: int) -> Ints:
        """A count for each of these days."""
        day, count = self.volume.day, self.volume.count
        counts, wanted = (
            np.zeros(max(0, last - first + 1), np.int64),
            (day >= first) & (day <= last),
        )
        counts[day[wanted] - first] = count[wanted]
        return counts


def counted_by_day(day: Ints, count: Ints | None = None) -> FeedCounts:
    days, place = np.unique(day, return_inverse=True)
    totals, dated = np.bincount(place, count, len(days)).astype(np.int64), days != MISSING
    return FeedCounts(DailyCounts(days[dated], totals[dated]), int(totals[~dated].sum()))


def trace(
    person: Ints, day: Ints, end: Ints | None, known: Mask, born: Mask, periods: Periods
) -> Traced:
    """Events, or with `end` exposures, which count also outside observation."""
    unobserved = ~_is_observed(person, day, periods) if end is None else np.zeros(len(day), bool)
    backwards = np.zeros(len(day), bool) if end is None else (end != MISSING) & (end < day)
    holds = [~known[person], ~born[person], unobserved, backwards]
    fault = np.select(holds, list(range(len(FAULTS))), USABLE)
    return Traced(day[day != MISSING], fault[day != MISSING])


def _is_observed(person: Ints, day: Ints, periods: Periods) -> Mask:
    periods = periods.take(periods.start != MISSING)
    periods = periods.sorted_by(periods.start)
    ends = key(periods.person, np.where(periods.end == MISSING, FOREVER, periods.end))
    reach, keys = np.append(-1, np.maximum.accumulate(ends)), key(person, day)
    return reach[np.searchsorted(key(periods.person, periods.start), keys, side="right")] >= keys


def feed_in_memory(everyone: Records, request: FeedRequest) -> FeedCounts:
    events, exposures, persons = everyone.events, everyone.exposures, everyone.persons
    book, person, code, day, end = (
        (everyone.event_codes, events.person, events.code, events.day, None)
        if request.table == "events"
        else (
            everyone.exposure_codes,
            exposures.person,
            exposures.code,
            exposures.start,
            exposures.end,
        )
    )
    if request.codes is not None:
        rows = book.matching(request.codes)[code]
        person, day, end = person[rows], day[rows], None if end is None else end[rows]
    counts = counted_by_day(day)
    if not request.inspect:
        return counts
    traced = trace(person, day, end, persons.known, persons.birth != MISSING, everyone.periods)
    codes = book.codes if request.codes is None else ()
    return FeedCounts(counts.volume, counts.undated, codes=codes, traced=traced)
