"""A source whose tables are read whole into memory: files and DataFrames."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from surveillance.cases.days import FOREVER, MISSING, Ints, to_date, to_day
from surveillance.cases.headcount import count_people
from surveillance.cases.records import CodeBook, DailyCounts, Population, Records, Request
from surveillance.cases.runs import starts_run
from surveillance.sources.assembly import assemble, in_order
from surveillance.sources.codes import unmatched_warning
from surveillance.sources.completeness import stated_day
from surveillance.sources.dates import DateReader, today
from surveillance.sources.feed import FeedCounts, FeedRequest, feed_in_memory
from surveillance.sources.interface import CodedTable, Overview, TableOverview
from surveillance.sources.tables import RawTable, date_columns
from surveillance.sources.values import as_ids


class MemorySource:
    def __init__(
        self,
        place: str,
        load: Callable[[], Mapping[str, RawTable]],
        date_format: str | None = None,
        complete_through: date | Path | None = None,
    ) -> None:
        self._place, self._load, self._complete_through = place, load, complete_through
        self._date_format = date_format
        self.close()

    def close(self) -> None:
        self._dates = DateReader(self._date_format, self._date_columns)
        self._by_attributes: dict[tuple[str, ...], Records] = {}
        self._warnings: dict[tuple[str, str], str] = {}
        for cached in ("_tables", "_stated_day"):
            vars(self).pop(cached, None)

    @cached_property
    def _tables(self) -> Mapping[str, RawTable]:
        return self._load()

    def _date_columns(self) -> Iterator[tuple[str, pa.Array]]:
        for name, table in self._tables.items():
            for column in date_columns(name):
                if column in table.columns:
                    yield f"{table.origin}, column {column}", table.columns[column]

    def _records(self, attributes: tuple[str, ...] = ()) -> Records:
        if attributes not in self._by_attributes:
            tables = self._tables
            ids = pa.concat_arrays([table.parse("person_id", as_ids) for table in tables.values()])
            self._by_attributes[attributes] = replace(
                assemble(tables, in_order(ids), as_ids, self._dates, attributes),
                empty_tables=tuple(name for name, table in tables.items() if not len(table)),
            )
        return self._by_attributes[attributes]

    def read(self, request: Request) -> Records:
        everyone = self._records(request.attributes)
        records = everyone.answer(request)
        if request.concurrent:
            records = replace(records, denominators=count_people(everyone, request))
        return records

    def feed(self, request: FeedRequest) -> FeedCounts:
        return feed_in_memory(self._records(), request)

    def population(self, request: Request) -> Population:
        records = self._records()
        periods, exposures, events = records.periods, records.exposures, records.events
        first, last = request.day_range[0], to_day(request.last_day or today())
        start = np.maximum(periods.start, first)
        end = np.minimum(np.where(periods.end == MISSING, FOREVER, periods.end), last)
        observed = (periods.start != MISSING) & (start <= end)
        exposures = exposures.take(
            records.exposure_codes.matching(request.exposure)[exposures.code]
        )
        events = events.take(records.event_codes.matching(request.outcome)[events.code])
        first_events = _first_days(events.person, events.day)
        return Population(
            people=len(np.unique(periods.person[observed])),
            people_with_outcome=int(first_events.count.sum()),
            observed_days=float((end - start + 1)[observed].sum()),
            first_exposures=_first_days(exposures.person, exposures.start),
            first_events=first_events,
        )

    def complete_through(self) -> date | None:
        # Read anew, it could run ahead of the tables held in memory.
        return self._stated_day

    @cached_property
    def _stated_day(self) -> date | None:
        return stated_day(self._complete_through, self._dates)

    def _coded(self, table: CodedTable) -> tuple[CodeBook, Ints]:
        records = next(iter(self._by_attributes.values()), None) or self._records()
        if table == "events":
            return records.event_codes, records.events.code
        return records.exposure_codes, records.exposures.code

    def code_warnings(self, table: CodedTable, patterns: Iterable[str]) -> list[str]:
        book, _ = self._coded(table)
        unmatched = [pattern for pattern in patterns if not book.matching([pattern]).any()]
        for pattern in unmatched:
            if (table, pattern) not in self._warnings:
                self._warnings[table, pattern] = unmatched_warning(table, pattern, book.codes)
        return [self._warnings[table, pattern] for pattern in unmatched]

    def code_counts(self, table: CodedTable, patterns: Iterable[str]) -> dict[str, int]:
        book, code = self._coded(table)
        counts = np.bincount(code, minlength=len(book.codes))
        return {pattern: int(counts[book.matching([pattern])].sum()) for pattern in patterns}

    def overview(self) -> Overview:
        tables = {name: self._table_overview(name) for name in self._tables}
        return Overview(self._place, tables, self._dates.order_used)

    def _table_overview(self, name: str) -> TableOverview:
        table, ranges = self._tables[name], {}
        for column in date_columns(name):
            days = table.parse(column, partial(self._dates.days, births=column == "birth_date"))
            if len(days := days[days != MISSING]):
                ranges[column] = to_date(days.min()), to_date(days.max())
        people = len(table.parse("person_id", as_ids).unique())
        return TableOverview(
            table.origin, table.form, len(table), people, tuple(table.columns), ranges
        )


def _first_days(person: Ints, day: Ints) -> DailyCounts:
    dated = day != MISSING
    return DailyCounts(*np.unique(day[dated][starts_run(person[dated])], return_counts=True))
