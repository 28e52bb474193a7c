"""Read-only snapshots of a database, each statement under a time limit."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import Any

import pyarrow as pa
from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from surveillance.deadline import socket_deadline
from surveillance.errors import InputError, SourceError
from surveillance.settings.locations import shown_url
from surveillance.sources.sql.backends import backend_for
from surveillance.sources.sql.backends.portable import CONNECT_SECONDS, first_line


class Database:
    """A database that holds no connection between snapshots, and leaves no session state."""

    def __init__(self, url: URL, timeout_seconds: float) -> None:
        self.url, self.seconds = url, timeout_seconds
        self.backend, self.place = backend_for(url), shown_url(url)
        self._while_connecting = ExitStack()

    @cached_property
    def engine(self) -> Engine:
        url = self.backend.driver_url(self.url)
        try:
            engine = create_engine(url, poolclass=NullPool, hide_parameters=True)
        except (ImportError, ArgumentError) as error:
            raise InputError(
                f"source.url: no driver for {self.url.drivername} ({error}); "
                f"install {self.backend.package}"
            ) from None
        event.listen(engine, "do_connect", self._connect)
        return engine

    def _connect(self, dialect: Any, _: Any, arguments: Any, options: dict[str, Any]) -> Any:
        connection = self.backend.connect(self.url, self.seconds, dialect, *arguments, **options)
        # SQLAlchemy asks a new connection some questions of its own.
        seconds = min(self.seconds, CONNECT_SECONDS)
        self._while_connecting.enter_context(socket_deadline(connection, seconds))
        return connection

    def reason(self, error: BaseException, *, holds_no_data: bool) -> str:
        """Return a driver's error in words that hold no row value, SQL parameter or password."""
        text = self.backend.safe_words(error) or (first_line(error) if holds_no_data else None)
        if text is None:
            return (
                f"{self.backend.error_name(error)} (the database's message may quote data and is "
                f"withheld; {self.backend.message_place})"
            )
        keys = self.url.query.items()
        secrets = [v for k, v in keys if re.search("(?i)pass|pwd|odbc|token|secret", k)]
        for secret in filter(None, (self.url.password, *secrets)):
            text = re.sub(rf"(?<!\w){re.escape(str(secret))}(?!\w)", "***", text)
        return text

    @contextmanager
    def snapshot(self) -> Iterator["Snapshot"]:
        engine = self.engine
        try:
            with self._while_connecting:
                connection = engine.connect()
        except (SQLAlchemyError, engine.dialect.loaded_dbapi.Error, OSError) as error:
            why = self.reason(_original(error), holds_no_data=True)
            raise SourceError(f"the source, {self.place}, cannot be reached: {why}") from None
        snapshot = Snapshot(self, connection)
        try:
            with snapshot.guarded("starting a read-only transaction"):
                self.backend.begin(connection, self.seconds)
            yield snapshot
            with snapshot.guarded("ending the read"):
                self.backend.finish(snapshot.driver)
        except BaseException:
            connection.invalidate()  # it may be in mid-answer, or dead, so no rollback is tried
            raise
        finally:
            with suppress(SourceError), snapshot.guarded("closing"):
                connection.close()


class Snapshot:
    """One read-only transaction."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self.database, self.connection, self.backend = database, connection, database.backend
        self.driver: Any = connection.connection.driver_connection
        self.flavour, self.is_folder = self.backend.name, self.backend.is_folder(self.driver)

    @contextmanager
    def guarded(self, doing: str, *, empty: bool = False) -> Iterator[None]:
        """Limit the time of what is inside, and turn the driver's errors into ours.

        `empty` says that it asks for no rows, and holds no value of the source.
        """
        database = self.database
        end = time.monotonic() + database.seconds
        try:
            with self.backend.time_limit(self.driver, database.seconds):
                yield
        except (SQLAlchemyError, self.connection.dialect.loaded_dbapi.Error, OSError) as error:
            start = f"the source, {database.place}, failed while {doing}"
            if time.monotonic() >= end:
                raise SourceError(
                    f"{start}: timed out after {database.seconds:g} seconds; if it is only slow, "
                    "add the indexes that `surveil check` names or raise source.timeout_seconds"
                ) from None
            is_mistake = self.backend.is_mistake(_original(error))
            why = database.reason(_original(error), holds_no_data=empty and is_mistake)
            raise (InputError if is_mistake else SourceError)(f"{start}: {why}") from None

    def restart(self) -> None:
        """Roll back after a failed statement, only to find out what to tell the user."""
        with self.guarded("ending a failed transaction"):
            self.connection.rollback()

    def rows(self, statement: Any, doing: str) -> Sequence[Any]:
        with self.guarded(doing):
            return self.connection.execute(statement).all()

    def columns(self, statement: Any, doing: str) -> list[pa.Array]:
        """Fetch a statement's result as columns of text."""
        with self.guarded(doing):
            return self.backend.columns(self, statement)


def _original(error: BaseException) -> BaseException:
    return getattr(error, "orig", None) or error
