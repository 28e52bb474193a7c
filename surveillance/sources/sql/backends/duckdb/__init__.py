from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.dialects import registry

from surveillance.errors import SourceError as SourceError
from surveillance.settings.locations import shown_url as shown_url
from surveillance.sources.sql.backends import postgres_sampling as postgres_sampling
from surveillance.sources.sql.backends.duckdb.columns import (
    ROUNDED_IDENTIFIER,
    cleaned,
    file_identifier,
)
from surveillance.sources.sql.backends.portable import CONNECT_SECONDS as CONNECT_SECONDS
from surveillance.sources.sql.backends.portable import GRACE_SECONDS as GRACE_SECONDS
from surveillance.sources.sql.backends.portable import LOCK_SECONDS as LOCK_SECONDS
from surveillance.sources.sql.backends.portable import Backend as Backend
from surveillance.sources.sql.backends.portable import KnownBackend, first_line
from surveillance.sources.sql.backends.portable import begins_with as begins_with
from surveillance.sources.sql.backends.portable import index_ranges as index_ranges
from surveillance.sources.sql.backends.portable import is_from as is_from
from surveillance.sources.sql.backends.portable import padded_ranges as padded_ranges
from surveillance.sources.sql.backends.postgres_copy import copy_columns as copy_columns
from surveillance.sources.sql.filters import integers as integers
from surveillance.sources.sql.relations import INTEGER_BITS, Column, Condition, Relation
from surveillance.sources.sql.relations import Stored as Stored
from surveillance.sources.sql.relations import quoted as quoted

if TYPE_CHECKING:
    from surveillance.sources.sql.database import Snapshot

_MISTAKES = ("BinderException", "CatalogException", "ParserException")
_STATES = ("IOException", "OutOfMemoryException", "TransactionException")
_BAD_FILE = re.compile(
    r"(No magic bytes|File '.*' too small|Failed to read file \".*\": schema mismatch).*"
)

registry.register("duckdb.surveil", f"{__name__}.dialect", "DuckDialect")


class DuckDB(KnownBackend):
    name = "duckdb"
    package = "sccs-surveillance with the extra [duckdb]"
    uses_indexes = False  # it scans columns

    def driver_url(self, url: sa.URL) -> sa.URL:
        return url.set(drivername="duckdb+surveil")

    def connect(self, url: sa.URL, seconds: float, dialect: Any, *given: Any, **keys: Any) -> Any:
        from surveillance.sources.sql.backends.duckdb.session import Session

        return Session(url)

    def finish(self, driver: Any) -> None:
        if driver.folder:
            driver.folder.require_unchanged()

    def time_limit(self, driver: Any, seconds: float) -> AbstractContextManager[Any]:
        return driver.interrupted_after(seconds)

    def is_folder(self, driver: Any) -> bool:
        return bool(driver.folder)

    def columns(self, snapshot: Snapshot, statement: Any) -> list[pa.Array]:
        return snapshot.driver.columns(str(statement.compile(snapshot.connection)))

    def one_value(self, query: str) -> str:
        """Cast the answer to text, as the driver cannot return 'infinity' or a zoned time."""
        return f"SELECT CAST(#1 AS VARCHAR) FROM ({query}\n)"

    def is_mistake(self, error: BaseException) -> bool:
        return type(error).__name__ in _MISTAKES or bool(_bad_file(str(error)))

    def safe_words(self, error: BaseException) -> str | None:
        if type(error).__name__ in _MISTAKES:  # the lines before the statement name others
            return " ".join(str(error).partition("\nLINE ")[0].split())
        return _bad_file(str(error)) or (
            first_line(error) if type(error).__name__ in _STATES else None
        )

    def typed(
        self, relation: Relation, described: Mapping[str, Any], snapshot: Snapshot
    ) -> Relation:
        columns, kinds, in_a_folder = {}, {}, snapshot.is_folder
        for name, column in described.items():
            columns[name], kinds[name] = cleaned(relation.stored(name), str(column[1]), in_a_folder)
        if in_a_folder and kinds.get("person_id") == "text":
            columns["person_id"] = file_identifier(columns["person_id"])
        return replace(relation, cleaned=columns, kinds=kinds)

    def of_people(
        self, relation: Relation, column: Column, ids: pa.Array, snapshot: Snapshot
    ) -> Iterator[Condition]:
        shape = '["BIGINT"]' if relation.kinds["person_id"] in INTEGER_BITS else '["VARCHAR"]'
        items = sa.func.from_json(json.dumps(ids.to_pylist()), shape)
        yield column.in_(sa.select(sa.func.unnest(items)))


def _bad_file(message: str) -> str | None:
    if ROUNDED_IDENTIFIER in message:
        return ROUNDED_IDENTIFIER
    if line := re.search(r"CSV Error on Line: (\d+)", message):
        file = re.findall(r"^ *file = (.*)", message, re.MULTILINE) or ["a file"]
        problem = "is not UTF-8" if "Invalid unicode" in message else "does not fit the header"
        return f"{file[-1]}, line {line[1]}, {problem}; correct it"
    if "CSV Parser state machine" in message:
        return "a text file mixes line endings or has a stray quote; correct it, or use `files`"
    damaged = _BAD_FILE.search(message.partition("\n")[0])
    return damaged[0] if damaged else None
