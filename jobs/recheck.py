"""Recompute past intervals from today's source, and store the result beside the frozen looks."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import Row

from jobs import logs
from jobs.passes import LOOKS_PER_READ, watched
from jobs.service import Service
from jobs.shared_reads import read_shared
from jobs.sites.audit import changed_files
from surveillance.cases.records import Records, Request
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import late_and_vanished, request_for
from surveillance.sequential.replay import Replay
from surveillance.sources import open_source
from surveillance.store import chain, looks, monitors, outbox, restatements
from surveillance.store.outbox import Notice


@dataclass
class Recheck:
    """One monitor's recheck, which goes through its looks one read at a time."""

    monitor: Monitor
    row: Row[Any]
    replay: Replay | None = None
    looks: list[dict[str, Any]] = field(default_factory=list)
    differences: list[dict[str, Any]] = field(default_factory=list)
    error: str | None = None

    @property
    def intervals(self) -> list[Interval]:
        last = min(self.row.looks_taken, len(self.looks) + LOOKS_PER_READ)
        return [self.monitor.calendar.interval(n) for n in range(len(self.looks) + 1, last + 1)]

    @cached_property
    def request(self) -> Request:
        return request_for(self.monitor, self.intervals)

    def summary(self) -> dict[str, Any]:
        counted = self.looks[-1:] if self.monitor.is_cumulative else self.looks
        return {
            "monitor": self.monitor.name,
            "looks": len(self.looks),
            **{key: sum(look[key] for look in counted) for key in ("late", "vanished")},
            "differences": self.differences,
        }


def recheck_monitors(service: Service, names: Collection[str] | None = None) -> list[Recheck]:
    """Recheck the named monitors now, or else those whose `recheck_days` have passed."""
    every, today = service.configuration.service.recheck_days, service.today()

    def is_due(row: Row[Any]) -> bool:
        if names is not None:
            return row.name in names
        return bool(every) and (today - row.rechecked_on).days >= (
            1 if row.recheck_error else every
        )

    def still_due(recheck: Recheck) -> bool:
        with service.store.reading() as connection:
            row = monitors.monitor_row(connection, recheck.row.id)
        return is_due(row) and not service.stopping.is_set()

    work = [Recheck(m, row) for m, row in watched(service) if row.looks_taken and is_due(row)]
    finished: list[Recheck] = []
    if not work:
        return finished
    if service.configuration.source.sites:
        return [_audited(service, recheck) for recheck in work]
    with (
        closing(open_source(service.configuration.source)) as source,
        service.progress("Rechecking", len(work)) as advance,
    ):
        while work:
            unfinished = []
            for recheck, records in read_shared(source, work, still_due):
                try:
                    if isinstance(records, Exception):
                        raise records
                    _restate(service, recheck, records)
                except Exception as problem:
                    recheck.error = logs.safe_message(problem)
                    logs.error("recheck failed", monitor=recheck.monitor.name, error=recheck.error)
                if recheck.error or not recheck.intervals:
                    _record(service, recheck)
                    finished.append(recheck)
                    advance(1)
                else:
                    del recheck.request
                    unfinished.append(recheck)
            work = unfinished
    return finished


def _audited(service: Service, recheck: Recheck) -> Recheck:
    """A hub has no records to read again, so it compares its sites' files with those it counted."""
    recheck.error = "; ".join(changed_files(service, recheck.monitor, recheck.row)) or None
    with service.store.writing() as connection:
        checked = {"rechecked_on": service.today(), "recheck_error": recheck.error}
        chain.set_status(connection, recheck.row.id, **checked)
    return recheck


def _restate(service: Service, recheck: Recheck, records: Records) -> None:
    with service.store.reading() as connection:
        frozen = looks.history(connection, recheck.row.id, "tally")
        boundaries = monitors.boundaries_of(connection, recheck.row.id)
    recheck.replay = recheck.replay or Replay(recheck.monitor, boundaries)
    for look, result in recheck.replay.from_records(records, recheck.intervals, service.today()):
        interval, steps = look.interval, result.steps
        then = frozen[interval.number - 1]
        late, vanished = late_and_vanished(then.row.tally, look.tally)
        recheck.looks.append(
            {
                "look": interval.number,
                "events": look.events,
                "events_in_window": look.evidence.events_in_window,
                "late": late,
                "vanished": vanished,
                "steps": {test: asdict(step) for test, step in steps.items()},
            }
        )
        for test in boundaries:
            # A test that has ended decides nothing, as one that continues does.
            recorded, restated = (
                path[test].decision if test in path else "continue" for path in (then.steps, steps)
            )
            if recorded != restated:
                recheck.differences.append(
                    {
                        "look": interval.number,
                        "test": test,
                        "recorded": recorded,
                        "restated": restated,
                    }
                )


def _record(service: Service, recheck: Recheck) -> None:
    monitor_id, now = recheck.row.id, service.now()
    with service.store.writing() as connection:
        chain.lock_monitor(connection, monitor_id)
        chain.set_status(
            connection, monitor_id, rechecked_on=service.today(), recheck_error=recheck.error
        )
        previous = restatements.latest(connection, monitor_id)
        if recheck.error or (previous and previous.looks == recheck.looks):
            return
        number = previous.number + 1 if previous else 1
        restatements.add(connection, monitor_id, number, recheck.looks, recheck.differences, now)
        known = previous.differences if previous else []
        if any(difference not in known for difference in recheck.differences):
            recipients = service.configuration.recipients_of(recheck.monitor)
            notice = Notice("restatement", monitor_id, str(number), recipients, recheck.summary())
            outbox.add_notices(connection, [notice], now)
    logs.info("restated", monitor=recheck.monitor.name, other_decisions=len(recheck.differences))
