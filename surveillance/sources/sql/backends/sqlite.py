"""SQLite, in which each value has its own type."""

from __future__ import annotations

import json
import os
import re
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import pyarrow as pa
import sqlalchemy as sa

from surveillance.errors import SourceError
from surveillance.settings.locations import shown_url
from surveillance.sources.sql.backends.portable import (
    LOCK_SECONDS,
    KnownBackend,
    first_line,
    padded_ranges,
)
from surveillance.sources.sql.filters import integers
from surveillance.sources.sql.relations import (
    Column,
    Condition,
    Relation,
)

if TYPE_CHECKING:
    from surveillance.sources.sql.database import Snapshot

_SAFE_MESSAGES = (
    "no such|near |database|unable to open|file is not|disk |attempt to write|incomplete input|"
    "ambiguous column|unrecognized token|wrong number|misuse of|interrupted|too many|SELECTs"
)


def read_only_uri(path: PurePath) -> str:
    """Return a read-only URI. SQLite takes no host, so a Windows share's goes into the path."""
    written = quote(os.fsencode(path.as_posix()), "/:")
    return f"file://{written if written.startswith('/') else '/' + written}?mode=ro"


class SQLite(KnownBackend):
    name = "sqlite"

    def connect(self, url: sa.URL, seconds: float, dialect: Any, *given: Any, **keys: Any) -> Any:
        path = Path((url.database or "").removeprefix("file:"))
        if not path.is_file():
            raise SourceError(f"the source, {shown_url(url)}, does not exist; check source.url")
        uri, timeout = read_only_uri(path.absolute()), min(seconds, LOCK_SECONDS)
        return sqlite3.connect(uri, uri=True, timeout=timeout, isolation_level=None)

    def begin(self, connection: sa.Connection, seconds: float) -> None:
        connection.exec_driver_sql("BEGIN").close()

    def time_limit(self, driver: Any, seconds: float) -> AbstractContextManager[Any]:
        end = time.monotonic() + seconds
        driver.set_progress_handler(lambda: time.monotonic() > end, 100_000)
        return nullcontext()

    def is_mistake(self, error: BaseException) -> bool:
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR

    def safe_words(self, error: BaseException) -> str | None:
        is_safe = isinstance(error, sqlite3.Error) and re.match(_SAFE_MESSAGES, str(error))
        return first_line(error) if is_safe else None

    def typed(
        self, relation: Relation, described: Mapping[str, Any], snapshot: Snapshot
    ) -> Relation:
        return replace(relation, kinds=dict.fromkeys(described, "any"))

    def whole_as_integer(self, value: Column) -> Column:
        whole = sa.cast(value, sa.Integer)
        return sa.case(((sa.func.typeof(value) == "real") & (value == whole), whole), else_=value)

    def case_sensitive(self, value: Column) -> Column:
        return value.collate("BINARY")

    def random(self) -> Column | None:
        return sa.func.random(type_=sa.Float) / 2.0**64 + 0.5

    def or_number(self, matches: Condition, value: Column, numbers: Sequence[int]) -> Condition:
        return matches | ((sa.func.typeof(value) == "real") & self.among(value, numbers))

    def by_code_index(
        self, relation: Relation, matches: Condition, exact: list[str], prefixes: list[str]
    ) -> Condition:
        text, starts = relation.text("code"), padded_ranges(exact, prefixes)
        ranges: list[Condition] = [text.between(start, f"{start}\U0010ffff") for start in starts]
        if any(re.match(r"[-\d]|$", start) for start in (*exact, *prefixes)):
            ranges.append(text < "")  # numbers sort before all text
        return matches & sa.or_(self.among(text, exact), *ranges)

    def of_people(
        self, relation: Relation, column: Column, ids: pa.Array, snapshot: Snapshot
    ) -> Iterator[Condition]:
        # A column without a declared type holds 12 and '12' as different values.
        listed = json.dumps([*ids.to_pylist(), *map(int, integers(ids, 63).to_pylist())])
        yield column.in_(sa.select(sa.column("value")).select_from(sa.func.json_each(listed)))

    def scans_for(self, relation: Relation, column: str, snapshot: Snapshot) -> bool:
        query = relation.select(relation[column]).where(
            relation[column] == sa.literal_column("'1'")
        )
        with snapshot.guarded(relation.reading):
            plan = f"EXPLAIN QUERY PLAN {query.compile(snapshot.connection)}"
            return any(
                step[-1].startswith("SCAN") for step in snapshot.connection.exec_driver_sql(plan)
            )
