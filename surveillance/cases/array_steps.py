"""`Steps` on arrays, with the count of every row that is dropped or merged."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Self

import numpy as np

from surveillance.cases.attrition import ALWAYS_COUNTED
from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, add_months, day_of, key, person_of
from surveillance.cases.records import ExposureRecords, Periods, Records
from surveillance.cases.runs import (
    position_in_run,
    ranges,
    run_maxima,
    starts_after_gap,
    starts_run,
)
from surveillance.cases.series import Exposures
from surveillance.cases.steps import AnyRows, Spans

_LAST_KEY = np.iinfo(np.int64).max


class ArraySteps:
    def __init__(self, records: Records) -> None:
        self.records, self.persons = records, records.persons
        self.counts = dict.fromkeys(ALWAYS_COUNTED, 0)

    @property
    def uncounted(self) -> Self:
        return type(self)(self.records)

    def period_records(self) -> Periods:
        return self.records.periods

    def exposure_records(
        self, codes: tuple[str, ...], but_not: tuple[str, ...] = ()
    ) -> ExposureRecords:
        book, rows = self.records.exposure_codes, self.records.exposures
        wanted = (book.matching(codes) & ~book.matching(but_not))[rows.code]
        return rows.take(wanted & (rows.start <= self.records.ignored_after))

    def event_records(self, codes: tuple[str, ...]) -> Exposures:
        rows = self.records.events
        dated = (rows.day != MISSING) & (rows.day <= self.records.ignored_after)
        rows = rows.take(self.records.event_codes.matching(codes)[rows.code] & dated)
        return Exposures(rows.person, rows.day, rows.day, np.zeros_like(rows.day))

    def for_everyone(self, spans: Sequence[tuple[int, int]]) -> Periods:
        people = len(self.persons)
        return Periods(np.repeat(np.arange(people), len(spans)), *np.tile(spans, (people, 1)).T)

    def count(self, rows: Mask, reason: str | None) -> None:
        if reason:
            self.counts[reason] = self.counts.get(reason, 0) + int(np.count_nonzero(rows))

    def drop(self, rows: AnyRows, unwanted: Mask, reason: str | None = None) -> AnyRows:
        self.count(unwanted, reason)
        return rows.take(~unwanted) if unwanted.any() else rows

    def join(self, rows: Spans, gap_days: int, reason: str | None = None) -> Spans:
        rows = rows.sorted_by(rows.start)  # spans that begin at a record's end may not be
        new = starts_after_gap(_starts(rows), key(rows.person, rows.end), gap_days)
        if new.all():
            return rows
        return replace(self.drop(rows, ~new, reason), end=run_maxima(rows.end, new))

    def one_a_day(self, rows: Exposures, reason: str) -> Exposures:
        new = starts_run(_starts(rows))
        if new.all():
            return rows
        end, dose = run_maxima(rows.end, new), run_maxima(rows.dose, new)
        return replace(self.drop(rows, ~new, reason), end=end, dose=dose)

    def spaced(self, tables: Sequence[Exposures], gap_days: int, reason: str) -> list[Exposures]:
        days = _distinct_starts(tables)
        too_soon = ~_far_enough_apart(days, gap_days)
        return [
            self.drop(rows, too_soon[np.searchsorted(days, _starts(rows))], None if at else reason)
            for at, rows in enumerate(tables)
        ]

    def among(self, tables: Sequence[Exposures]) -> tuple[Exposures, Ints, Ints]:
        days, rows = _distinct_starts(tables), tables[0]
        place = position_in_run(person_of(days)) + 1
        following = np.where(np.roll(place, -1) == 1, FOREVER, np.roll(day_of(days), -1))
        own = np.searchsorted(days, _starts(rows)) if len(days) > len(rows) else slice(None)
        return rows, place[own], following[own]

    def running(self, ufunc: np.ufunc, rows: Exposures, values: Ints) -> tuple[Exposures, Ints]:
        first = np.arange(len(rows)) - position_in_run(rows.person)
        if ufunc is np.add:
            totals = np.cumsum(values)
            return rows, totals - (totals - values)[first]
        # Each person is lifted above all those before.
        lift = first * (values.max(initial=0) - values.min(initial=0) + 1)
        return rows, np.maximum.accumulate(values + lift) - lift

    def first_starts(self, tables: Sequence[Exposures]) -> Ints:
        first = np.full(len(self.persons), FOREVER)
        for rows in tables:
            np.minimum.at(first, rows.person, rows.start)
        return first

    def months_later(self, day: Ints, months: int) -> Ints:
        return add_months(day, np.full(len(day), months))

    def within(self, rows: Periods, spans: Periods) -> Periods:
        return _overlaps(rows, _starts(spans), key(spans.person, spans.end))

    def outside(self, rows: Periods, spans: Periods) -> Periods:
        # As keys, the gap after one person's last span runs on to the next person's first.
        after = np.append(0, key(spans.person, spans.end) + 1)
        return _overlaps(rows, after, np.append(_starts(spans) - 1, _LAST_KEY))


def _starts(rows: Periods | Exposures) -> Ints:
    return key(rows.person, rows.start)


def _distinct_starts(tables: Sequence[Exposures]) -> Ints:
    """Return the distinct start keys of tables that each have one row a day."""
    return reduce(np.union1d, map(_starts, tables))


def _overlaps(rows: Periods, first_keys: Ints, last_keys: Ints) -> Periods:
    starts, ends = _starts(rows), key(rows.person, rows.end)
    first = np.searchsorted(last_keys, starts)
    count = np.searchsorted(first_keys, ends, side="right") - first
    row, span = np.repeat(np.arange(len(rows)), count), ranges(first, count)
    start, end = np.maximum(starts[row], first_keys[span]), np.minimum(ends[row], last_keys[span])
    return Periods(rows.person[row], day_of(start), day_of(end))


def _far_enough_apart(keys: Ints, gap_days: int) -> Mask:
    """Mark each key that is at least `gap_days` after the last one kept.

    One that is so far from its neighbour is kept for sure. Each round steps from all the keys
    kept so far to the next that is far enough, so the rounds follow the longest close run.
    """
    kept = np.ones(len(keys) + 1, dtype=bool)
    kept[1:-1] = np.diff(keys) >= gap_days
    reached = np.flatnonzero(kept[:-1] & ~kept[1:])
    while len(reached):
        reached = np.searchsorted(keys, keys[reached] + gap_days)
        reached = reached[~kept[reached]]
        kept[reached] = True
    return kept[:-1]
