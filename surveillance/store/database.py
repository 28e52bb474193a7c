"""Connections to the store: one short transaction at a time, each with a time limit."""

import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from surveillance.deadline import socket_deadline
from surveillance.errors import InputError, StoreError
from surveillance.settings.locations import shown_url


class Store:
    def __init__(self, url: URL, timeout_seconds: float = 30) -> None:
        self.url, self.place, self._timeout = url, shown_url(url), timeout_seconds
        self.is_sqlite = url.get_backend_name() == "sqlite"
        if self.is_sqlite and (url.database or ":memory:") != ":memory:":
            self._engine = _sqlite_engine(url, timeout_seconds)
        elif url.drivername == "postgresql+psycopg":
            self._engine = _postgresql_engine(url, timeout_seconds)
        else:
            raise InputError(f"the store must be on postgresql:// or a SQLite file: {self.place}")

    def reading(self, seconds: float | None = None) -> AbstractContextManager[Connection]:
        """Open a read-only transaction on one consistent snapshot."""
        begin = "BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        return self._transaction(begin, seconds or self._timeout)

    @contextmanager
    def writing(
        self, lock: str | None = None, seconds: float | None = None
    ) -> Iterator[Connection]:
        """Open a transaction. Writers that name the same `lock` take turns; on SQLite all do."""
        begin = "BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN ISOLATION LEVEL READ COMMITTED"
        with self._transaction(begin, seconds or self._timeout) as connection:
            if lock:
                take_turn(connection, lock)
            yield connection

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _transaction(self, begin: str, seconds: float) -> Iterator[Connection]:
        if not self.is_sqlite:
            # Local to the transaction, as PgBouncer needs. The second limit frees the locks of a
            # daemon that froze while it held them.
            for limit in ("statement_timeout", "idle_in_transaction_session_timeout"):
                begin += f"; SET LOCAL {limit} = {round(seconds * 1000)}"
        for may_retry in (True, False):
            expired = None
            try:
                with (
                    self._engine.connect() as connection,
                    socket_deadline(
                        connection.connection.driver_connection, 2 * seconds
                    ) as expired,
                ):
                    connection.exec_driver_sql(begin)
                    may_retry = False
                    try:
                        yield connection
                    except BaseException:
                        with suppress(SQLAlchemyError):
                            connection.rollback()
                        raise
                    connection.commit()
                return
            except (SQLAlchemyError, sqlite3.Error) as error:
                timed_out = expired is not None and expired.is_set()
                # A pooled connection may have died while idle, which a new one fixes.
                stale = isinstance(error, DBAPIError) and error.connection_invalidated
                if not (may_retry and stale) or timed_out:
                    cause = f"no answer in {2 * seconds:g} seconds" if timed_out else _cause(error)
                    raise StoreError(f"the store ({self.place}) failed: {cause}") from None


def take_turn(connection: Connection, lock: str) -> None:
    """Hold a named lock to the end of a writing transaction."""
    if connection.dialect.name != "sqlite":
        number = zlib.crc32(f"surveil {lock}".encode())
        connection.execute(select(func.pg_advisory_xact_lock(number)))


def store_time(connection: Connection) -> datetime:
    """Return the store's time, on which leases run since the clocks of replicas may differ."""
    if connection.dialect.name == "sqlite":
        return datetime.now(UTC)
    return connection.execute(select(func.clock_timestamp())).scalar_one()


def insert_into(connection: Connection, table: Table) -> Any:
    """Return an INSERT that supports ON CONFLICT."""
    dialect: Any = sqlite if connection.dialect.name == "sqlite" else postgresql
    return dialect.insert(table)


def upsert(connection: Connection, table: Table, row: dict[str, Any]) -> None:
    statement = insert_into(connection, table).values(row)
    connection.execute(statement.on_conflict_do_update(index_elements=table.primary_key, set_=row))


def _cause(error: Exception) -> str:
    return str(getattr(error, "orig", None) or error).partition("\n")[0]


def _postgresql_engine(url: URL, timeout: float) -> Engine:
    # The driver sends no BEGIN of its own, and prepares nothing that a pooler would lose.
    options: dict[str, Any] = {"autocommit": True, "prepare_threshold": None}
    defaults = {"connect_timeout": max(2, round(timeout)), "application_name": "surveil"}
    options.update({name: value for name, value in defaults.items() if name not in url.query})
    return create_engine(url, connect_args=options, pool_size=4, hide_parameters=True)


def _sqlite_engine(url: URL, timeout: float) -> Engine:
    engine = create_engine(
        url, connect_args={"timeout": timeout, "isolation_level": None}, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA foreign_keys = ON")
        # Switching to WAL does not wait for other processes as other statements do.
        give_up = time.monotonic() + timeout
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > give_up:
                    raise
                time.sleep(0.02)

    return engine
