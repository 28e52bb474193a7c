"""Move a store to another database, and warn of an old store that would be left behind."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from jobs.service import Service, is_same_database
from jobs.verify import verify_series
from surveillance.errors import InputError, StoreError, SurveilError
from surveillance.series.agreement import Mismatch
from surveillance.store import copying, daemons, monitors, revisions
from surveillance.store.database import Store
from surveillance.store.records import SeriesRecord

_MOVE_SECONDS = 24 * 3600


def move_store(service: Service, target: Store) -> tuple[dict[str, int], list[SeriesRecord]]:
    """Copy the store, and return its row counts by table and the series verified in the copy.

    The original is only read. The copy is one transaction, which commits once it has verified.
    """
    original = service.store
    if is_same_database(original.url, target.url):
        raise InputError(f"--to names the store itself ({target.place}); name an empty database")
    if not _holds_series(original):
        raise InputError(
            f"the store ({original.place}) holds nothing to move. The configuration must still "
            "name the old store, and --to the new one"
        )
    with original.reading(_MOVE_SECONDS) as connection:
        revisions.require_current(original, revisions.stored_revision(connection) or "base")
        for daemon in daemons.running(connection).values():
            raise InputError(f"{daemons.described(daemon)} is using the store; stop it first")
        contents = copying.contents(connection)

    with target.writing("migration", _MOVE_SECONDS) as copy:
        if copying.is_empty(copy):
            revisions.upgrade(copy)
            copying.copy_everything(original, copy, _MOVE_SECONDS)
        # A move that was killed just after its commit has left an exact copy, which will do.
        elif not _is_current(copy) or copying.contents(copy) != contents:
            raise InputError(f"{target.place} is not empty, and was left as it is; name another")
        verified = list(_verified(replace(service, store=_Uncommitted(target, copy))))
        with original.reading(_MOVE_SECONDS) as connection:
            if copying.contents(connection) != contents:
                raise SurveilError(
                    "the store was written to during the move, so no copy was kept. Stop whatever "
                    "uses it, and run this again"
                )
        copied = copying.contents(copy)
        if differing := [name for name in contents if contents[name] != copied[name]]:
            raise SurveilError(f"the copy of {', '.join(differing)} differs, so none was kept")
    return {name: table.rows for name, table in contents.items()}, verified


class _Uncommitted(Store):
    """A store that reads within a transaction that is still open."""

    def __init__(self, store: Store, connection: Connection) -> None:
        vars(self).update(vars(store))
        self._connection = connection

    def reading(self, seconds: float | None = None) -> AbstractContextManager[Connection]:
        return nullcontext(self._connection)


def _verified(service: Service) -> Iterator[SeriesRecord]:
    with service.store.reading() as connection:
        rows = monitors.monitor_rows(connection)
    with service.progress("Verifying", len(rows)) as advance, service.context() as context:
        for row in rows:
            try:
                yield verify_series(context, row.id)
            except Mismatch as found:
                raise SurveilError(
                    f"the copy does not verify, so none was kept: {found}. To see whether the "
                    "store itself does, run `surveil verify`"
                ) from None
            advance(1)


def _is_current(connection: Connection) -> bool:
    return revisions.stored_revision(connection) == revisions.CURRENT


def _holds_series(store: Store) -> bool:
    if store.is_sqlite and not Path(store.url.database or "").exists():
        return False
    with store.reading() as connection:
        return copying.has_series(connection)


def old_store_warnings(service: Service) -> list[str]:
    """Warn if the configured store has no record yet, while a SQLite store nearby has one."""
    store, folders = service.store, {service.configuration.folder}
    own = Path(store.url.database or "") if store.is_sqlite else None
    folders |= {own.parent} if own else set()
    patterns = ("*.sqlite", "*.sqlite3", "*.db")
    files = {file for folder in folders for one in patterns for file in folder.glob(one)} - {own}
    old = [file for file in sorted(files) if _is_used_store(file)]
    try:
        if not old or _holds_series(store):
            return []
    except StoreError:
        return []  # what the caller does next fails likewise, and reports it
    return [
        f"the store ({store.place}) is new, but {file} holds an earlier record. A new store has "
        "none of its verdicts, and sends old signals again. To keep them, point [store] back at "
        "that file, and run `surveil migrate --to URL` with an empty database"
        for file in old
    ]


def _is_used_store(file: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as db:
            return bool(db.execute("SELECT 1 FROM monitor_status, chain LIMIT 1").fetchone())
    except sqlite3.Error:
        return False
