"""Decide from the data quality checks which due looks are taken, held or warned of."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from surveillance.cases.days import to_date, to_day
from surveillance.feeds import concerns
from surveillance.feeds.concerns import Concern
from surveillance.feeds.doses import was_steady
from surveillance.feeds.drops import WEEK, YEAR, Drop
from surveillance.feeds.fingerprint import marks_of
from surveillance.feeds.reading import MEMORY_DAYS, FeedReading, Scope, span_of
from surveillance.feeds.watched import WatchedCodes
from surveillance.protocol.calendar import Interval
from surveillance.protocol.series import Series
from surveillance.sources.feed import FAULTS, FEED_TABLES, FeedTable

# Fewer missing records than this are what a gap at the end of a complete interval looks like.
_FEWEST_MISSING = 7
_ALL_BUT_NONE = 0.05
# Where records come late, so many of the latest days may well have none yet.
_SILENT_DAYS = 3

Stored = Mapping[str, Any]


@dataclass(frozen=True)
class Verdict:
    ready: list[Interval]
    hold: Concern | None = None  # why the look after those is not taken
    concerns: dict[int, list[Concern]] = field(default_factory=dict)  # by look
    reach: dict[int, int | None] = field(default_factory=dict)  # the last day of each look's data
    sizes: dict[str, dict[str, int]] = field(default_factory=dict)
    in_waves: set[int] = field(default_factory=set)  # looks whose doses may rightly rise and fall
    fingerprints: dict[int, list[str]] = field(default_factory=dict)

    def of_look(self, interval: Interval) -> dict[str, Any]:
        """Return the data quality notes that are recorded with a look."""
        reach = self.reach.get(interval.number, to_day(interval.end))
        return {
            "data_through": None if reach is None else to_date(reach).isoformat(),
            "concerns": [concern.stored() for concern in self.concerns.get(interval.number, ())],
            "sizes": self.sizes,
            "in_waves": interval.number in self.in_waves,
            "fingerprint": self.fingerprints.get(interval.number, []),
        }


def days_of(series: Series, interval: Interval) -> tuple[int, int]:
    """Return the first and last day of an interval that the design observes; reversed if none."""
    design = series.design
    first = max(interval.start, design.study_start or date.min)
    last = min(interval.end, design.study_end or date.max)
    for opens, closes in design.exclude_dates:
        first = closes + timedelta(1) if opens <= first <= closes else first
        last = opens - timedelta(1) if opens <= last <= closes else last
    return to_day(first), to_day(last)


def judge(
    reading: FeedReading,
    series: Series,
    due: Sequence[Interval],
    today: date,
    *,
    may_hold: bool,
    accepted: Mapping[str, Stored] | None = None,
    earlier_sizes: Stored | None = None,
) -> Verdict:
    """Judge the data for the due looks.

    `accepted` are stored concerns by key; `earlier_sizes` are those of the look before.
    """
    days = {one.number: span for one in due if (span := days_of(series, one))[0] <= span[1]}
    ready, hold, found, in_waves = list(due), None, {}, set()
    if days:
        first, last = days[min(days)][0], days[max(days)][1]
        horizon = max(last, to_day(today) - 1 - series.lag_days)
        question = _Question(reading, series, first, last, horizon, accepted or {})
        drops = question.drops("events") if may_hold else []
        for number, span in days.items():
            if held := [drop for drop in drops if drop.is_abrupt and _spoils(drop, *span)]:
                ready, hold = [one for one in due if one.number < number], question.of(held[0])
                break
        watched = WatchedCodes(reading, series, horizon, accepted or {})
        # Rises come first, as their reads also count what the drops need.
        rises = [*question.rises(), *question.undated(earlier_sizes or {})]
        lesser = question.lesser_drops(drops, watched)
        for number, span in days.items():
            noted = [concern for drop, concern in lesser if _spoils(drop, *span)]
            noted += [one for one in rises if one.first <= span[1] and one.last >= span[0]]
            noted += watched.unmatched(span[1])
            is_explained = any(one.key.startswith("exposures_") for one in noted)
            if not is_explained and (lull := watched.lull(span[1])):
                noted.append(lull)
            found[number] = list({concern.key: concern for concern in noted}.values())
            if watched.in_waves(span[0] - 1):
                in_waves.add(number)
    sizes = {str(table): reading.sizes(table) for table in FEED_TABLES}
    reach = {one.number: _reach(reading, to_day(one.end)) for one in due}
    marks = {one.number: _fingerprint(reading, series, to_day(one.end)) for one in ready}
    return Verdict(ready, hold, found, reach, sizes, in_waves, marks)


def _fingerprint(reading: FeedReading, series: Series, last: int) -> list[str]:
    """Fingerprint the outcome and all events: one may be too rare, the other always changing."""
    codes = [None] if series.design.outcome == ("*",) else [None, series.design.outcome]
    counted = (reading.counts("events", some) for some in codes)
    return sorted({mark for one in counted if one.share == 1 for mark in marks_of(one, last)})


def _reach(reading: FeedReading, end: int) -> int | None:
    """Return the newest event up to that day, or the day itself if it lies in a short gap."""
    newest = reading.newest("events", end)
    is_bridged = newest is not None and (reading.newest("events", newest + 2 * WEEK) or end) > end
    return end if is_bridged else newest


def _is_same(drop: Drop, of_table: Drop) -> bool:
    """Whether a drop is part of one in the whole table, and so is reported for the table."""
    is_deep = of_table.records < 0.5 * of_table.expected(of_table.last)
    return is_deep and of_table.first <= drop.first + 2 * WEEK and of_table.last >= drop.first


def _spoils(drop: Drop, first: int, last: int) -> bool:
    if drop.first > last or drop.last < first:
        return False
    return drop.first <= first or drop.expected(last) >= _FEWEST_MISSING


@dataclass(frozen=True)
class _Question:
    reading: FeedReading
    series: Series
    first: int
    last: int
    horizon: int
    accepted: Mapping[str, Stored]

    def drops(self, table: FeedTable, also_accepted: bool = False) -> list[Drop]:
        scope = Scope(None, self.first - MEMORY_DAYS, self.horizon)
        scope = scope.after(None if also_accepted else self.accepted.get(f"{table}_volume"))
        found = self.reading.drops(table, self.first, self.last, scope)
        return [drop for drop in found if table != "events" or not self._is_on_its_way(drop)]

    def _is_on_its_way(self, drop: Drop) -> bool:
        """Whether a drop is only the reporting delay that the monitor already allows for."""
        if not self.series.settling_days:
            return False
        is_silent = drop.records < _ALL_BUT_NONE * drop.expected(drop.last)
        age = self.horizon + self.series.lag_days - drop.first
        return age < (_SILENT_DAYS if is_silent else self.series.settling_days)

    def of(self, drop: Drop, table: FeedTable = "events") -> Concern:
        share = drop.records / drop.expected(drop.last)
        return concerns.too_few(table, drop.first, drop.last, drop.last == self.horizon, share)

    def lesser_drops(self, events: list[Drop], watched: WatchedCodes) -> list[tuple[Drop, Concern]]:
        """Return the drops that only warn. Days almost without events can never be accepted."""
        of_tables = {table: self.drops(table, also_accepted=True) for table in FEED_TABLES}
        silent = [d for d in of_tables["events"] if d.last == self.horizon]
        silent = [
            drop for drop in silent if drop.records < _ALL_BUT_NONE * drop.expected(drop.last)
        ]
        silent_from = min((drop.first for drop in silent), default=math.inf)
        # At the end of a campaign, its doses may be all that the table loses.
        exposures = [
            drop
            for drop in self.drops("exposures")
            if drop.is_abrupt and (drop.last < self.horizon or self._was_steady(drop))
        ]
        own = [
            (drop, concern)
            for table, drop, concern in watched.drops()
            if not any(_is_same(drop, other) for other in of_tables[table])
        ]
        return [
            *((drop, self.of(drop)) for drop in events if drop.first < silent_from),
            *((drop, self.of(drop)._replace(key="events_silent")) for drop in silent),
            *((drop, self.of(drop, "exposures")) for drop in exposures),
            *own,
        ]

    def _was_steady(self, drop: Drop) -> bool:
        return was_steady(self.reading.counts("exposures").daily(drop.first - YEAR, drop.first - 1))

    def rises(self) -> Iterator[Concern]:
        design, reading = self.series.design, self.reading
        exposures = tuple(code for exposure in design.exposure for code in exposure.codes)
        watched = {"events": design.outcome, "exposures": exposures}
        for table in FEED_TABLES:
            for fault in FAULTS:
                scope = self._scope(f"{table}_{fault}")
                rises = reading.faults(table, None, fault, scope)
                yield from (concerns.faulty(table, fault, rise, self.horizon) for rise in rises)
                # One product's feed can go wrong, and be too small a part of its table to show.
                if table == "exposures" and fault == "unknown_person" and not rises:
                    codes = self.series.watched_exposure
                    for rise in reading.faults(table, codes, fault, scope):
                        yield concerns.faulty(table, fault, rise, self.horizon, codes)
            scope = self._scope(f"{table}_near_codes")
            near, rises = reading.misspellings(table, watched[table], scope)
            yield from (concerns.misspelt(table, near, rise, self.horizon) for rise in rises)

    def _scope(self, key: str) -> Scope:
        if key not in self.accepted:
            return Scope(None, to_day(self.series.start) - MEMORY_DAYS, self.horizon)
        first, last = span_of(self.accepted[key])
        return Scope(
            first if self.accepted[key]["is_lasting"] else last + 1, last + 1, self.horizon
        )

    def undated(self, earlier: Stored) -> Iterator[Concern]:
        """Yield concerns about records without a date, by comparing two readings."""
        for table in filter(earlier.__contains__, FEED_TABLES):
            now, then = self.reading.sizes(table), earlier[table]
            more, added = now["undated"] - then["undated"], now["rows"] - then["rows"]
            step = max(now["step"], then["step"])
            noise = 4 * math.sqrt((step - 1) * (now["undated"] + then["undated"]))
            usual = then["undated"] / max(1, then["rows"])
            if more >= max(3, noise, added * max(2 * usual, usual + 0.05)):
                yield concerns.undated(table, more / max(more, added), self.first, self.last)
