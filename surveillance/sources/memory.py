"""A source whose tables are read whole into memory: files and DataFrames."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from surveillance.cases.days import FOREVER, MISSING, Ints, to_date, to_day
from surveillance.cases.headcount import count_people
from surveillance.cases.records import CodeBook, DailyCounts, Population, Records, Request
from surveillance.cases.runs import starts_run
from surveillance.protocol.codes import columns_of
from surveillance.sources.assembly import FurtherColumns, assemble, coded_rows, in_order
from surveillance.sources.code_counts import CodeCounts
from surveillance.sources.completeness import stated_day
from surveillance.sources.dates import DateReader, today
from surveillance.sources.feed import FeedCounts, FeedRequest, feed_in_memory
from surveillance.sources.interface import CodedTable, Overview, TableOverview
from surveillance.sources.tables import RawTable, attribute_column, date_columns, with_date_parts
from surveillance.sources.values import as_ids, as_labels

if TYPE_CHECKING:
    from surveillance.scanning.follow_up import ScanRecords, ScanRequest

_NO_COLUMNS = FurtherColumns()


class MemorySource(CodeCounts):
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
        self._by_columns: dict[FurtherColumns, Records] = {}
        self._counts: dict[tuple[str, tuple[str, ...]], tuple[CodeBook, Ints]] = {}
        self._forget()
        for cached in ("_tables", "_stated_day"):
            vars(self).pop(cached, None)

    @cached_property
    def _tables(self) -> Mapping[str, RawTable]:
        tables = self._load()
        return {**tables, "persons": with_date_parts(tables["persons"], self._date_format)}

    def _date_columns(self) -> Iterator[tuple[str, pa.Array]]:
        for name, table in self._tables.items():
            for column in date_columns(name):
                if column in table.columns:
                    yield f"{table.origin}, column {column}", table.columns[column]

    def _records(self, wanted: FurtherColumns = _NO_COLUMNS) -> Records:
        if wanted not in self._by_columns:
            tables = self._tables
            ids = pa.concat_arrays([table.parse("person_id", as_ids) for table in tables.values()])
            self._by_columns[wanted] = replace(
                assemble(tables, in_order(ids), as_ids, self._dates, wanted),
                empty_tables=tuple(name for name, table in tables.items() if not len(table)),
            )
        return self._by_columns[wanted]

    def read(self, request: Request) -> Records:
        everyone = self._records(FurtherColumns.of(request))
        records = everyone.answer(request)
        if request.concurrent:
            records = replace(records, denominators=count_people(everyone, request))
        return records

    def read_exposed(self, request: "ScanRequest") -> "ScanRecords":
        return request.answer(self._records(FurtherColumns.of(request.columns)))

    def feed(self, request: FeedRequest) -> FeedCounts:
        return feed_in_memory(self._records(), request)

    def population(self, request: Request) -> Population:
        records = self._records(FurtherColumns.of(request))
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
        return self._read_stated_day()

    def _read_stated_day(self) -> date | None:
        return stated_day(self._complete_through, self._dates)

    def _counted(self, table: CodedTable, patterns: tuple[str, ...]) -> tuple[CodeBook, Ints]:
        key = table, columns_of(patterns)
        if key not in self._counts:
            entry, book = coded_rows(self._tables[table], key[1])
            self._counts[key] = book, np.bincount(entry, minlength=len(book.codes))
        return self._counts[key]

    def columns(self, table: str) -> tuple[str, ...]:
        return tuple(self._tables[table].columns)

    def attribute_counts(self, attribute: str) -> dict[str, int]:
        persons = self._tables["persons"]
        column = attribute_column(attribute, persons.columns, persons.origin)
        values, counts = np.unique(persons.parse(column, as_labels), return_counts=True)
        return dict(zip(values.tolist(), counts.tolist(), strict=True))

    def first_exposure(self, patterns: tuple[str, ...], after: date) -> date | None:
        records = self._records(FurtherColumns(exposures=columns_of(patterns)))
        rows = records.exposures
        days = rows.start[records.exposure_codes.matching(patterns)[rows.code]]
        return to_date(days.min()) if len(days := days[days > to_day(after)]) else None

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
        form = "; ".join((table.form, *table.left_out))
        return TableOverview(table.origin, form, len(table), people, tuple(table.columns), ranges)


def _first_days(person: Ints, day: Ints) -> DailyCounts:
    dated = day != MISSING
    return DailyCounts(*np.unique(day[dated][starts_run(person[dated])], return_counts=True))
