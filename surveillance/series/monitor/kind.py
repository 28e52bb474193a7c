"""Take a monitor's looks from the source's records, and take them again for a recheck."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

from surveillance.cases.records import Records
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sequential.sizing import PastRate
from surveillance.series.kind import Due, Recheck, Work
from surveillance.series.monitor.past import SourcePast
from surveillance.series.monitor.restating import Restating
from surveillance.series.monitor.shared_reads import read_shared
from surveillance.series.readiness import Readiness
from surveillance.series.tested import Resumed, TestedKind
from surveillance.settings.configuration import Configuration
from surveillance.sources.losses import loss_warnings
from surveillance.store.looks import NewLook
from surveillance.store.records import LookRecord, SeriesRecord


class MonitorKind(TestedKind):
    @staticmethod
    def configured(configuration: Configuration) -> Sequence[Monitor]:
        return () if configuration.source.sites else configuration.monitor

    @staticmethod
    def recognises(row: SeriesRecord, last: LookRecord | None) -> bool:
        return not row.is_scan and not (last and last.sites)

    @cached_property
    def past(self) -> Callable[[Monitor], PastRate]:
        return SourcePast(self.context.source).rate

    @cached_property
    def _readiness(self) -> Readiness:
        return Readiness(self.context)

    def take(
        self, due: list[Due[Monitor]], still_due: Callable[[Work[Monitor]], bool]
    ) -> Iterator[Due[Monitor]]:
        self._readiness.fill_in(due)
        yield from (one for one in due if not one.ready)
        wanted = [(one, request_for(one.series, one.ready)) for one in due if one.ready]
        for one, records in read_shared(self.context.source, wanted, still_due):
            one.looks = self._looks(one, records)
            yield one

    def _looks(self, due: Due[Monitor], records: Records | Exception) -> Iterator[NewLook]:
        if isinstance(records, Exception):
            raise records
        context, monitor, reading = self.context, due.series, self._readiness.reading
        due.warnings += loss_warnings(
            context.source,
            records,
            monitor.design,
            (request_for(monitor, due.ready).first_day, due.ready[-1].end),
            monitor.window,
            context.configuration.privacy.min_cell_count,
            monitor.baseline_days if monitor.is_cumulative else None,
            reading.codes if reading else None,
        )
        resumed = Resumed(context, due)
        all_events = reading.daily_events if reading else None
        taken = resumed.replay.from_records(records, due.ready, context.today, all_events)
        for look, result in taken:
            inputs: dict[str, Any] = {"cases": look.cases, "attrition": look.attrition}
            inputs |= {"tally": look.tally, "frozen_table": look.frozen()}
            self.count_doses(due, look.interval)
            yield resumed.new_look(look.interval, result, **inputs)

    def recheck(
        self, due: list[Recheck[Monitor]], still_due: Callable[[Work[Monitor]], bool]
    ) -> Iterator[Recheck[Monitor]]:
        restating = {one.row.id: Restating(self.context, one) for one in due}
        while due:
            wanted, due = [(one, restating[one.row.id].next_request()) for one in due], []
            for one, records in read_shared(self.context.source, wanted, still_due):
                try:
                    if isinstance(records, Exception):
                        raise records
                    restating[one.row.id].restate(records)
                except Exception as problem:
                    one.problem = problem
                if one.problem or restating[one.row.id].is_done:
                    del restating[one.row.id]
                    yield one
                else:
                    due.append(one)
