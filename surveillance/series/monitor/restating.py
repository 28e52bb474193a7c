"""Take a monitor's past looks again, on today's records.

Interval looks are all taken again, as a late record is in no other look. A cumulative look already
counts the late records of those before it, so only the latest and those that decided are.
"""

from dataclasses import asdict, dataclass, field

import numpy as np

from surveillance.cases.records import Records, Request
from surveillance.likelihood.curve import Curve
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import Look, late_and_vanished, request_for
from surveillance.sequential.replay import Past, Replay, Result
from surveillance.sequential.steps import Boundaries, Step
from surveillance.series.kind import Context, Recheck
from surveillance.store import looks, monitors
from surveillance.store.looks import StoredLook


@dataclass
class Restating:
    """One monitor's recheck. That of many interval looks takes several reads."""

    context: Context
    recheck: Recheck[Monitor]
    _replay: Replay | None = field(default=None, init=False)

    @property
    def is_done(self) -> bool:
        return any(look["look"] == self.recheck.row.looks_taken for look in self.recheck.looks)

    def next_request(self) -> Request:
        return request_for(self.recheck.series, self._next_intervals())

    def _next_intervals(self) -> list[Interval]:
        recheck, last = self.recheck, self.recheck.row.looks_taken
        first = last if recheck.series.is_cumulative else len(recheck.looks) + 1
        return recheck.intervals(first, last)

    def restate(self, records: Records) -> None:
        recheck, monitor = self.recheck, self.recheck.series
        bulky = ("pooled_curve", "notes") if monitor.is_cumulative else ()
        with self.context.store.reading() as connection:
            history = looks.history(connection, recheck.row.id, "tally", *bulky)
            boundaries = monitors.boundaries_of(connection, recheck.row.id)
        # Another worker may have taken a look since these records were asked for.
        history = history[: recheck.row.looks_taken]
        if monitor.is_cumulative:
            for number in _deciding_and_latest(history):
                self._restate_cumulative(records, history, number, boundaries)
        else:
            self._replay = self._replay or Replay(monitor, boundaries)
            today = self.context.today
            for look, result in self._replay.from_records(records, self._next_intervals(), today):
                then = history[look.interval.number - 1]
                self._note(then, look, result)
                for test in boundaries:
                    decisions = _decision(then.steps, test), _decision(result.steps, test)
                    recheck.compare(then.row.number, test, *decisions)

    def _restate_cumulative(
        self,
        records: Records,
        history: list[StoredLook],
        number: int,
        boundaries: dict[str, Boundaries],
    ) -> None:
        """Take one look again, with the tests as they stood before it."""
        monitor, then = self.recheck.series, history[number - 1]
        replay = Replay(monitor, boundaries, _past(history[: number - 1]))
        intervals = map(monitor.calendar.interval, sorted({number, len(history)}))
        taken = replay.from_records(records, intervals, self.context.today)
        look, result = next(taken)
        self._note(then, look, result)
        pairs = {
            test: (step.decision, _decision(result.steps, test))
            for test, step in then.steps.items()
        }
        put_off = {test for test, pair in pairs.items() if pair == ("signal", "continue")}
        # A signal that today's data give by the latest look has only moved, which is no news.
        latest = next(taken, None) if put_off else None
        for test, pair in pairs.items():
            if not (latest and test in put_off and _decision(latest[1].steps, test) == "signal"):
                self.recheck.compare(number, test, *pair)

    def _note(self, then: StoredLook, look: Look, result: Result) -> None:
        late, vanished = late_and_vanished(then.row.tally, look.tally)
        self.recheck.looks.append(
            {
                "look": then.row.number,
                "events": look.events,
                "events_in_window": look.evidence.events_in_window,
                "late": late,
                "vanished": vanished,
                "steps": {test: asdict(step) for test, step in result.steps.items()},
            }
        )


def _decision(steps: dict[str, Step], test: str) -> str:
    """A test that has ended decides nothing, as one that continues does."""
    return steps[test].decision if test in steps else "continue"


def _deciding_and_latest(history: list[StoredLook]) -> list[int]:
    """Return the number of each test's last look with a decision, and of the latest look."""
    decided = {
        test: look.row.number
        for look in history
        for test, step in look.steps.items()
        if step.decision != "continue"
    }
    return sorted({*decided.values(), len(history)})


def _past(earlier: list[StoredLook]) -> Past:
    if not earlier:
        return Past()
    last, notes = earlier[-1].row, [look.row.notes or {} for look in earlier]
    steps = {test: step for look in earlier for test, step in look.steps.items()}
    return Past(steps, Curve(np.array(last.pooled_curve)), notes[-1], notes=lambda: notes)
