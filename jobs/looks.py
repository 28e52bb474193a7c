"""One pass over the monitors: take every look that is due."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sqlalchemy import Row

from jobs import logs
from jobs.catch_up import CatchUp
from jobs.passes import LOOKS_PER_READ, PassResult, Watched, watched
from jobs.service import Service
from jobs.shared_reads import read_shared
from jobs.sites.hub import HubPass
from jobs.source_pass import SourcePass
from surveillance.cases.records import Records, Request
from surveillance.feeds.verdict import Verdict
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sources import open_source
from surveillance.sources.losses import loss_warnings
from surveillance.store import monitors

__all__ = ["take_due_looks", "watched"]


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


def take_due_looks(
    service: Service, resting: Callable[[str], bool] = lambda name: False
) -> PassResult:
    """A monitor's failure is recorded and the pass goes on; only the store's failure is raised."""
    if service.configuration.source.sites:
        return HubPass(service, resting).run()
    with closing(open_source(service.configuration.source)) as source:
        return _RecordsPass(service, source, resting).run()


class _RecordsPass(SourcePass):
    def _take_ready(self, due: list[Watched]) -> bool:
        if work := self._judged(due):
            self._take(work)
        return bool(work)

    def _take(self, work: list[_Due]) -> None:
        total = sum(len(due.intervals) for due in work)
        with self._service.progress("Taking looks", total) as advance:
            for due, records in read_shared(self._source, work, self._still_due):
                if isinstance(records, Exception):
                    self._fail(due.monitor, due.row, records)
                else:
                    self._catch_up(due, records, advance)

    def _judged(self, due: list[Watched]) -> list[_Due]:
        work = []
        with self._judging(due) as readiness:
            for monitor, row in due:
                try:
                    if (verdict := self._ready(readiness, monitor, row, LOOKS_PER_READ)).ready:
                        work.append(_Due(monitor, row, verdict))
                except Exception as problem:
                    self._fail(monitor, row, problem)
        return work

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
