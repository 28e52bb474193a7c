"""A source whose tables are read whole into memory: files and DataFrames."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from surveillance.cases.days import FOREVER, MISSING, Ints, to_date, to_day
from surveillance.cases.denominators import Denominators
from surveillance.cases.records import CodeBook, DailyCounts, Population, Records, Request
from surveillance.cases.runs import starts_run
from surveillance.protocol.codes import columns_of
from surveillance.sources.assembly import FurtherColumns, coded_rows, parse_tables
from surveillance.sources.code_counts import CodeCounts
from surveillance.sources.completeness import stated_day
from surveillance.sources.dates import DateReader, today
from surveillance.sources.feed import (
    FeedCounts,
    FeedInMemory,
    FeedRequest,
    counted_by_day,
    value_counts,
)
from surveillance.sources.interface import CodedTable, Overview, TableOverview
from surveillance.sources.person_numbers import PersonNumbers, number_everyone
from surveillance.sources.tables import RawTable, attribute_column, date_columns, with_date_parts
from surveillance.sources.values import as_ids, as_labels
from surveillance.tabular.columns import decoded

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
        self._doses: dict[Request, Denominators] = {}
        self._populations: dict[Request, Population] = {}
        self._forget()
        for cached in ("_tables", "_numbers", "_feed", "_stated_day"):
            vars(self).pop(cached, None)

    @cached_property
    def _tables(self) -> Mapping[str, RawTable]:
        tables = self._load()
        return {**tables, "persons": with_date_parts(tables["persons"], self._date_format)}

    def _date_columns(self) -> Iterator[tuple[str, pa.Array]]:
        for name, table in self._tables.items():
            for column in date_columns(name):
                if column in table.columns:
                    values, _ = table.parse_distinct(column, decoded)
                    yield f"{table.origin}, column {column}", values

    @cached_property
    def _numbers(self) -> PersonNumbers:
        return number_everyone(self._tables)

    def _records(self, wanted: FurtherColumns = _NO_COLUMNS) -> Records:
        """Everyone's, in narrow integers and with the events unsorted, to save memory and time."""
        if wanted not in self._by_columns:
            records = parse_tables(self._tables, self._numbers, self._dates, wanted)
            self._by_columns[wanted] = replace(
                records,
                periods=records.periods.sorted_by(records.periods.start),
                exposures=records.exposures.sorted_by(records.exposures.start),
                empty_tables=tuple(name for name, table in self._tables.items() if not len(table)),
            )
        return self._by_columns[wanted]

    def _with_events_of(self, request: Request) -> Records:
        """Everyone's, with only the events that the request reads, which are sorted."""
        everyone = self._records(FurtherColumns.of(request))
        events = everyone.events
        events = events.take(everyone.event_codes.matching(request.events)[events.code])
        return replace(everyone, events=events.sorted_by(events.day))

    def read(self, request: Request) -> Records:
        everyone = self._with_events_of(request)
        records = everyone.answer(request).widened()
        if not request.concurrent:
            return records
        # Imported late, as it loads SciPy, which a scan does without.
        from surveillance.cases.headcount import count_doses, count_people

        if not request.doses_only:
            return replace(records, denominators=count_people(everyone, request))
        # Earlier days cost no more, so one count serves monitors whose windows differ.
        if (every_day := replace(request, first_day=None)) not in self._doses:
            self._doses[every_day] = count_doses(everyone, every_day)
        return replace(records, denominators=self._doses[every_day])

    def read_exposed(self, request: "ScanRequest") -> "ScanRecords":
        everyone = self._records(FurtherColumns.of(request.columns))
        doses, events = everyone.exposures, everyone.events
        is_exposed = np.zeros(len(everyone.persons), bool)
        is_exposed[doses.person[request.holds(doses.start)]] = True
        events = events.take(is_exposed[events.person])
        exposed = replace(everyone, events=events.sorted_by(events.day))
        return request.answer(exposed.of_people(np.flatnonzero(is_exposed)).widened())

    def feed(self, request: FeedRequest) -> FeedCounts:
        return self._feed.counts(request)

    @cached_property
    def _feed(self) -> FeedInMemory:
        return FeedInMemory(self._records())

    def population(self, request: Request) -> Population:
        if request not in self._populations:
            self._populations[request] = _population(self._with_events_of(request), request)
        return self._populations[request]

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
            records = np.zeros(len(book.codes), np.int64)
            used, count = value_counts(entry)
            records[used] = count
            self._counts[key] = book, records
        return self._counts[key]

    def columns(self, table: str) -> tuple[str, ...]:
        return tuple(self._tables[table].columns)

    def attribute_counts(self, attribute: str) -> dict[str, int]:
        persons = self._tables["persons"]
        column = attribute_column(attribute, persons.columns, persons.origin)
        values, counts = np.unique(persons.parse_each(column, as_labels), return_counts=True)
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
            read = self._dates.birth_days if column == "birth_date" else self._dates.days
            days = table.parse_each(column, read)
            if len(days := days[days != MISSING]):
                ranges[column] = to_date(days.min()), to_date(days.max())
        people = len(table.parse("person_id", as_ids).unique())
        form = "; ".join((table.form, *table.left_out))
        return TableOverview(table.origin, form, len(table), people, tuple(table.columns), ranges)


def _population(everyone: Records, request: Request) -> Population:
    periods, exposures, events = everyone.periods, everyone.exposures, everyone.events
    first, last = request.day_range[0], to_day(request.last_day or today())
    start = np.maximum(periods.start, first)
    end = np.minimum(np.where(periods.end == MISSING, FOREVER, periods.end), last)
    observed = (periods.start != MISSING) & (start <= end)
    exposures = exposures.take(everyone.exposure_codes.matching(request.exposure)[exposures.code])
    events = events.take(everyone.event_codes.matching(request.outcome)[events.code])
    first_events = _first_days(events.person, events.day)
    return Population(
        people=int(np.count_nonzero(starts_run(periods.person[observed]))),
        people_with_outcome=int(first_events.count.sum()),
        observed_days=float((end - start + 1).sum(where=observed, dtype=np.int64)),
        first_exposures=_first_days(exposures.person, exposures.start),
        first_events=first_events,
    )


def _first_days(person: Ints, day: Ints) -> DailyCounts:
    dated = day != MISSING
    return counted_by_day(day[dated][starts_run(person[dated])]).volume
