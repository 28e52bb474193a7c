"""Read-only snapshots of a database, each statement under a time limit."""

import math
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, Literal, cast
from urllib.parse import quote

import pyarrow as pa
from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event
from sqlalchemy.dialects import registry
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from surveillance.deadline import socket_deadline
from surveillance.errors import InputError, SourceError
from surveillance.settings.locations import shown_url
from surveillance.sources.sql import mariadb
from surveillance.sources.sql.failures import is_mistake_in_query, reason
from surveillance.sources.sql.postgres_copy import copy_columns
from surveillance.tabular.columns import column_of

Flavour = Literal["postgresql", "sqlite", "duckdb", "mariadb", "generic"]

_CONNECT_SECONDS = 15
_LOCK_SECONDS = 60
_GRACE_SECONDS = 1  # lets the server's own time-out, with its better message, come first
_BATCH_ROWS = 50_000

# Statements that make a transaction one snapshot, where SQLAlchemy has no name for it.
_SNAPSHOT_STATEMENTS = {
    "postgresql": ("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",),
    "sqlite": ("BEGIN",),
    "oracle": ("SET TRANSACTION READ ONLY",),
    "mssql": (
        "IF (SELECT snapshot_isolation_state FROM sys.databases WHERE name = DB_NAME()) = 1 "
        "SET TRANSACTION ISOLATION LEVEL SNAPSHOT",
    ),
}
_FLAVOURS: dict[str, Flavour] = {
    "sqlite": "sqlite",
    "duckdb": "duckdb",
    "mariadb": "mariadb",
    "mysql": "mariadb",
}

registry.register("duckdb.surveil", "surveillance.sources.sql.duckdb.dialect", "DuckDialect")


def flavour_of(url: URL) -> Flavour:
    if url.drivername == "postgresql+psycopg":
        return "postgresql"
    return _FLAVOURS.get(url.get_backend_name(), "generic")


def read_only_uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so a Windows share's goes into the path."""
    written = quote(os.fsencode(path.as_posix()), "/:")
    return f"file://{written if written.startswith('/') else '/' + written}?mode=ro"


class Database:
    """Holds no connection between snapshots, and leaves no state in a session."""

    def __init__(self, url: URL, timeout_seconds: float) -> None:
        self.url, self.seconds = url, timeout_seconds
        self.flavour, self.place = flavour_of(url), shown_url(url)
        self._while_connecting = ExitStack()

    @cached_property
    def engine(self) -> Engine:
        url, package = mariadb.with_driver(self.url), "its package"
        if self.flavour == "duckdb":
            url = url.set(drivername="duckdb+surveil")
        if url.drivername.endswith(("+surveil", "+pymysql")):
            package = f"sccs-surveillance with the extra [{self.flavour}]"
        try:
            engine = create_engine(url, poolclass=NullPool, hide_parameters=True)
        except (ImportError, ArgumentError) as error:
            raise InputError(
                f"source.url: no driver for {self.url.drivername} ({error}); install {package}"
            ) from None
        event.listen(engine, "do_connect", self._connect)
        return engine

    def _connect(self, dialect: Any, _: Any, arguments: Any, options: dict[str, Any]) -> Any:
        if dialect.name == "sqlite":
            return self._open_sqlite()
        if dialect.name == "duckdb":
            from surveillance.sources.sql.duckdb.session import Session

            return Session(self.url)
        seconds = min(self.seconds, _CONNECT_SECONDS)
        if dialect.driver in ("psycopg", "psycopg2", "pymysql", "mysqldb"):
            options.setdefault("connect_timeout", math.ceil(seconds))
        if dialect.driver in ("pymysql", "mysqldb"):
            options.setdefault("read_timeout", math.ceil(self.seconds + _GRACE_SECONDS))
            options["charset"] = "utf8mb4"  # any other turns some letters into question marks
        if dialect.driver == "psycopg":
            # A prepared statement outlives its transaction, which PgBouncer may not allow.
            options.update(prepare_threshold=None, client_encoding="utf8")
        connection = dialect.connect(*arguments, **options)
        if dialect.driver == "pyodbc":
            connection.timeout = math.ceil(self.seconds)
        # SQLAlchemy asks a new connection some questions of its own.
        self._while_connecting.enter_context(socket_deadline(connection, seconds))
        return connection

    def _open_sqlite(self) -> sqlite3.Connection:
        path = Path((self.url.database or "").removeprefix("file:"))
        if not path.is_file():
            raise SourceError(f"the source, {self.place}, does not exist; check source.url")
        return sqlite3.connect(
            read_only_uri(path.absolute()),
            uri=True,
            timeout=min(self.seconds, _LOCK_SECONDS),
            isolation_level=None,
        )

    @contextmanager
    def snapshot(self) -> Iterator["Snapshot"]:
        engine = self.engine
        try:
            with self._while_connecting:
                connection = engine.connect()
        except (SQLAlchemyError, engine.dialect.loaded_dbapi.Error, OSError) as error:
            why = reason(error, self.url, connecting=True)
            raise SourceError(f"the source, {self.place}, cannot be reached: {why}") from None
        snapshot = Snapshot(self, connection)
        try:
            snapshot.begin()
            yield snapshot
            if snapshot.folder:
                with snapshot.guarded("listing its files"):
                    snapshot.folder.require_unchanged()
        except BaseException:
            connection.invalidate()  # it may be in mid-answer, or dead, so no rollback is tried
            raise
        finally:
            with suppress(SourceError), snapshot.guarded("closing"):
                connection.close()


class Snapshot:
    """One read-only transaction."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self.database, self.connection, self.flavour = database, connection, database.flavour
        self._driver = cast(Any, connection.connection.driver_connection)
        self.folder: Any = self._driver.folder if self.flavour == "duckdb" else None

    def begin(self) -> None:
        dialect, seconds = self.connection.dialect, self.database.seconds
        statements = list(_SNAPSHOT_STATEMENTS.get(dialect.name, ()))
        if self.flavour == "mariadb":
            statements = mariadb.session_statements(dialect, seconds, min(seconds, _LOCK_SECONDS))
        if dialect.name == "postgresql":
            statements += [
                f"SET LOCAL statement_timeout = {math.ceil(1000 * seconds)}",
                f"SET LOCAL lock_timeout = {math.ceil(1000 * min(seconds, _LOCK_SECONDS))}",
                "SET LOCAL DateStyle = ISO",
            ]
        if self.flavour == "postgresql":
            # Compiling a long list of identifiers takes longer than running it.
            statements = ["; ".join([*statements, "SELECT set_config('jit', 'off', true)"])]
        with self.guarded("starting a read-only transaction"):
            for statement in statements:
                self.connection.exec_driver_sql(statement).close()
            if dialect.name == "mssql":
                # The transaction that asked is not a snapshot, and cannot become one (error 3951).
                self.connection.commit()

    @contextmanager
    def guarded(self, doing: str, *, empty: bool = False) -> Iterator[None]:
        """Limit the time of what is inside, and turn the driver's errors into ours.

        `empty` says that it asks for no rows, and holds no value of the source.
        """
        database = self.database
        end = time.monotonic() + database.seconds
        try:
            with ExitStack() as stack:
                if isinstance(self._driver, sqlite3.Connection):
                    self._driver.set_progress_handler(lambda: time.monotonic() > end, 100_000)
                elif self.flavour == "duckdb":
                    stack.enter_context(self._driver.interrupted_after(database.seconds))
                elif not getattr(self._driver, "closed", False):
                    limit = database.seconds + _GRACE_SECONDS
                    stack.enter_context(socket_deadline(self._driver, limit))
                yield
        except (SQLAlchemyError, self.connection.dialect.loaded_dbapi.Error, OSError) as error:
            start = f"the source, {database.place}, failed while {doing}"
            if time.monotonic() >= end:
                raise SourceError(
                    f"{start}: timed out after {database.seconds:g} seconds; if it is only slow, "
                    "add the indexes that `surveil check` names or raise source.timeout_seconds"
                ) from None
            kind = InputError if is_mistake_in_query(error) else SourceError
            raise kind(f"{start}: {reason(error, database.url, empty=empty)}") from None

    def rows(self, statement: Any, doing: str) -> Sequence[Any]:
        with self.guarded(doing):
            return self.connection.execute(statement).all()

    def columns(self, statement: Any, doing: str) -> list[pa.Array]:
        """The result as text, without a Python object for each value where the driver allows."""
        count = len(statement.selected_columns)
        with self.guarded(doing):
            if self.flavour == "postgresql":
                written = statement.compile(self.connection, compile_kwargs={"literal_binds": True})
                return copy_columns(self._driver, str(written).replace("%%", "%"), count)
            if self.flavour == "duckdb":
                return self._driver.columns(str(statement.compile(self.connection)))
            parts: list[list[pa.Array]] = [[column_of([])] for _ in range(count)]
            for batch in self.connection.execute(statement).partitions(_BATCH_ROWS):
                for part, values in zip(parts, zip(*batch, strict=True), strict=True):
                    part.append(column_of(values))
            return [pa.concat_arrays(part) for part in parts]
