"""A source in any database that SQLAlchemy reaches."""

from collections import Counter
from dataclasses import replace
from datetime import date

import sqlalchemy as sa

from surveillance.cases.days import MISSING, Ints, to_date, to_day
from surveillance.cases.records import CodeBook, Population, Records, Request
from surveillance.errors import InputError
from surveillance.protocol.codes import columns_of
from surveillance.settings.source import SourceSettings
from surveillance.sources.code_counts import CodeCounts
from surveillance.sources.completeness import loaded_day, stated_day
from surveillance.sources.dates import DateReader, today
from surveillance.sources.feed import FeedCounts, FeedRequest
from surveillance.sources.interface import CodedTable, Overview
from surveillance.sources.sql.cases import read_cases
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.day_columns import distinct_days
from surveillance.sources.sql.feed import feed_in_database
from surveillance.sources.sql.headcount import count_in_database
from surveillance.sources.sql.layouts import LayoutReader, has_concepts
from surveillance.sources.sql.overview import overview_of
from surveillance.sources.sql.population import first_days, observation
from surveillance.sources.sql.relations import verbatim
from surveillance.sources.values import as_labels

_MOST_TRIED_SINGLY = 10


class SqlSource(CodeCounts):
    def __init__(self, settings: SourceSettings) -> None:
        self._settings = settings
        self.close()

    def close(self) -> None:
        """Clear the caches. No connection outlives a call."""
        self._catalogue = Catalogue(self._settings)
        self._matched: dict[str, set[str]] = {"events": set(), "exposures": set()}
        self._attributes: dict[str, dict[str, int]] = {}
        self._exposure_days: dict[tuple[str, ...], Ints] = {}
        self._forget()

    def read(self, request: Request) -> Records:
        with self._catalogue.open():
            records = read_cases(self._catalogue, request)
            if request.concurrent:
                records = replace(records, denominators=count_in_database(self._catalogue, request))
        for table, book, patterns in (
            ("events", records.event_codes, request.events),
            ("exposures", records.exposure_codes, request.exposure),
        ):
            self._matched[table].update(p for p in patterns if len(book.entries(p)))
        return records

    def feed(self, request: FeedRequest) -> FeedCounts:
        with self._catalogue.open():
            return feed_in_database(self._catalogue, request)

    def population(self, request: Request) -> Population:
        catalogue, dates = self._catalogue, self._catalogue.dates
        with catalogue.open() as snapshot:
            last = request.last_day or today()
            periods = catalogue["observation_periods"]
            people, days = observation(periods, request.first_day, last, snapshot, dates)
            exposed = catalogue.has_code("exposures", request.exposure)
            exposures = first_days(catalogue["exposures"], "start_date", exposed, snapshot, dates)
            is_outcome = catalogue.has_code("events", request.outcome)
            events = first_days(catalogue["events"], "event_date", is_outcome, snapshot, dates)
        return Population(people, int(events.count.sum()), days, exposures, events)

    def complete_through(self) -> date | None:
        setting = self._settings.complete_through
        if setting is None and self._settings.data_model.end_of_data:
            return self._end_in_its_model()
        if not isinstance(setting, str):
            return stated_day(setting, DateReader(self._settings.date_format))
        with self._catalogue.open() as snapshot:
            query = verbatim(snapshot.backend.one_value(setting))
            rows = snapshot.rows(query, "running the complete_through query")
            if len(rows) > 1:
                raise InputError(
                    f"complete_through: the query gave {len(rows):,} rows; "
                    "make it give one date, as with min() or max()"
                )
            return loaded_day(rows[0][0] if rows else None, "the query", self._catalogue.dates)

    def _end_in_its_model(self) -> date | None:
        with self._catalogue.open() as snapshot:
            reader, dates = LayoutReader(self._settings, snapshot), self._catalogue.dates
            days = [
                day
                for stated in reader.side_relations(self._settings.data_model.end_of_data)
                for day in distinct_days(stated, "end_date", sa.true(), snapshot, dates)[1]
            ]
        return min((to_date(day) for day in days if day != MISSING), default=None)

    def _has_concepts(self, table: CodedTable) -> bool:
        return has_concepts(table, self._settings)

    def _in_doubt(self, table: CodedTable, patterns: tuple[str, ...]) -> tuple[str, ...]:
        catalogue, matched = self._catalogue, self._matched[table]
        unseen = [pattern for pattern in patterns if pattern not in matched]
        if 0 < len(unseen) <= _MOST_TRIED_SINGLY and (table, (), ()) not in catalogue.counts:
            with catalogue.open() as snapshot:
                # One row settles it, except where the database may ignore letter case.
                for pattern in () if snapshot.backend.may_ignore_case else unseen:
                    if catalogue.has_rows(table, catalogue.has_code(table, [pattern])):
                        matched.add(pattern)
        return tuple(pattern for pattern in unseen if pattern not in matched)

    def _counted(self, table: CodedTable, patterns: tuple[str, ...]) -> tuple[CodeBook, Ints]:
        catalogue, columns = self._catalogue, columns_of(patterns)
        if not (columns or self._has_concepts(table)) and (table, (), ()) in catalogue.counts:
            return catalogue.counts[table, (), ()]
        with catalogue.open():
            only = patterns if columns or self._has_concepts(table) else ()
            book, counts = catalogue.counted(table, columns, only)
            below = catalogue.descendants(table, patterns)
        return replace(book, descendants=below) if below else book, counts

    def columns(self, table: str) -> tuple[str, ...]:
        with self._catalogue.open():
            return tuple(self._catalogue[table].headings)

    def attribute_counts(self, attribute: str) -> dict[str, int]:
        if attribute not in self._attributes:
            with self._catalogue.open():
                persons, totals = self._catalogue["persons"], Counter[str]()
                column = persons.column_for(attribute)
                value = persons.fetched(column, self._catalogue.snapshot).label("value")
                rows = persons.select(value).subquery()
                query = sa.select(rows.c.value, sa.func.count()).group_by(rows.c.value)
                values, counts = self._catalogue.snapshot.columns(query, persons.reading)
            for text, count in zip(as_labels(values).tolist(), counts.to_pylist(), strict=True):
                totals[text] += int(count)
            self._attributes[attribute] = dict(totals)
        return self._attributes[attribute]

    def first_exposure(self, patterns: tuple[str, ...], after: date) -> date | None:
        catalogue = self._catalogue
        if patterns not in self._exposure_days:
            with catalogue.open() as snapshot:
                exposed = catalogue.has_code("exposures", patterns)
                self._exposure_days[patterns] = distinct_days(
                    catalogue["exposures"], "start_date", exposed, snapshot, catalogue.dates
                )[1]
        days = self._exposure_days[patterns]
        return to_date(days.min()) if len(days := days[days > to_day(after)]) else None

    def overview(self) -> Overview:
        with self._catalogue.open():
            return overview_of(self._catalogue)
