"""Make the dossier of every signal that lacks one."""

from contextlib import closing
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Row

from jobs import logs
from jobs.service import Service
from surveillance.compute import open_workers
from surveillance.protocol.monitor import Monitor
from surveillance.sources import open_source
from surveillance.store import concepts, dossiers, monitors

# An attempt that left no error is under way elsewhere or was killed. Making a dossier twice is
# harmless, so a few such attempts follow at once; more would suggest that it kills the process.
_PROMPT_ATTEMPTS = 3


def make_dossiers(service: Service) -> list[str]:
    """Return the errors. A dossier that failed is tried again later, and holds no alert back."""
    with service.store.reading() as connection:
        wanted = [row for row in dossiers.unmade(connection) if _is_due(row, service.now())]
    if not wanted:
        return []
    from jobs.dossiers.building import build_dossier
    from jobs.sites.dossiers import build_hub_dossier

    errors = []
    with (
        closing(open_source(service.configuration.source)) as source,
        open_workers(service.configuration.compute) as workers,
        service.progress("Making dossiers", len(wanted)) as advance,
    ):
        for dossier in wanted:
            if service.stopping.is_set():
                break
            with service.store.writing() as connection:
                if not dossiers.begin(connection, dossier, service.now()):
                    continue
                row = monitors.monitor_row(connection, dossier.monitor_id)
            try:
                monitor = named_monitor(service, row)
                last_day = monitor.calendar.interval(dossier.look).end
                if service.configuration.source.sites:
                    content = build_hub_dossier(service.store, row, dossier.look)
                else:
                    content = build_dossier(source, monitor, last_day, workers)
                with service.store.writing() as connection:
                    dossiers.finish(connection, dossier, content, service.now())
                logs.info("dossier made", monitor=row.name, look=dossier.look)
            except Exception as problem:
                message = logs.safe_message(problem)
                logs.error("dossier failed", monitor=row.name, look=dossier.look, error=message)
                errors.append(f"the dossier of {row.name!r} failed: {message}")
                with service.store.writing() as connection:
                    dossiers.fail(connection, dossier, message)
            advance(1)
    return errors


def named_monitor(service: Service, row: Row[Any]) -> Monitor:
    """The stored protocol, with its labels."""
    with service.store.reading() as connection:
        return concepts.with_names(
            connection, service.configuration.labelled(monitors.as_monitor(row))
        )


def _is_due(dossier: Row[Any], now: datetime) -> bool:
    if dossier.attempts < _PROMPT_ATTEMPTS and not dossier.error:
        return True
    return now >= dossier.attempted_at + timedelta(minutes=min(2 ** (dossier.attempts - 1), 360))
