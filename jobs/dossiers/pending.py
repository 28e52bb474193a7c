"""Make the dossier of every signal that lacks one."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Row

from jobs import logs
from jobs.service import Service
from surveillance.compute import no_progress
from surveillance.errors import safe_message
from surveillance.series.kinds import kind_of
from surveillance.store import dossiers, monitors

# An attempt that left no error is under way elsewhere or was killed. Making a dossier twice is
# harmless, so a few such attempts follow at once; more would suggest that it kills the process.
_PROMPT_ATTEMPTS = 3


def make_dossiers(service: Service) -> list[str]:
    """Make the missing dossiers and return the errors. A failure is retried, and holds no alert."""
    with service.store.reading() as connection:
        wanted = [row for row in dossiers.unmade(connection) if _is_due(row, service.now())]
    if not wanted:
        return []
    errors = []
    with service.context() as context, service.progress("Making dossiers", len(wanted)) as advance:
        quiet = replace(context, progress=no_progress)
        for dossier in wanted:
            if service.stopping.is_set():
                break
            with service.store.writing() as connection:
                if not dossiers.begin(connection, dossier, service.now()):
                    continue
                row = monitors.monitor_row(connection, dossier.monitor_id)
                kind = kind_of(connection, row)(quiet)
            try:
                content = kind.dossier(row, dossier.look, dossier.cluster)
                with service.store.writing() as connection:
                    dossiers.finish(connection, dossier, content, service.now())
                logs.info("dossier made", monitor=row.name, look=dossier.look)
            except Exception as problem:
                message = safe_message(problem)
                logs.error("dossier failed", monitor=row.name, look=dossier.look, error=message)
                errors.append(f"the dossier of {row.name!r} failed: {message}")
                with service.store.writing() as connection:
                    dossiers.fail(connection, dossier, message)
            advance(1)
    return errors


def _is_due(dossier: Row[Any], now: datetime) -> bool:
    if dossier.attempts < _PROMPT_ATTEMPTS and not dossier.error:
        return True
    return now >= dossier.attempted_at + timedelta(minutes=min(2 ** (dossier.attempts - 1), 360))
