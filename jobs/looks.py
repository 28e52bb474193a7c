"""One pass over the series of every kind: take and record each look that is due."""

import random
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from jobs import logs
from jobs.look_notices import Notices
from jobs.service import Service
from surveillance.errors import safe_message
from surveillance.series.kind import HELD, AnyKind, Context, Due, Work
from surveillance.series.kinds import KINDS
from surveillance.store import chain, looks, monitors, outbox
from surveillance.store.looks import NewLook

# A long catch-up commits this often, so that a restart loses little work.
_SECONDS_PER_COMMIT = 1.0


@dataclass
class PassResult:
    looks: int = 0
    failures: dict[str, Exception] = field(default_factory=dict)  # by series; likewise the rest
    warnings: dict[str, list[str]] = field(default_factory=dict)
    waiting: dict[str, str] = field(default_factory=dict)

    @property
    def to_rest(self) -> set[str]:
        """Return the names to skip for a while: those that failed, and `HELD` if any look waits."""
        return {*self.failures, *([HELD] if self.waiting else [])}


def kinds_in(context: Context, job: str | None = None) -> list[AnyKind]:
    """Return the kinds that the configuration uses: all, or those of one of the daemon's jobs."""
    used = (kind for kind in KINDS if kind.configured(context.configuration))
    return [kind(context) for kind in used if job in (None, kind.job)]


def take_due_looks(
    service: Service,
    resting: Callable[[str], bool] = lambda name: False,
    job: str | None = None,
) -> PassResult:
    """Take every due look. A series' failure is recorded; only the store's failure is raised."""
    result = PassResult()
    with service.context() as context:
        for kind in kinds_in(context, job):
            _Pass(service, kind, resting, result).run()
    return result


def remarks(service: Service) -> list[str]:
    """Return the warnings about each series that apply whether or not a look is due."""
    with service.context() as context:
        return [
            f"monitor {series.name!r}: {text}"
            for kind in kinds_in(context)
            for series, row in service.in_force(kind.configured(service.configuration))
            for text in kind.remarks(Work(series, row))
        ]


@dataclass(frozen=True)
class _Pass:
    service: Service
    kind: AnyKind
    resting: Callable[[str], bool]
    result: PassResult

    @cached_property
    def _notices(self) -> Notices:
        return Notices(self.service)

    def run(self) -> None:
        while not self.service.stopping.is_set():
            due, slow = self._due_work()
            if due:
                self._take(due)
            elif slow:
                # Last, and one at a time: calibrating takes a while, and no look should wait.
                self._set_boundaries(random.choice(slow))
            else:
                break

    def _due_work(self) -> tuple[list[Due[Any]], list[Due[Any]]]:
        """Return the series with a look due, and those whose boundaries will take a while."""
        service, kind, result = self.service, self.kind, self.result
        in_force = service.in_force(kind.configured(service.configuration))
        with service.store.reading() as connection:
            bounded = monitors.with_boundaries(connection)
        due, slow = [], []
        for series, row in in_force:
            is_done = row.name in result.waiting or row.name in result.failures
            if is_done or kind.rests(row, self.resting) or service.stopping.is_set():
                continue
            one = Due(series, row)
            if row.id not in bounded and kind.is_slow_to_start(series):
                slow.append(one)
            elif (row.id in bounded or self._set_boundaries(one)) and (
                row.has_looks_left and row.next_due <= kind.context.today
            ):
                due.append(one)
        return due, slow

    def _set_boundaries(self, work: Work[Any]) -> bool:
        try:
            boundaries = self.kind.boundaries(work.series, work.row)
        except Exception as problem:
            self._fail(work, problem)
            return False
        with self.service.store.writing() as connection:
            monitors.store_boundaries(connection, work.row.id, boundaries)
            if work.row.error:
                chain.set_status(connection, work.row.id, **monitors.HEALTHY)
        return True

    def _take(self, all_due: list[Due[Any]]) -> None:
        today = self.kind.context.today
        total = sum(due.series.looks_due(today) - due.row.looks_taken for due in all_due)
        with self.service.progress("Taking looks", total) as advance:
            for due in self.kind.take(all_due, self._still_due):
                try:
                    if due.ready:
                        self._catch_up(due, advance)
                    if due.problem:
                        raise due.problem
                except Exception as problem:
                    self._fail(due, problem)
                else:
                    if not due.ready:
                        self._wait(due)

    def _still_due(self, work: Work[Any]) -> bool:
        if self.service.stopping.is_set():
            return False
        with self.service.store.reading() as connection:
            row = monitors.monitor_row(connection, work.row.id)
        return not row.retired_at and row.looks_taken == work.row.looks_taken

    def _catch_up(self, due: Due[Any], advance: Callable[[int], None]) -> None:
        """Commit looks in batches, until shutdown or until another worker has taken them."""
        for batch in self._batches(due.looks):
            if not self._commit(due, batch):
                break
            self.result.looks += len(batch)
            advance(len(batch))
        if due.warnings:
            self.result.warnings[due.row.name] = list(due.warnings)
            logs.warning("records left out", monitor=due.row.name, detail=" ".join(due.warnings))

    def _batches(self, taken: Iterable[NewLook]) -> Iterator[list[NewLook]]:
        """Yield the looks in batches. Those before a failure are yielded before it is raised."""
        batch, began, failure = [], time.monotonic(), None
        try:
            for look in taken:
                batch.append(look)
                if self.service.stopping.is_set():
                    break
                if time.monotonic() - began > _SECONDS_PER_COMMIT:
                    yield batch
                    batch, began = [], time.monotonic()
        except Exception as problem:
            failure = problem
        if batch:
            yield batch
        if failure:
            raise failure

    def _commit(self, due: Due[Any], batch: list[NewLook]) -> bool:
        service, row, name = self.service, due.row, due.row.name
        first, last = batch[0].row.number, batch[-1].row.number
        next_due = due.series.calendar.interval(last + 1).due
        notices = self._notices
        with service.store.writing() as connection:
            if not looks.record_looks(connection, row, batch, next_due, service.now()):
                return False
            chain.set_status(connection, row.id, code_warnings=due.warnings)
            outbox.add_notices(connection, list(notices.of(connection, due, batch)), service.now())
        logs.info("looks recorded", monitor=name, first=first, last=last)
        for look in batch:
            for test, step in look.steps.items():
                if step.decision != "continue":
                    logs.info(step.decision, monitor=name, look=look.row.number, test=test)
            if look.row.too_few_events:
                logs.warning("implausibly few events", monitor=name, look=look.row.number)
        for text in {one["text"]: 0 for look in batch for one in look.row.concerns}:
            logs.warning("data warning", monitor=name, detail=text)
        return True

    def _wait(self, due: Due[Any]) -> None:
        row, reason, hold = due.row, due.waiting, due.hold
        self.result.waiting[row.name] = f"{reason}. {hold.text}" if hold else str(reason)
        waiting = {"waiting_for": reason, "hold": hold and hold.stored()}
        if not row.error and (row.waiting_for, row.hold) == tuple(waiting.values()):
            return
        with self.service.store.writing() as connection:
            status = chain.lock_monitor(connection, row.id)
            # Another replica may have taken the look meanwhile, or an operator accepted the drop.
            if (status.looks_taken, status.accepted) == (row.looks_taken, row.accepted):
                chain.set_status(connection, row.id, **monitors.HEALTHY | waiting)
        logs.info("waiting for data", monitor=row.name, reason=hold.text if hold else reason)

    def _fail(self, work: Work[Any], problem: Exception) -> None:
        message, service = safe_message(problem), self.service
        logs.error("monitor failed", monitor=work.row.name, error=message)
        self.result.failures[work.row.name] = problem
        with service.store.writing() as connection:
            monitors.record_failure(
                connection, work.row.id, message, service.now(), service.today()
            )
