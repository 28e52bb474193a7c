"""What every job works with: the configuration, the store and the clock."""

import getpass
import hashlib
import threading
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import URL, Connection

from jobs import logs
from surveillance.compute import Progress, no_progress
from surveillance.errors import InputError
from surveillance.protocol.series import Series
from surveillance.reporting.repeats import condensed
from surveillance.settings.configuration import AnySeries, Configuration, load_configuration
from surveillance.settings.locations import shown_url
from surveillance.settings.web import is_loopback
from surveillance.store import daemons, monitors, outbox, registration, revisions
from surveillance.store.audit_log import AuditEntry
from surveillance.store.daemons import Presence
from surveillance.store.database import Store
from surveillance.store.outbox import Notice
from surveillance.store.records import SeriesRecord
from surveillance.store.registration import RegistrationPlan

if TYPE_CHECKING:
    from surveillance.series.kind import Context


def utc_now() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class Service:
    configuration: Configuration
    store: Store
    now: Callable[[], datetime] = utc_now
    as_of: date | None = None
    progress: Progress = no_progress
    stopping: threading.Event = field(default_factory=threading.Event)
    # Why a configured monitor is not run, by name. Registration fills it in.
    refused: dict[str, str] = field(default_factory=dict)

    def today(self) -> date:
        return self.as_of or self.now().astimezone(UTC).date()

    def plan(self, connection: Connection, daemon: Presence | None = None) -> RegistrationPlan:
        rows, running = monitors.monitor_rows(connection), daemons.running(connection, but=daemon)
        return registration.plan_for(rows, self.configuration.series, self.today(), running)

    def register(
        self,
        file: Path | None = None,
        daemon: Presence | None = None,
        vet: Callable[[RegistrationPlan], None] | None = None,
    ) -> RegistrationPlan:
        """Update the store's monitors to match the configuration, except for those refused.

        If `vet` raises, nothing changes. A daemon leaves for later what another is running.
        """
        revisions.prepare(self.store)
        configured = self.configuration.series_by_name
        origin = f"`surveil {'run' if daemon else 'once'}`" + (f" with {file}" if file else "")
        audit = AuditEntry(login() or "surveil", f"From {origin}.", self.now())
        with self.store.writing("monitors") as connection:
            plan = self.plan(connection, daemon)
            (vet or self.refuse_if_nothing_runs)(plan)
            if not daemon:
                plan.refuse_if_blocked()
            rows = monitors.monitor_rows(connection)
            registration.carry_out(connection, plan, rows, configured, audit, self.today())
            outbox.add_notices(connection, list(self._refusal_notices(plan)), audit.at)
            if daemon:
                daemons.announce(connection, daemon, self.runs(plan.refused))
        # Updated in place and never cleared, as other threads read it.
        self.refused.update(plan.refused)
        for name in self.refused.keys() - plan.refused.keys():
            del self.refused[name]
        for change in plan.changes:
            note = logs.warning if change.action in ("retired", "replaced") else logs.info
            note(f"monitor {change.action}", monitor=change.name, version=change.version)
        return plan

    def runs(self, refused: Container[str]) -> list[Series]:
        """Return the configured series that were not refused."""
        return [one for one in self.configuration.series if one.name not in refused]

    def in_force(self, configured: Iterable[AnySeries]) -> list[tuple[AnySeries, SeriesRecord]]:
        """Return those of these series that are registered and active, with their rows."""
        with self.store.reading() as connection:
            revisions.require_current(self.store, revisions.stored_revision(connection) or "base")
            rows = {(row.name, row.version): row for row in monitors.monitor_rows(connection)}
        return [
            (series, row)
            for series in configured
            if (row := rows.get((series.name, series.version)))
            if not row.retired_at and series.name not in self.refused
        ]

    @contextmanager
    def context(self) -> Iterator["Context"]:
        """Yield the context for the kinds of series. The source is not touched until needed."""
        # Imported late, so that a command that only reads the store starts quickly.
        from surveillance.series.kind import Context
        from surveillance.sources import open_source

        with closing(open_source(self.configuration.source)) as source:
            yield Context(
                self.configuration, self.store, source, self.today(), self.now, self.progress
            )

    def refuse_if_nothing_runs(self, plan: RegistrationPlan) -> None:
        if 0 < len(plan.refused) == len(self.configuration.series):
            raise InputError("\n".join(condensed(plan.refused.values())))

    def _refusal_notices(self, plan: RegistrationPlan) -> Iterator[Notice]:
        """Yield a notice for each refused monitor, once a month for as long as it is refused."""
        for name, reason in plan.refused.items():
            if name not in plan.run_elsewhere:
                operators = self.configuration.operators_of(self.configuration.series_by_name[name])
                occasion = f"{self.now():%Y-%m}/{hashlib.sha256(reason.encode()).hexdigest()[:16]}"
                yield Notice("refused", None, occasion, operators, {"name": name, "reason": reason})


def shared_database_warnings(configuration: Configuration) -> list[str]:
    source, store = configuration.source.url, configuration.store_url
    if not source or not is_same_database(source, store):
        return []
    return [
        f"the store is in the source's own database ({shown_url(store)}), so the service writes "
        "where it should only read, and reloading the source could erase the record; give [store] "
        "a database of its own"
    ]


def is_same_database(one: URL, other: URL) -> bool:
    return _database(one) == _database(other)


def _database(url: URL) -> tuple[object, ...]:
    if url.get_backend_name() == "sqlite":
        return (Path((url.database or "").removeprefix("file:")).resolve(),)
    host = (url.host or "localhost").lower()
    server = "localhost" if is_loopback(host) else host, url.port or url.query.get("port") or 5432
    return url.get_backend_name(), *map(str, server), url.database or url.username


def login() -> str | None:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # the last on Windows, without USERNAME
        return None


def open_store(configuration: Configuration) -> Store:
    return Store(configuration.store_url, configuration.store.timeout_seconds)


@contextmanager
def open_service(path: Path) -> Iterator[Service]:
    """Open the service for a command. An empty store is set up, and an outdated one refused."""
    configuration = load_configuration(path)
    with closing(open_store(configuration)) as store:
        revisions.prepare(store)
        yield Service(configuration, store)
