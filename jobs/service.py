"""What every job works with: the configuration, the store and the clock."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path

from jobs import logs
from surveillance.compute import Progress, no_progress
from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_LOOKS
from surveillance.settings.configuration import Configuration, load_configuration
from surveillance.store import monitors, revisions
from surveillance.store.database import Store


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

    def today(self) -> date:
        return self.as_of or self.now().astimezone(UTC).date()

    def register(self) -> list[str]:
        """Bring the store's monitors in line with the configuration, or refuse it whole.

        Returns the names of the monitors that this retires.
        """
        refuse_too_many_looks(self.configuration, self.today())
        revisions.prepare(self.store)
        with self.store.writing("monitors") as connection:
            configured = self.configuration.monitor
            retired = monitors.register(connection, configured, self.now(), self.today())
        for name in retired:
            logs.warning("monitor retired", monitor=name)
        return retired


def refuse_too_many_looks(configuration: Configuration, today: date) -> None:
    for monitor in configuration.monitor:
        if (due := monitor.calendar.looks_due(today)) > MAX_LOOKS:
            raise InputError(
                f"monitor {monitor.name!r} has {due:,} looks due, beyond the limit of "
                f"{MAX_LOOKS:,}; choose a later start or a longer interval"
            )


def open_store(configuration: Configuration) -> Store:
    return Store(configuration.store_url, configuration.store.timeout_seconds)


@contextmanager
def open_service(path: Path) -> Iterator[Service]:
    """For a command: the store is set up if empty, and in the current format."""
    configuration = load_configuration(path)
    with closing(open_store(configuration)) as store:
        revisions.prepare(store)
        yield Service(configuration, store)
