"""One pass over the monitors, whatever their looks are taken from."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Row

from jobs import logs
from jobs.service import Service
from surveillance.compute import open_workers
from surveillance.errors import InputError
from surveillance.feeds.concerns import Concern
from surveillance.protocol.monitor import Monitor
from surveillance.simulation.boundaries import Read, boundaries_for
from surveillance.store import chain, monitors, revisions

# Bounds the memory of a long catch-up, as a read holds the cases of all its looks.
LOOKS_PER_READ = 300
# Held looks rest together, under a name that no monitor can have, as one reading serves them all.
HELD = ""

Watched = tuple[Monitor, Row[Any]]


@dataclass
class PassResult:
    looks: int = 0
    failures: dict[str, Exception] = field(default_factory=dict)  # by monitor
    warnings: dict[str, list[str]] = field(default_factory=dict)
    any_held: bool = False

    @property
    def to_rest(self) -> set[str]:
        """The names for which `resting` should hold for a while."""
        return {*self.failures, *[HELD] * self.any_held}


def watched(service: Service) -> list[Watched]:
    """The configured monitors that are in force, with their rows."""
    return in_force(service, service.configuration.monitor)


def in_force(service: Service, configured: Iterable[Monitor]) -> list[Watched]:
    with service.store.reading() as connection:
        revisions.require_current(service.store, revisions.stored_revision(connection) or "base")
        rows = {(row.name, row.version): row for row in monitors.monitor_rows(connection)}
    return [
        (monitor, row)
        for monitor in configured
        if (row := rows.get((monitor.name, monitor.version)))
        if not row.retired_at and monitor.name not in service.refused
    ]


def other_kind_of_source(monitor: Monitor, so_far: str) -> InputError:
    return InputError(
        f"its looks so far were taken from {so_far}, and [source] is now of another kind; undo "
        f"that, give this file a [store] of its own, or set version = {monitor.version + 1}"
    )


class Pass(ABC):
    def __init__(self, service: Service, read: Read, resting: Callable[[str], bool]) -> None:
        """`read` fetches the history that boundaries are calibrated on."""
        self._service, self._read, self._resting = service, read, resting
        self._today = service.today()
        self._result = PassResult()
        self._held: set[str] = set()

    def run(self) -> PassResult:
        while not self._service.stopping.is_set():
            due, uncalibrated = self._due_work()
            if due and self._take_ready(due):
                continue
            if not uncalibrated:
                break
            # Last, and one at a time: calibrating takes a while, and no look should wait.
            self._set_boundaries(*random.choice(uncalibrated))
        return self._result

    @abstractmethod
    def _take_ready(self, due: list[Watched]) -> bool:
        """Each monitor takes looks, fails or joins `_held`. False if none had a look to take."""

    def _is_set_aside(self, monitor: Monitor, row: Row[Any]) -> bool:
        is_done = monitor.name in self._held or monitor.name in self._result.failures
        return is_done or self._rests(monitor, row)

    def _rests(self, monitor: Monitor, row: Row[Any]) -> bool:
        return self._resting(monitor.name) or (self._is_held(row) and self._resting(HELD))

    def _is_held(self, row: Row[Any]) -> bool:
        return bool(row.hold)

    def _due_work(self) -> tuple[list[Watched], list[Watched]]:
        pairs = watched(self._service)
        with self._service.store.reading() as connection:
            bounded = monitors.with_boundaries(connection)
        due, uncalibrated = [], []
        for monitor, row in pairs:
            if self._is_set_aside(monitor, row) or self._service.stopping.is_set():
                continue
            if row.id not in bounded and monitor.is_calibrated:
                uncalibrated.append((monitor, row))
            elif (row.id in bounded or self._set_boundaries(monitor, row)) and (
                row.next_due <= self._today
            ):
                due.append((monitor, row))
        return due, uncalibrated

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
                boundaries = boundaries_for(monitor, [monitor], self._read, workers)
        except Exception as problem:
            self._fail(monitor, row, problem)
            return False
        with self._service.store.writing() as connection:
            monitors.store_boundaries(connection, row.id, boundaries)
            if row.error:
                chain.set_status(connection, row.id, **monitors.HEALTHY)
        return True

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

    def _set_status(self, row: Row[Any], **values: Any) -> None:
        with self._service.store.writing() as connection:
            chain.set_status(connection, row.id, **values)

    def _fail(self, monitor: Monitor, row: Row[Any], problem: Exception) -> None:
        message, service = logs.safe_message(problem), self._service
        logs.error("monitor failed", monitor=monitor.name, error=message)
        self._result.failures[monitor.name] = problem
        with service.store.writing() as connection:
            monitors.record_failure(connection, row.id, message, service.now(), self._today)
