"""Run a monitor's tests on each look's evidence, whether that comes from records or from sites."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surveillance.likelihood.curve import Curve
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.replay import Past, Replay, Result
from surveillance.sequential.sizing import PastRate
from surveillance.sequential.steps import Boundaries
from surveillance.sequential.summary import HISTORY_LOOKS, MEASURES, Volumes
from surveillance.series.agreement import agrees
from surveillance.series.kind import Context, Due, Kind, Replayed
from surveillance.simulation.boundaries import boundaries_for
from surveillance.store import concepts, looks, monitors
from surveillance.store.looks import NewLook
from surveillance.store.records import LookRecord, SeriesRecord

_CURVE_TOLERANCE = 1e-4


class TestedKind(Kind[Monitor]):
    def is_slow_to_start(self, series: Monitor) -> bool:
        return series.is_calibrated

    def boundaries(self, series: Monitor, row: SeriesRecord) -> dict[str, Boundaries]:
        if series.family and row.family_share:
            # A monitor with part of one member's alpha is treated as a member of a larger family.
            size = series.family.size / row.family_share
            larger = series.family.model_copy(update={"size": size})
            series = series.model_copy(update={"family": larger})
        with self.context.workers() as workers:
            # Registration has already checked its family against the stored monitors.
            return boundaries_for(series, [series], self.context.source.read, workers, self.past)

    @property
    def past(self) -> Callable[[Monitor], PastRate] | None:
        """Return the function that measures an outcome's past rate; None without records."""
        return None

    def subject(self, row: SeriesRecord, look: int, cluster: str) -> Monitor:
        with self.context.store.reading() as connection:
            return concepts.labelled_monitor(connection, row, self.context.configuration)

    def replay(
        self, row: SeriesRecord, boundaries: dict[str, Boundaries], looks: Iterable[LookRecord]
    ) -> Iterator[Replayed]:
        replay = Replay(row.monitor(), boundaries)
        for look in looks:
            result, mismatch = replay.from_frozen(look.frozen_table, look.notes), None
            figures = replace(result, pooled=Curve(np.array(look.pooled_curve))).figures
            if look.notes is not None:
                # The adjusted curve is left out where it is the pooled one to the last digit.
                noted = {"adjusted_curve": look.pooled_curve, **look.notes}
                recomputed = {"adjusted_curve": result.adjusted.knots.tolist(), **result.notes}
                if not agrees(noted, recomputed, _CURVE_TOLERANCE):
                    mismatch = "its notes differ from the recomputed ones"
                adjusted = Curve(np.array(noted["adjusted_curve"]))
                figures |= replace(result, adjusted=adjusted).adjusted_estimate
            if not agrees(look.pooled_curve, result.pooled.knots.tolist(), _CURVE_TOLERANCE):
                mismatch = "the pooled likelihood differs from the recomputed one"
            yield Replayed(result.steps, figures, _crossings(result), mismatch)


class Resumed:
    """A monitor's tests, restored to their state after its last look."""

    def __init__(self, context: Context, due: Due[Monitor]) -> None:
        self._context, self._due = context, due
        row, taken = due.row, due.row.looks_taken
        with context.store.reading() as connection:
            boundaries = monitors.boundaries_of(connection, row.id)
            last_steps = looks.last_steps(connection, row.id) if taken else {}
            recent = looks.look_rows(connection, row.id, first=taken - HISTORY_LOOKS, last=taken)
            last = looks.last_look(connection, row, "pooled_curve", "notes")
        past = None
        if last:
            loaders = (partial(self._of_each_look, name) for name in ("frozen_table", "notes"))
            past = Past(last_steps, Curve(np.array(last.pooled_curve)), last.notes, *loaders)
        self.replay = Replay(due.series, boundaries, past)
        self._volumes = Volumes(row.accumulation, map(vars, recent))

    def _of_each_look(self, column: str) -> list[Any]:
        row = self._due.row
        with self._context.store.reading() as connection:
            rows = looks.look_rows(connection, row.id, column, last=row.looks_taken)
        return [getattr(look, column) for look in rows]

    def _judged(self, interval: Interval, feed: dict[str, Any]) -> tuple[str, ...]:
        """Return which of the look's counts to compare with their usual level."""
        design = self._due.series.design
        if interval.end > (design.study_end or interval.end):
            return ()
        # A hub does not know its sites' doses, and they judge their own looks.
        if not feed.get("in_waves", True):
            return MEASURES
        return ("events",) if design.kind == "sccs" and design.observe_from != "exposure" else ()

    def new_look(
        self, interval: Interval, result: Result, is_whole: bool = True, **inputs: Any
    ) -> NewLook:
        figures, feed = result.figures, self._due.feeds[interval.number]
        judged = self._judged(interval, feed) if is_whole else ()
        dates = {"start_date": interval.start, "end_date": interval.end}
        record = self._context.look(
            interval,
            **inputs,
            **figures,
            **result.adjusted_estimate,
            too_few_events=self._volumes.add(dates | figures, judged),
            pooled_curve=result.pooled.knots.tolist(),
            feed=feed,
            notes=result.notes,
        )
        return NewLook(record, result.steps, dict.fromkeys(_crossings(result)))


def _crossings(result: Result) -> list[str]:
    return [test for test, step in result.steps.items() if step.decision == "signal"]
