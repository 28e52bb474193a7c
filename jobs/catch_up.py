"""Take one monitor's due looks, in order, and record them."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

import surveillance
from jobs import logs
from jobs.service import Service
from surveillance.cases.records import Records
from surveillance.feeds.sites import SiteLook
from surveillance.feeds.verdict import Verdict
from surveillance.likelihood.curve import Curve
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.replay import Past, Replay, Result
from surveillance.sequential.steps import Step
from surveillance.sequential.summary import HISTORY_LOOKS, Volumes
from surveillance.store import endings, looks, monitors, outbox
from surveillance.store.outbox import Notice
from surveillance.store.status import statuses

# A long catch-up commits this often, so that a restart loses little work.
_SECONDS_PER_COMMIT = 1.0


class _Inputs(NamedTuple):
    cases: int
    attrition: dict[str, int]
    tally: list[int]
    frozen_table: bytes


class CatchUp:
    """Resumes from the store alone, so it goes on exactly as an undisturbed run would."""

    def __init__(self, service: Service, monitor: Monitor, monitor_id: int, taken: int) -> None:
        self._service, self._monitor, self._id, self._taken = service, monitor, monitor_id, taken
        with service.store.reading() as connection:
            boundaries = monitors.boundaries_of(connection, monitor_id)
            last_steps = looks.last_steps(connection, monitor_id) if taken else {}
            recent = looks.look_rows(
                connection, monitor_id, first=taken - HISTORY_LOOKS, last=taken
            )
            latest = looks.look_rows(
                connection, monitor_id, "pooled_curve", "notes", first=taken, last=taken
            )
        past = None
        for last in latest:
            pooled = Curve(np.array(last.pooled_curve))
            loaders = (partial(self._of_each_look, name) for name in ("frozen_table", "notes"))
            past = Past(last_steps, pooled, last.notes, *loaders)
        self._replay = Replay(monitor, boundaries, past)
        self._volumes = Volumes(monitor.is_cumulative, [row._mapping for row in recent])
        before = recent[-1].feed if recent else None
        self._known_concerns = {one["key"] for one in before["concerns"]} if before else set()

    def run(self, records: Records, verdict: Verdict, count: Callable[[int], None]) -> None:
        """Stops early on shutdown, or when another worker has taken the same looks."""

        def taken() -> Iterator[looks.NewLook]:
            wanted = takewhile(self._goes_on, verdict.ready)
            for look, result in self._replay.from_records(records, wanted, self._service.today()):
                inputs = _Inputs(look.cases, look.attrition, look.tally, look.frozen())
                yield self._new_look(look.interval, inputs, result, verdict.of_look(look.interval))

        self._record(taken(), verdict.ready[-1].number, count)

    def run_on_sites(self, ready: Sequence[SiteLook], count: Callable[[int], None]) -> None:
        def taken() -> Iterator[looks.NewLook]:
            for interval, look, feed, is_whole in takewhile(self._goes_on, ready):
                evidence = look.evidence()
                inputs = _Inputs(evidence.cases, {}, [], look.frozen())
                result = self._replay.from_sites(evidence)
                yield self._new_look(interval, inputs, result, feed, is_whole)

        self._record(taken(), ready[-1].interval.number, count)

    def _goes_on(self, _: object) -> bool:
        return not self._service.stopping.is_set()

    def _record(
        self, taken: Iterator[looks.NewLook], final: int, count: Callable[[int], None]
    ) -> None:
        batch: list[looks.NewLook] = []
        began = time.monotonic()
        try:
            for look in taken:
                batch.append(look)
                if time.monotonic() - began > _SECONDS_PER_COMMIT:
                    full, batch = batch, []
                    if not self._commit(full, count, final):
                        return
                    began = time.monotonic()
        finally:
            self._commit(batch, count, final)

    def _of_each_look(self, column: str) -> list[Any]:
        with self._service.store.reading() as connection:
            rows = looks.look_rows(connection, self._id, column, last=self._taken)
        return [getattr(row, column) for row in rows]

    def _new_look(
        self,
        interval: Interval,
        inputs: _Inputs,
        result: Result,
        feed: dict[str, Any],
        is_whole: bool = True,
    ) -> looks.NewLook:
        steps = result.steps
        dates = {"start_date": interval.start, "end_date": interval.end}
        figures = {**dates, **result.figures}
        cut_short = interval.end > (self._monitor.design.study_end or interval.end)
        was_too_few = self._volumes.latest_was_too_few
        too_few = self._volumes.add(figures, cut_short or not is_whole)
        newly_few = too_few and not was_too_few
        row = {
            "number": interval.number,
            **inputs._asdict(),
            **figures,
            "too_few_events": too_few,
            "as_of": self._service.today(),
            "taken_at": self._service.now(),
            "software_version": surveillance.__version__,
            "pooled_curve": result.pooled.knots.tolist(),
            "feed": feed,
            **result.headline,
            "notes": result.notes,
        }
        new = [one["text"] for one in feed["concerns"] if one["key"] not in self._known_concerns]
        self._known_concerns = {one["key"] for one in feed["concerns"]}
        warning = {"too_few": newly_few, "concerns": new} if newly_few or new else None
        if warning and "sites" in feed:
            warning["of_sites"] = True
        return looks.NewLook(row, steps, list(self._notices(interval.number, steps, warning)))

    def _notices(
        self, look: int, steps: dict[str, Step], warning: dict[str, Any] | None
    ) -> Iterator[Notice]:
        configuration = self._service.configuration
        for test, step in steps.items():
            if step.decision != "continue":
                recipients = configuration.recipients_of(self._monitor)
                details = {"look": look, "test": test}
                yield Notice("decision", self._id, f"{look}/{test}", recipients, details)
        if warning:
            operators = configuration.operators_of(self._monitor)
            yield Notice("data_warning", self._id, str(look), operators, {"look": look, **warning})

    def _commit(self, batch: list[looks.NewLook], count: Callable[[int], None], final: int) -> bool:
        if not batch:
            return True
        first, last = batch[0].row["number"], batch[-1].row["number"]
        next_due = self._monitor.calendar.interval(last + 1).due
        with self._service.store.writing() as connection:
            if not looks.record_looks(
                connection,
                self._id,
                batch,
                next_due,
                self._service.now(),
                self._monitor.is_cumulative,
            ):
                return False
            if last == final:
                self._tell_of_harm(connection, final)
        count(len(batch))
        name = self._monitor.name
        logs.info("looks recorded", monitor=name, first=first, last=last)
        for look in batch:
            for test, step in look.steps.items():
                if step.decision != "continue":
                    logs.info(step.decision, monitor=name, look=look.row["number"], test=test)
            if look.row["too_few_events"]:
                logs.warning("implausibly few events", monitor=name, look=look.row["number"])
        for text in {one["text"]: 0 for look in batch for one in look.row["feed"]["concerns"]}:
            logs.warning("data warning", monitor=name, detail=text)
        return True

    def _tell_of_harm(self, connection: Connection, look: int) -> None:
        """Once, and not for an estimate that a catch-up only passes through."""
        service = self._service
        [last] = looks.look_rows(connection, self._id, first=look)
        if endings.shows_harm(last):
            [status] = statuses(connection, service.today(), overdue_days=1, monitor_id=self._id)
            if "possible_harm" in status.conditions:
                recipients = service.configuration.recipients_of(self._monitor)
                notice = Notice("harm", self._id, "", recipients, {"look": look})
                outbox.add_notices(connection, [notice], service.now())
