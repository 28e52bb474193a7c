"""One pass over the monitors: take every look that is due."""

import random
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

from sqlalchemy import Row

from jobs import logs
from jobs.catch_up import CatchUp
from jobs.service import Service
from jobs.shared_reads import read_shared
from surveillance.cases.records import Records, Request
from surveillance.compute import open_workers
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.simulation.boundaries import boundaries_for
from surveillance.sources import open_source
from surveillance.sources.interface import Source
from surveillance.sources.losses import loss_warnings
from surveillance.store import chain, monitors, revisions

# Bounds the memory of a long catch-up, as a read holds the cases of all its looks.
LOOKS_PER_READ = 300


@dataclass
class PassResult:
    looks: int = 0
    failures: dict[str, Exception] = field(default_factory=dict)  # by monitor
    warnings: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Due:
    monitor: Monitor
    row: Row[Any]
    intervals: list[Interval]

    @cached_property
    def request(self) -> Request:
        return request_for(self.monitor, self.intervals)


def watched(service: Service) -> list[tuple[Monitor, Row[Any]]]:
    """The configured monitors with their rows, less any that a newer version has replaced."""
    with service.store.reading() as connection:
        revisions.require_current(service.store, revisions.stored_revision(connection) or "base")
        rows = monitors.latest_versions(connection)
    pairs = [(monitor, rows.get(monitor.name)) for monitor in service.configuration.monitor]
    return [(monitor, row) for monitor, row in pairs if row and row.version == monitor.version]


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
        work, uncalibrated = [], []
        for monitor, row in pairs:
            if row.retired_at:
                # Another configuration on this store lacks the monitor. While this one has it,
                # dropping it quietly would be the worse mistake.
                self._set_status(row, retired_at=None)
            set_aside = monitor.name in self._held or monitor.name in self._result.failures
            if set_aside or self._resting(monitor.name) or self._service.stopping.is_set():
                continue
            if row.id not in bounded and monitor.is_calibrated:
                uncalibrated.append((monitor, row))
            elif row.id in bounded or self._set_boundaries(monitor, row):
                try:
                    if row.next_due <= self._today and (intervals := self._ready(monitor, row)):
                        work.append(_Due(monitor, row, intervals))
                except Exception as problem:
                    self._fail(monitor, row, problem)
        return work, uncalibrated

    def _set_boundaries(self, monitor: Monitor, row: Row[Any]) -> bool:
        configuration = self._service.configuration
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

    @cached_property
    def _complete_through(self) -> date | Exception | None:
        # Asked once, and before the records are read, so that they are at least this complete.
        try:
            return self._source.complete_through()
        except Exception as problem:
            return problem

    def _ready(self, monitor: Monitor, row: Row[Any]) -> list[Interval]:
        calendar, loaded = monitor.calendar, self._complete_through
        if isinstance(loaded, Exception):
            raise loaded
        last = min(calendar.looks_due(self._today), row.looks_taken + LOOKS_PER_READ)
        due = [calendar.interval(number) for number in range(row.looks_taken + 1, last + 1)]
        ready = [one for one in due if not loaded or monitor.last_day_read(one) <= loaded]
        if due and not ready:
            self._held.add(monitor.name)
            reason = (
                f"look {due[0].number} needs the source to be complete through "
                f"{monitor.last_day_read(due[0])}; it is complete through {loaded}"
            )
            if row.error or row.waiting_for != reason:
                self._set_status(row, **{**monitors.HEALTHY, "waiting_for": reason})
                logs.info("waiting for data", monitor=monitor.name, reason=reason)
        return ready

    def _still_due(self, due: _Due) -> bool:
        if self._service.stopping.is_set():
            return False
        with self._service.store.reading() as connection:
            return monitors.monitor_row(connection, due.row.id).looks_taken == due.row.looks_taken

    def _catch_up(self, due: _Due, records: Records, advance: Callable[[int], None]) -> None:
        def count(looks: int) -> None:
            self._result.looks += looks
            advance(looks)

        try:
            self._check_losses(due, records)
            catch_up = CatchUp(self._service, due.monitor, due.row.id, due.row.looks_taken)
            catch_up.run(records, due.intervals, count)
        except Exception as problem:
            self._fail(due.monitor, due.row, problem)

    def _check_losses(self, due: _Due, records: Records) -> None:
        monitor, days = due.monitor, (due.request.first_day, due.intervals[-1].end)
        least = self._service.configuration.privacy.min_cell_count
        warnings = loss_warnings(self._source, records, monitor.design, days, monitor.window, least)
        if warnings != due.row.code_warnings:
            self._set_status(due.row, code_warnings=warnings)
        if warnings:
            self._result.warnings[due.monitor.name] = warnings
            logs.warning(
                "code matches nothing", monitor=due.monitor.name, detail=" ".join(warnings)
            )

    def _set_status(self, row: Row[Any], **values: Any) -> None:
        with self._service.store.writing() as connection:
            chain.set_status(connection, row.id, **values)

    def _fail(self, monitor: Monitor, row: Row[Any], problem: Exception) -> None:
        message, service = logs.safe_message(problem), self._service
        logs.error("monitor failed", monitor=monitor.name, error=message)
        self._result.failures[monitor.name] = problem
        with service.store.writing() as connection:
            monitors.record_failure(connection, row.id, message, service.now(), self._today)
