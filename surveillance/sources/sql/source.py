"""A source in any database that SQLAlchemy reaches."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import numpy as np
import sqlalchemy as sa

from surveillance.cases.records import CodeBook, Population, Records, Request
from surveillance.errors import InputError
from surveillance.settings.source import SourceSettings
from surveillance.sources.codes import unmatched_warning
from surveillance.sources.completeness import loaded_day, stated_day
from surveillance.sources.dates import DateReader, today
from surveillance.sources.feed import FeedCounts, FeedRequest
from surveillance.sources.interface import CodedTable, Overview
from surveillance.sources.sql.cases import read_cases
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.feed import feed_in_database
from surveillance.sources.sql.headcount import count_in_database
from surveillance.sources.sql.overview import overview_of
from surveillance.sources.sql.population import first_days, observation
from surveillance.sources.sql.relations import verbatim


class SqlSource:
    def __init__(self, settings: SourceSettings) -> None:
        self._settings = settings
        self.close()

    def close(self) -> None:
        """No connection outlives a call, so there is only what was learned to forget."""
        self._catalogue = Catalogue(self._settings)
        self._warnings: dict[tuple[str, str], str | None] = {}
        self._counts: dict[str, Counter[str]] = {}

    def read(self, request: Request) -> Records:
        with self._catalogue.open():
            records = read_cases(self._catalogue, request)
            if request.concurrent:
                records = replace(records, denominators=count_in_database(self._catalogue, request))
        for table, book, patterns in (
            ("events", records.event_codes, request.outcome),
            ("exposures", records.exposure_codes, request.exposure),
        ):
            for pattern in patterns:
                if (table, pattern) not in self._warnings and book.matching([pattern]).any():
                    self._warnings[table, pattern] = None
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
        if not isinstance(setting, str):
            return stated_day(setting, DateReader(self._settings.date_format))
        with self._catalogue.open() as snapshot:
            query = verbatim(setting)
            if snapshot.flavour == "postgresql":  # the driver cannot hand over 'infinity'
                query = verbatim(f"SELECT CAST(day AS text) FROM ({setting}\n) answer (day)")
            rows = snapshot.rows(query, "running the complete_through query")
            if len(rows) > 1:
                raise InputError(
                    f"complete_through: the query gave {len(rows):,} rows; "
                    "make it give one date, as with min() or max()"
                )
            return loaded_day(rows[0][0] if rows else None, "the query", self._catalogue.dates)

    def code_warnings(self, table: CodedTable, patterns: Iterable[str]) -> list[str]:
        catalogue, patterns = self._catalogue, list(patterns)
        if unseen := [pattern for pattern in patterns if (table, pattern) not in self._warnings]:
            with catalogue.open():
                for pattern in unseen:
                    self._warnings[table, pattern] = self._warning(table, pattern)
        return [text for pattern in patterns if (text := self._warnings[table, pattern])]

    def _warning(self, table: CodedTable, pattern: str) -> str | None:
        catalogue = self._catalogue
        # One row settles it, except where the database may ignore letter case.
        quick = table not in self._counts and catalogue.snapshot.flavour != "generic"
        if quick and catalogue.has_rows(table, catalogue.has_code(table, [pattern])):
            return None
        if self._matches(table, [pattern])[pattern]:
            return None
        if catalogue.definitions[table].has_concepts:
            # A concept id that differs by a digit is no near match.
            sentence = unmatched_warning(table, pattern, ())
            return f"{sentence}, nor do its descendants; OMOP codes are standard concept ids"
        return unmatched_warning(table, pattern, self._counts[table])

    def code_counts(self, table: CodedTable, patterns: Iterable[str]) -> dict[str, int]:
        with self._catalogue.open():
            return self._matches(table, list(patterns))

    def _matches(self, table: CodedTable, patterns: list[str]) -> dict[str, int]:
        catalogue = self._catalogue
        if table not in self._counts:
            relation, totals = catalogue[table], Counter[str]()
            code = relation.fetched("code", catalogue.snapshot)
            if catalogue.snapshot.flavour == "sqlite":
                code = code.collate("BINARY")
            query = relation.select(code, sa.func.count()).group_by(code)
            codes, counts = catalogue.snapshot.columns(query, relation.reading)
            for text, count in zip(codes.to_pylist(), counts.to_pylist(), strict=True):
                totals[(text or "").strip(" ")] += int(count)  # as the database's TRIM does
            self._counts[table] = totals
        book = CodeBook(tuple(self._counts[table]), catalogue.descendants(table, patterns))
        records = np.array(list(self._counts[table].values()), np.int64)
        return {pattern: int(records[book.matching([pattern])].sum()) for pattern in patterns}

    def overview(self) -> Overview:
        with self._catalogue.open():
            return overview_of(self._catalogue)
