"""Recompute past intervals from today's source, and store the result beside the frozen looks."""

from collections.abc import Collection
from typing import Any

from jobs import logs
from jobs.looks import kinds_in
from jobs.service import Service
from surveillance.series.kind import Recheck, Work
from surveillance.store import chain, monitors, outbox, restatements
from surveillance.store.outbox import Notice
from surveillance.store.records import SeriesRecord


def recheck_series(service: Service, names: Collection[str] | None = None) -> list[Recheck[Any]]:
    """Recheck the named series now, or else those whose `recheck_days` have passed."""
    every, today = service.configuration.service.recheck_days, service.today()

    def is_due(row: SeriesRecord) -> bool:
        if names is not None:
            return row.name in names
        days = 1 if row.recheck_error else every
        return bool(every) and (today - row.rechecked_on).days >= days

    def still_due(work: Work[Any]) -> bool:
        with service.store.reading() as connection:
            row = monitors.monitor_row(connection, work.row.id)
        return is_due(row) and not service.stopping.is_set()

    finished = []
    with service.context() as context:
        for kind in kinds_in(context):
            in_force = service.in_force(kind.configured(service.configuration))
            if due := [Recheck(s, row) for s, row in in_force if row.looks_taken and is_due(row)]:
                with service.progress("Rechecking", len(due)) as advance:
                    for recheck in kind.recheck(due, still_due):
                        _record(service, recheck)
                        finished.append(recheck)
                        advance(1)
    return finished


def _record(service: Service, recheck: Recheck[Any]) -> None:
    monitor_id, name, now = recheck.row.id, recheck.row.name, service.now()
    if recheck.error:
        logs.error("recheck failed", monitor=name, error=recheck.error)
    with service.store.writing() as connection:
        chain.lock_monitor(connection, monitor_id)
        chain.set_status(
            connection, monitor_id, rechecked_on=service.today(), recheck_error=recheck.error
        )
        previous = restatements.latest(connection, monitor_id)
        if recheck.error or recheck.looks == (previous.looks if previous else []):
            return
        number = previous.number + 1 if previous else 1
        restatements.add(connection, monitor_id, number, recheck.looks, recheck.differences, now)
        known = previous.differences if previous else []
        if any(difference not in known for difference in recheck.differences):
            recipients = service.configuration.recipients_of(recheck.series)
            notice = Notice("restatement", monitor_id, str(number), recipients, recheck.summary())
            outbox.add_notices(connection, [notice], now)
    logs.info("restated", monitor=name, other_decisions=len(recheck.differences))
