"""One pass over the monitors: take every look that is due."""

import random
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import Row

from jobs import logs
from jobs.catch_up import CatchUp
from jobs.readiness import Readiness
from jobs.service import Service
from jobs.shared_reads import read_shared
from surveillance.cases.records import Records, Request
from surveillance.compute import open_workers
from surveillance.feeds.concerns import Concern
from surveillance.feeds.verdict import Verdict
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.simulation.boundaries import boundaries_for
from surveillance.sources import open_source
from surveillance.sources.feed import FEED_TABLES
from surveillance.sources.interface import Source
from surveillance.sources.losses import loss_warnings
from surveillance.store import chain, feeds, looks, monitors, revisions

# Bounds the memory of a long catch-up, as a read holds the cases of all its looks.
LOOKS_PER_READ = 300
# Held looks rest together, under a name that no monitor can have, as one reading serves them all.
_HELD = ""


@dataclass
class PassResult:
    looks: int = 0
    failures: dict[str, Exception] = field(default_factory=dict)  # by monitor
    warnings: dict[str, list[str]] = field(default_factory=dict)
    any_held: bool = False

    @property
    def to_rest(self) -> set[str]:
        """The names for which `resting` should hold for a while."""
        return {*self.failures, *[_HELD] * self.any_held}


@dataclass(frozen=True)
class _Due:
    monitor: Monitor
    row: Row[Any]
    verdict: Verdict

    @property
    def intervals(self) -> list[Interval]:
        return self.verdict.ready

    @cached_property
    def request(self) -> Request:
        return request_for(self.monitor, self.intervals)


def watched(service: Service) -> list[tuple[Monitor, Row[Any]]]:
    """The configured monitors that are in force, with their rows."""
    with service.store.reading() as connection:
        revisions.require_current(service.store, revisions.stored_revision(connection) or "base")
        rows = {(row.name, row.version): row for row in monitors.monitor_rows(connection)}
    return [
        (monitor, row)
        for monitor in service.configuration.monitor
        if (row := rows.get((monitor.name, monitor.version)))
        if not row.retired_at and monitor.name not in service.refused
    ]


def take_due_looks(
    service: Service, resting: Callable[[str], bool] = lambda name: False
) -> PassResult:
    """A monitor's failure is recorded and the pass goes on; only the store's failure is raised."""
    with closing(open_source(service.configuration.source)) as source:
        return _Pass(service, source, resting).run()


class _Pass:
    def __init__(self, service: Service, source: Source, resting: Callable[[str], bool]) -> None:
        self._service, self._source, self._resting = service, source, resting
        self._today = service.today()
        self._result = PassResult()
        self._held: set[str] = set()
        self._readiness: Readiness | None = None

    def run(self) -> PassResult:
        while not self._service.stopping.is_set():
            work, uncalibrated = self._due_work()
            if work:
                self._take(work)
            elif uncalibrated:
                # Last, and one at a time: calibrating takes a while, and no look should wait.
                self._set_boundaries(*random.choice(uncalibrated))
            else:
                break
        return self._result

    def _take(self, work: list[_Due]) -> None:
        total = sum(len(due.intervals) for due in work)
        with self._service.progress("Taking looks", total) as advance:
            for due, records in read_shared(self._source, work, self._still_due):
                if isinstance(records, Exception):
                    self._fail(due.monitor, due.row, records)
                else:
                    self._catch_up(due, records, advance)

    def _due_work(self) -> tuple[list[_Due], list[tuple[Monitor, Row[Any]]]]:
        pairs = watched(self._service)
        with self._service.store.reading() as connection:
            bounded = monitors.with_boundaries(connection)
        due, uncalibrated = [], []
        for monitor, row in pairs:
            set_aside = monitor.name in self._held or monitor.name in self._result.failures
            rests = self._resting(monitor.name) or (row.hold and self._resting(_HELD))
            if set_aside or rests or self._service.stopping.is_set():
                continue
            if row.id not in bounded and monitor.is_calibrated:
                uncalibrated.append((monitor, row))
            elif (row.id in bounded or self._set_boundaries(monitor, row)) and (
                row.next_due <= self._today
            ):
                due.append((monitor, row))
        return self._judged(due), uncalibrated

    def _judged(self, due: list[tuple[Monitor, Row[Any]]]) -> list[_Due]:
        if not due:
            return []
        if not self._readiness:
            taken = [(monitor, row.looks_taken) for monitor, row in due]
            self._readiness = Readiness(self._source, self._today, taken)
        work = []
        for monitor, row in due:
            try:
                if (verdict := self._ready(self._readiness, monitor, row)).ready:
                    work.append(_Due(monitor, row, verdict))
            except Exception as problem:
                self._fail(monitor, row, problem)
        if reading := self._readiness.reading:
            summaries = {str(table): reading.summary(table) for table in FEED_TABLES}
            with self._service.store.writing() as connection:
                feeds.remember(connection, summaries, self._service.now())
        return work

    def _set_boundaries(self, monitor: Monitor, row: Row[Any]) -> bool:
        configuration = self._service.configuration
        if monitor.family and row.family_share:
            # With part of one member's alpha, it is as a member of a larger family.
            larger = monitor.family.model_copy(
                update={"size": monitor.family.size / row.family_share}
            )
            monitor = monitor.model_copy(update={"family": larger})
        try:
            with open_workers(configuration.compute, self._service.progress) as workers:
                # Registration has already held its family against the store.
                boundaries = boundaries_for(monitor, [monitor], self._source.read, workers)
        except Exception as problem:
            self._fail(monitor, row, problem)
            return False
        with self._service.store.writing() as connection:
            monitors.store_boundaries(connection, row.id, boundaries)
            if row.error:
                chain.set_status(connection, row.id, **monitors.HEALTHY)
        return True

    def _ready(self, readiness: Readiness, monitor: Monitor, row: Row[Any]) -> Verdict:
        sizes = None
        if row.looks_taken:
            with self._service.store.reading() as connection:
                [last] = looks.look_rows(
                    connection, row.id, first=row.looks_taken, last=row.looks_taken
                )
            sizes = last.feed and last.feed["sizes"]
        verdict, reason = readiness.of(
            monitor, row.looks_taken, LOOKS_PER_READ, row.accepted, sizes
        )
        if reason and not verdict.ready:
            self._held.add(monitor.name)
            self._result.any_held |= bool(verdict.hold)
            self._wait(monitor, row, reason, verdict.hold)
        return verdict

    def _wait(self, monitor: Monitor, row: Row[Any], reason: str, hold: Concern | None) -> None:
        service, stored = self._service, hold and hold.stored()
        if hold:
            self._result.warnings.setdefault(monitor.name, []).append(f"{reason}. {hold.text}")
        if not row.error and (row.waiting_for, row.hold) == (reason, stored):
            return
        with service.store.writing() as connection:
            status = chain.lock_monitor(connection, row.id)
            # Another replica may have taken the look meanwhile, or an operator accepted the drop.
            if (status.looks_taken, status.accepted) == (row.looks_taken, row.accepted):
                waiting = {**monitors.HEALTHY, "waiting_for": reason, "hold": stored}
                chain.set_status(connection, row.id, **waiting)
        logs.info("waiting for data", monitor=monitor.name, reason=hold.text if hold else reason)

    def _still_due(self, due: _Due) -> bool:
        if self._service.stopping.is_set():
            return False
        with self._service.store.reading() as connection:
            row = monitors.monitor_row(connection, due.row.id)
        return not row.retired_at and row.looks_taken == due.row.looks_taken

    def _catch_up(self, due: _Due, records: Records, advance: Callable[[int], None]) -> None:
        def count(taken: int) -> None:
            self._result.looks += taken
            advance(taken)

        try:
            self._check_losses(due, records)
            catch_up = CatchUp(self._service, due.monitor, due.row.id, due.row.looks_taken)
            catch_up.run(records, due.verdict, count)
        except Exception as problem:
            self._fail(due.monitor, due.row, problem)

    def _check_losses(self, due: _Due, records: Records) -> None:
        monitor, days = due.monitor, (due.request.first_day, due.intervals[-1].end)
        least = self._service.configuration.privacy.min_cell_count
        baseline = monitor.baseline_days if monitor.is_cumulative else None
        reading = self._readiness.reading if self._readiness else None
        warnings = loss_warnings(
            self._source,
            records,
            monitor.design,
            days,
            monitor.window,
            least,
            baseline,
            reading.codes if reading else None,
        )
        if warnings != due.row.code_warnings:
            self._set_status(due.row, code_warnings=warnings)
        if warnings:
            self._result.warnings[due.monitor.name] = warnings
            logs.warning("records left out", monitor=due.monitor.name, detail=" ".join(warnings))

    def _set_status(self, row: Row[Any], **values: Any) -> None:
        with self._service.store.writing() as connection:
            chain.set_status(connection, row.id, **values)

    def _fail(self, monitor: Monitor, row: Row[Any], problem: Exception) -> None:
        message, service = logs.safe_message(problem), self._service
        logs.error("monitor failed", monitor=monitor.name, error=message)
        self._result.failures[monitor.name] = problem
        with service.store.writing() as connection:
            monitors.record_failure(connection, row.id, message, service.now(), self._today)
