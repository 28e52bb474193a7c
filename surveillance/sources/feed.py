"""Totals over all codes and people, for the data quality checks."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, Self

import numpy as np
import pyarrow as pa

from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, key
from surveillance.cases.records import DailyCounts, Periods, Records
from surveillance.protocol.codes import coded, order_of, rule_of

FeedTable = Literal["events", "exposures"]
FEED_TABLES: tuple[FeedTable, ...] = ("events", "exposures")
# Why no design could use a dated record. A record has the first that applies.
FAULTS = ("unknown_person", "no_birth_date", "unobserved", "ends_before_start")
USABLE = -1
_ROWS_AT_ONCE = 250_000
_NARROW_SPAN = 20_000  # of values, which are then counted without hashing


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
        """Request these codes by their text alone, without a list's `where` and `except`."""
        wide = {coded(code, replace(rule_of(code), where=(), left_out=())) for code in codes}
        return cls(table, tuple(sorted(wide, key=order_of)))


@dataclass(frozen=True)
class Traced:
    """The records that were traced, counted by day and fault."""

    day: Ints
    fault: Ints  # its place in FAULTS, or USABLE
    count: Ints


@dataclass(frozen=True)
class FeedCounts:
    """Counts of the rows that were read, which are `share` of the table."""

    volume: DailyCounts
    undated: int  # with an empty or unreadable date
    share: float = 1.0
    codes: tuple[str, ...] = ()
    traced: Traced = field(default_factory=lambda: Traced(*np.zeros((3, 0), np.int64)))

    def newest(self, up_to: int) -> int | None:
        count = np.searchsorted(self.volume.day, up_to, side="right")
        return int(self.volume.day[count - 1]) if count else None

    def daily(self, first: int, last: int) -> Ints:
        """Return a count for each of these days."""
        day, count = self.volume.day, self.volume.count
        counts, wanted = (
            np.zeros(max(0, last - first + 1), np.int64),
            (day >= first) & (day <= last),
        )
        counts[day[wanted] - first] = count[wanted]
        return counts


def value_counts(values: Ints) -> tuple[Ints, Ints]:
    """Return the distinct values, rising, and how often each occurs. It sorts no rows."""
    if len(values) and (span := int(values.max()) - (low := int(values.min()))) < _NARROW_SPAN:
        parts = np.array_split(values, 1 + len(values) // _ROWS_AT_ONCE)
        each = [np.bincount(np.subtract(p, low, dtype=np.intp), minlength=span + 1) for p in parts]
        used = np.flatnonzero(totals := np.sum(each, axis=0))
        return used + low, totals[used]
    found = pa.array(values).value_counts()
    distinct, counts = (found.field(part).to_numpy() for part in ("values", "counts"))
    order = np.argsort(distinct)
    return distinct[order].astype(np.int64), counts[order]


def counted_by_day(day: Ints, count: Ints | None = None) -> FeedCounts:
    if count is None:
        day, count = value_counts(day)
    days, place = np.unique(day, return_inverse=True)
    totals, dated = np.bincount(place, count, len(days)).astype(np.int64), days != MISSING
    return FeedCounts(DailyCounts(days[dated], totals[dated]), int(totals[~dated].sum()))


def trace(
    person: Ints, day: Ints, end: Ints | None, known: Mask, born: Mask, periods: Periods
) -> Traced:
    """Trace events, or with `end` exposures, which count also outside observation."""
    return _traced(day, _faults(person, day, end, known, born, periods))


def _faults(
    person: Ints, day: Ints, end: Ints | None, known: Mask, born: Mask, periods: Periods
) -> Ints:
    fault = np.full(len(day), USABLE, np.int8)
    if end is None:
        fault[~_is_observed(person, day, periods, len(known))] = FAULTS.index("unobserved")
    else:
        fault[(end != MISSING) & (end < day)] = FAULTS.index("ends_before_start")
    fault[~born[person]] = FAULTS.index("no_birth_date")
    fault[~known[person]] = FAULTS.index("unknown_person")
    return fault  # type: ignore[return-value]


def _traced(day: Ints, fault: Ints) -> Traced:
    kinds = len(FAULTS) + 1
    pairs, count = value_counts(day * kinds + (fault - USABLE))
    day, fault = np.divmod(pairs, kinds)
    dated = day != MISSING
    return Traced(day[dated], fault[dated] + USABLE, count[dated])


def _is_observed(person: Ints, day: Ints, periods: Periods, people: int) -> Mask:
    periods = periods.take(periods.start != MISSING)
    end = np.where(periods.end == MISSING, FOREVER, periods.end)
    # Most people have one period, so any one of theirs settles most records without a search.
    one = np.zeros(people, np.int32)
    one[periods.person] = np.arange(1, len(periods) + 1, dtype=np.int32)
    first, last = np.insert(periods.start, 0, FOREVER), np.insert(end, 0, MISSING)
    observed = np.empty(len(day), bool)
    for at in range(0, len(day), _ROWS_AT_ONCE):
        rows = slice(at, at + _ROWS_AT_ONCE)
        period = one[person[rows]]
        observed[rows] = (first[period] <= day[rows]) & (day[rows] <= last[period])
    rest, is_in_doubt = np.flatnonzero(~observed), np.zeros(people, bool)
    is_in_doubt[person[rest]] = True
    periods = Periods(periods.person, periods.start, end).take(is_in_doubt[periods.person])
    periods, keys = periods.sorted_by(periods.start), key(person[rest], day[rest])
    reach = np.append(-1, np.maximum.accumulate(key(periods.person, periods.end)))
    begun = np.searchsorted(key(periods.person, periods.start), keys, side="right")
    observed[rest] = reach[begun] >= keys
    return observed


class FeedInMemory:
    """Answers from everyone's records. Each record is traced once, for all requests."""

    def __init__(self, everyone: Records) -> None:
        self._everyone = everyone
        self._faults: dict[FeedTable, Ints] = {}

    def counts(self, request: FeedRequest) -> FeedCounts:
        everyone, table = self._everyone, request.table
        events, exposures, persons = everyone.events, everyone.exposures, everyone.persons
        if table == "events":
            book, code, dated = everyone.event_codes, events.code, (events.person, events.day)
        else:
            book, code = everyone.exposure_codes, exposures.code
            dated = exposures.person, exposures.start
        rows: Mask | slice = slice(None)
        if request.codes is not None and not (matching := book.matching(request.codes)).all():
            rows = matching[code]
        day = dated[1][rows]
        if not request.inspect:
            return counted_by_day(day)
        if table not in self._faults:
            end, born = None if table == "events" else exposures.end, persons.birth != MISSING
            self._faults[table] = _faults(*dated, end, persons.known, born, everyone.periods)
        traced = _traced(day, self._faults[table][rows])
        volume = counted_by_day(traced.day, traced.count).volume
        codes = book.codes if request.codes is None else ()
        return FeedCounts(volume, len(day) - int(volume.count.sum()), codes=codes, traced=traced)
