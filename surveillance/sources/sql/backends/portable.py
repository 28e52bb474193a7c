"""The backend for any database that SQLAlchemy reaches. Others override what they do better."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import sqlalchemy as sa

from surveillance.deadline import socket_deadline
from surveillance.sources.sql.dialects import written
from surveillance.sources.sql.relations import INTEGER_BITS, Column, Condition, Relation, Stored
from surveillance.tabular.columns import column_of

if TYPE_CHECKING:
    from surveillance.sources.sql.database import Snapshot

CONNECT_SECONDS, LOCK_SECONDS = 15, 60
GRACE_SECONDS = 1  # lets the server's own time-out, with its better message, come first

_BATCH_ROWS = 50_000
_MAX_INDEX_RANGES = 60
_DATES = ("birth_date", "death_date", "start_date", "end_date", "event_date")
_KINDS = {
    int: "bigint", float: "number", Decimal: "number", str: "text",
    date: "date", datetime: "timestamp",
}  # fmt: skip


class Backend:
    name = "generic"
    package = "its package"  # which holds the driver
    message_place = "its own client will show it"
    may_ignore_case = True
    compares_timestamps_with_dates = False  # BigQuery does not
    uses_indexes = True
    list_length: int | None = 1_000  # Oracle's limit
    people_at_once = 1_000

    # Connections

    def driver_url(self, url: sa.URL) -> sa.URL:
        return url

    def connect(self, url: sa.URL, seconds: float, dialect: Any, *given: Any, **keys: Any) -> Any:
        """Return the driver's connection. `given` and `keys` are SQLAlchemy's arguments for it."""
        connection = dialect.connect(*given, **keys)
        if dialect.driver == "pyodbc":
            connection.timeout = math.ceil(seconds)
        return connection

    def begin(self, connection: sa.Connection, seconds: float) -> None:
        """Make the transaction one read-only snapshot, with a time limit on each statement."""

    def finish(self, driver: Any) -> None:
        """Raise SourceError if what was read was not one snapshot."""

    def time_limit(self, driver: Any, seconds: float) -> AbstractContextManager[Any]:
        if getattr(driver, "closed", False):
            return nullcontext()
        return socket_deadline(driver, seconds + GRACE_SECONDS)

    def is_folder(self, driver: Any) -> bool:
        return False

    def columns(self, snapshot: Snapshot, statement: Any) -> list[pa.Array]:
        """Return the result as text, without a Python object for each value where that can be."""
        parts = [[column_of([])] for _ in statement.selected_columns]
        for batch in snapshot.connection.execute(statement).partitions(_BATCH_ROWS):
            for part, values in zip(parts, zip(*batch, strict=True), strict=True):
                part.append(column_of(values))
        return [pa.concat_arrays(part) for part in parts]

    def one_value(self, query: str) -> str:
        """Return a user's query for a date, in a form whose answer the driver can hand over."""
        return query

    # Errors

    def is_mistake(self, error: BaseException) -> bool:
        """Whether a name, the syntax or a file is wrong, and the database is in order."""
        if state := getattr(error, "sqlstate", None):
            return bool(state.startswith(("42", "3F", "0A")) and state != "42501")
        return type(error).__name__ == "ProgrammingError" or str(error).startswith("ORA-009")

    def safe_words(self, error: BaseException) -> str | None:
        """Return the message, if it is of a kind that is known to hold no data."""
        return None

    def error_name(self, error: BaseException) -> str:
        state = getattr(error, "sqlstate", None)
        return type(error).__name__ + (f", SQLSTATE {state}" if state else "")

    # Columns

    def typed(
        self, relation: Relation, described: Mapping[str, Any], snapshot: Snapshot
    ) -> Relation:
        """Return the relation with each column's kind, given the driver's descriptions."""
        kinds = dict.fromkeys(described, "other")
        # Drivers agree on no type codes, so one value is asked for.
        for name in ("person_id", "code", *_DATES):
            if name in kinds:
                query = sa.select(relation[name]).where(relation[name].is_not(None)).limit(1)
                for (value,) in snapshot.rows(query, relation.reading):
                    kinds[name] = _KINDS.get(type(value), "other")
        return replace(relation, kinds=kinds)

    def number_text(self, relation: Relation, column: str) -> Column:
        """Return a column of the kind "number" so that 12.00 is fetched as 12."""
        return relation[column]

    def whole_as_integer(self, value: Column) -> Column:
        """Where each value has its own type, make 12.0 an integer."""
        return value

    def case_sensitive(self, value: Column) -> Column:
        return value

    def trimmed(self, text: Column) -> Column:
        return sa.func.ltrim(sa.func.rtrim(text))

    def is_partial_date(self, day: Column) -> Condition | None:
        """Return the condition for a partial date; None where dates are always whole."""
        return None

    def row_number(self, dialect: Any) -> Column | None:
        """Return a row's number in the order of a plain SELECT, if the database has one."""
        return None

    def random(self) -> Column | None:
        """Return a random number from 0 to 1, for which each database has its own function."""
        return None

    # Conditions

    def among(self, column: Column, values: Sequence[Any]) -> Condition:
        length = self.list_length or max(len(values), 1)
        parts = (list(values[start : start + length]) for start in range(0, len(values), length))
        lists = (column.in_(written(part, portably=bool(self.list_length))) for part in parts)
        return sa.or_(sa.false(), *lists)

    def or_number(self, matches: Condition, value: Column, numbers: Sequence[int]) -> Condition:
        """Where each value has its own type, let 12.0 match 12 too."""
        return matches

    def by_code_index(
        self, relation: Relation, matches: Condition, exact: list[str], prefixes: list[str]
    ) -> Condition:
        """Return `matches`, of trimmed codes, in a form that an index on the code can serve."""
        return matches

    def of_people(
        self, relation: Relation, column: Column, ids: pa.Array, snapshot: Snapshot
    ) -> Iterator[Condition]:
        values, kind = ids.to_pylist(), relation.kinds["person_id"]
        if kind in (*INTEGER_BITS, "number") and not any("." in value for value in values):
            values = [int(value) for value in values]
        for start in range(0, len(values), self.people_at_once):
            yield self.among_people(relation, column, values[start : start + self.people_at_once])

    def among_people(self, relation: Relation, column: Column, ids: list[Any]) -> Condition:
        return self.among(column, ids)

    def planned_without(
        self, method: str, snapshot: Snapshot, doing: str
    ) -> AbstractContextManager[Any]:
        """Return a context in which the planner avoids a method, by PostgreSQL's name for it."""
        return nullcontext()

    def finding_people(self, relation: Relation, snapshot: Snapshot) -> AbstractContextManager[Any]:
        """Return the context in which a table's rows are fetched with `of_people`."""
        return nullcontext()

    def among_selected(
        self, relation: Relation, people: sa.Select[Any], snapshot: Snapshot
    ) -> Condition:
        """Return the condition for the rows of the people whom a subquery selects."""
        return relation["person_id"].in_(people)

    # Large tables

    def sample(self, relation: Relation, share: float) -> Relation:
        """Return that share of the rows, and the same ones in every query."""
        return relation

    def share_to_read(self, relation: Relation, snapshot: Snapshot) -> float:
        """Return the share of rows to sample: 1 for a table that is small or cannot be sampled."""
        return 1.0

    def codes_by_index(self, relation: Relation, snapshot: Snapshot) -> pa.Array | None:
        """Return every distinct code, if that takes no pass through the table."""
        return None

    def behind_query(
        self, relation: Relation, columns: Sequence[str], snapshot: Snapshot
    ) -> tuple[Stored, list[str]] | None:
        """Return the table that holds the first column, and its names for those that it holds."""
        return None

    def scans_for(self, relation: Relation, column: str, snapshot: Snapshot) -> bool:
        """Whether it is known to go through a whole table to find one value."""
        return False

    def prefix_operators(self, kind: str) -> str:
        """Return what follows a column in CREATE INDEX, if the index is to serve prefixes."""
        return ""

    def index_lengths(self, stored: Stored, columns: Sequence[str], inspector: Any) -> list[str]:
        return [""] * len(columns)

    def indexed_columns(self, stored: Stored, inspector: Any) -> dict[str, bool]:
        """Return the first column of each index, and whether it can serve prefixes."""
        schema, table = stored
        indexes = [
            inspector.get_pk_constraint(table, schema)["constrained_columns"],
            *(index["column_names"] for index in inspector.get_indexes(table, schema)),
            *(each["column_names"] for each in inspector.get_unique_constraints(table, schema)),
        ]
        return {str(columns[0]).lower(): True for columns in indexes if columns}


class KnownBackend(Backend):
    """A database that the tests run, and that is made to compare texts exactly."""

    may_ignore_case = False
    compares_timestamps_with_dates = True
    list_length = None

    def trimmed(self, text: Column) -> Column:
        return sa.func.trim(text)

    def row_number(self, dialect: Any) -> Column | None:
        return sa.func.row_number().over()

    def random(self) -> Column | None:
        return sa.func.random()


class Oracle(Backend):
    def begin(self, connection: sa.Connection, seconds: float) -> None:
        connection.exec_driver_sql("SET TRANSACTION READ ONLY").close()


class SqlServer(Backend):
    def begin(self, connection: sa.Connection, seconds: float) -> None:
        connection.exec_driver_sql(
            "IF (SELECT snapshot_isolation_state FROM sys.databases WHERE name = DB_NAME()) = 1 "
            "SET TRANSACTION ISOLATION LEVEL SNAPSHOT"
        ).close()
        # The transaction that asked is not a snapshot, and cannot become one (error 3951).
        connection.commit()


def index_ranges(starts: set[str]) -> list[str]:
    """Return these beginnings and a space, shortened until there are few enough."""
    starts = {" ", *starts}
    while len(starts) > _MAX_INDEX_RANGES:
        longest = max(map(len, starts))
        starts = {start[: longest - 1] for start in starts}
    return sorted(starts)


def padded_ranges(exact: list[str], prefixes: list[str]) -> list[str]:
    """Return the index ranges in which a padded or longer form of these codes can lie."""
    return index_ranges({*(f"{code} " for code in exact), *prefixes})


def begins_with(text: Column, starts: list[str]) -> Condition:
    escaped = (start.translate({ord(mark): f"/{mark}" for mark in "/%_"}) for start in starts)
    return sa.or_(*(text.like(f"{start}%", escape="/") for start in escaped))


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def is_from(error: BaseException, *packages: str) -> bool:
    return type(error).__module__.lstrip("_").startswith(packages)
