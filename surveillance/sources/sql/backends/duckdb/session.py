"""A DuckDB connection that only reads, in the form that SQLAlchemy expects of a driver."""

import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
from sqlalchemy import URL

from surveillance.errors import SourceError
from surveillance.settings.locations import shown_url
from surveillance.sources.sql.backends.duckdb.columns import identifier, literal
from surveillance.sources.sql.backends.duckdb.folder import Folder

_INTERRUPT_SECONDS = 0.05


class Session:
    def __init__(self, url: URL) -> None:
        if not url.database or url.database.startswith(":memory:"):
            path = None  # the user's queries name their files
        elif not (path := Path(url.database)).exists():
            raise SourceError(f"the source, {shown_url(url)}, does not exist; check source.url")
        self.folder = Folder(path) if path and path.is_dir() else None
        settings: dict[str, Any] = {
            "temp_directory": str(Path(_spill().name, uuid.uuid4().hex)),
            "autoinstall_known_extensions": False,
            **{name.lower(): value for name, value in url.query.items()},
        }
        zone = settings.pop("timezone", "UTC")  # else the machine's would decide some dates
        for name in ("access_mode", "read_only"):
            settings.pop(name, None)
        self._duck = duckdb.connect(":memory:", False, settings)
        try:
            self._duck.execute("SET enable_progress_bar = false")
            self._duck.execute(f"SET TimeZone = {literal(zone)}")
            # Opened directly, a path gives the instance that another thread still has of it, with
            # the old data if a new file has been renamed into place.
            if path and not self.folder:
                self._duck.execute(f"ATTACH {literal(path)} (READ_ONLY)")
                attached = "SELECT database_name FROM duckdb_databases() WHERE path IS NOT NULL"
                self._duck.execute(f"USE {identifier(self._duck.sql(attached).fetchall()[0][0])}")
        except BaseException:
            self._duck.close()
            raise

    def cursor(self) -> "_Cursor":
        return _Cursor(self._duck, self._prepare)

    def _prepare(self, statement: str) -> None:
        if self.folder:
            self.folder.make_views(statement, self._duck)

    def rollback(self) -> None:
        """Do nothing, as DuckDB lets nobody write to a file that is being read."""

    def close(self) -> None:
        self._duck.close()

    def columns(self, query: str) -> list[pa.Array]:
        self._prepare(query)
        table = self._duck.sql(
            f"SELECT CAST(COLUMNS(*) AS VARCHAR) FROM ({query})"
        ).to_arrow_table()
        return [column.cast(pa.string()).combine_chunks() for column in table.columns]

    @contextmanager
    def interrupted_after(self, seconds: float) -> Iterator[None]:
        done = threading.Event()

        def interrupt() -> None:
            done.wait(seconds)
            # One that falls between two statements is forgotten.
            while not done.wait(_INTERRUPT_SECONDS):
                self._duck.interrupt()

        watcher = threading.Thread(target=interrupt, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


class _Cursor:
    """A cursor on the same connection. DuckDB's own is another, out of an interrupt's reach."""

    def __init__(self, duck: duckdb.DuckDBPyConnection, prepare: Callable[[str], None]) -> None:
        self._duck, self._prepare = duck, prepare

    def __getattr__(self, name: str) -> Any:
        return getattr(self._duck, name)

    @property
    def description(self) -> list[tuple[Any, ...]]:
        """The result's columns, with types by name as SQLAlchemy hashes them."""
        return [(name, str(kind), *rest) for name, kind, *rest in self._duck.description]

    def execute(self, statement: str, _: Any = None) -> None:
        self._prepare(statement)
        self._duck.execute(statement)

    def close(self) -> None:
        pass


@cache
def _spill() -> tempfile.TemporaryDirectory[str]:
    """Make a private spill folder. DuckDB's own would lie beside the source, for all to read."""
    return tempfile.TemporaryDirectory(prefix="surveil-duckdb-", ignore_cleanup_errors=True)
