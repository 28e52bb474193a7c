"""The interface of every source."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Literal, Protocol

from surveillance.cases.records import Population, Records, Request
from surveillance.errors import SourceError
from surveillance.protocol.design import Design
from surveillance.sources.feed import FeedCounts, FeedRequest

CodedTable = Literal["events", "exposures"]


@dataclass(frozen=True)
class TableOverview:
    origin: str  # the file, table or query
    form: str  # how a file was read
    rows: int
    people: int
    columns: tuple[str, ...]
    dates: dict[str, tuple[date, date]]  # earliest and latest of each date column with a value


@dataclass(frozen=True)
class Overview:
    """Totals that show whether a source was read as meant."""

    place: str
    tables: dict[str, TableOverview]
    date_order: str | None  # "day first" or "month first", if any date needed it
    missing_indexes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Source(Protocol):
    """Health data, opened for one pass or command and used by one thread. It may cache.

    Every method raises SourceError if the source is unreachable or broken, and InputError for a
    bad value. Neither message holds a person identifier or a secret.
    """

    def read(self, request: Request) -> Records:
        """Read all four tables from one snapshot."""

    def feed(self, request: FeedRequest) -> FeedCounts: ...

    def population(self, request: Request) -> Population: ...

    def complete_through(self) -> date | None:
        """Return the last day that is fully loaded; None if the configuration does not say."""

    def code_warnings(self, table: CodedTable, patterns: Iterable[str]) -> list[str]:
        """Return a warning for each code that matches nothing, naming any near match.

        A list with many such codes gets one sentence.
        """

    def near_matches(self, table: CodedTable, patterns: Iterable[str]) -> dict[str, int]:
        """Count the records of each code that a list only just misses, most first."""

    def code_counts(self, table: CodedTable, patterns: Iterable[str]) -> dict[str, int]:
        """Count the records that each code matches, of cases and others."""

    def columns(self, table: str) -> tuple[str, ...]: ...

    def attribute_counts(self, attribute: str) -> dict[str, int]:
        """Count the people with each value, cases or not."""

    def first_exposure(self, patterns: tuple[str, ...], after: date) -> date | None:
        """Return the earliest start of a matching exposure, of anyone."""

    def overview(self) -> Overview:
        """Summarise every table. It is slow, so for `surveil check` and not for each look."""

    def close(self) -> None: ...


def unmatched_codes(source: Source, design: Design) -> list[str]:
    """Return a warning for each of the design's codes that matches nothing."""
    found = (source.code_warnings(table, codes) for table, codes in code_lists(design))
    return list(dict.fromkeys(text for texts in found for text in texts))


def code_lists(design: Design) -> list[tuple[CodedTable, tuple[str, ...]]]:
    lists: dict[CodedTable, list[tuple[str, ...]]] = {
        "events": design.event_lists,
        "exposures": design.exposure_lists,
    }
    return [(table, codes) for table in lists for codes in lists[table]]


def read_loaded(source: Source, request: Request) -> Records:
    """Read records, and raise if a table is empty, which must not pass for "no events"."""
    records = source.read(request)
    if records.empty_tables:
        raise SourceError(
            f"the source has no rows at all in {', '.join(records.empty_tables)}, as when a load "
            "is under way or has failed; nothing is computed until it has"
        )
    return records
