"""Take a monitor's looks from the source's records, and take them again for a recheck."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

from surveillance.cases.records import Records
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import late_and_vanished, request_for
from surveillance.sequential.replay import Replay
from surveillance.sequential.sizing import PastRate
from surveillance.series.kind import Due, Recheck, Work
from surveillance.series.monitor.past import SourcePast
from surveillance.series.monitor.shared_reads import read_shared
from surveillance.series.readiness import Readiness
from surveillance.series.tested import Resumed, TestedKind
from surveillance.settings.configuration import Configuration
from surveillance.sources.losses import loss_warnings
from surveillance.store import looks, monitors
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
        replays: dict[int, Replay] = {}
        while due:
            wanted, due = [(one, request_for(one.series, _unread(one))) for one in due], []
            for one, records in read_shared(self.context.source, wanted, still_due):
                try:
                    if isinstance(records, Exception):
                        raise records
                    replays[one.row.id] = self._restate(one, records, replays.get(one.row.id))
                except Exception as problem:
                    one.problem = problem
                if one.problem or not _unread(one):
                    replays.pop(one.row.id, None)
                    yield one
                else:
                    due.append(one)

    def _restate(
        self, recheck: Recheck[Monitor], records: Records, replay: Replay | None
    ) -> Replay:
        with self.context.store.reading() as connection:
            frozen = looks.history(connection, recheck.row.id, "tally")
            boundaries = monitors.boundaries_of(connection, recheck.row.id)
        replay = replay or Replay(recheck.series, boundaries)
        for look, result in replay.from_records(records, _unread(recheck), self.context.today):
            number = look.interval.number
            then = frozen[number - 1]
            late, vanished = late_and_vanished(then.row.tally, look.tally)
            recheck.looks.append(
                {
                    "look": number,
                    "events": look.events,
                    "events_in_window": look.evidence.events_in_window,
                    "late": late,
                    "vanished": vanished,
                    "steps": {test: asdict(step) for test, step in result.steps.items()},
                }
            )
            for test in boundaries:
                # A test that has ended decides nothing, as one that continues does.
                recorded, restated = (
                    steps[test].decision if test in steps else "continue"
                    for steps in (then.steps, result.steps)
                )
                recheck.compare(number, test, recorded, restated)
        return replay


def _unread(recheck: Recheck[Monitor]) -> list[Interval]:
    return recheck.intervals(len(recheck.looks) + 1, recheck.row.looks_taken)
