"""Feed a monitor's looks, in order, to its tests and its running estimate.

The daemon, a recheck, `verify` and `run_monitor` all go through here.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from surveillance.cases.frozen import thaw
from surveillance.cases.records import Records
from surveillance.likelihood.curve import Curve
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.look import Look, take_look
from surveillance.sequential.running_tests import RunningTests
from surveillance.sequential.steps import Boundaries, Step
from surveillance.sequential.summary import summarise


@dataclass(frozen=True)
class Past:
    """Where an earlier run stopped."""

    last_steps: Mapping[str, Step]
    pooled: Curve
    frozen_looks: Callable[[], Iterable[bytes]]  # called only if a test needs them


@dataclass(frozen=True)
class Result:
    evidence: Evidence
    steps: dict[str, Step]
    pooled: Curve  # of all looks so far

    @property
    def figures(self) -> dict[str, Any]:
        return summarise(self.evidence, self.pooled)


class Replay:
    """One that resumes from its `past` goes on exactly as an unbroken one would."""

    def __init__(
        self, monitor: Monitor, boundaries: Mapping[str, Boundaries], past: Past | None = None
    ) -> None:
        past = past or Past({}, Curve.flat(), tuple)
        self._monitor, self._pooled = monitor, past.pooled
        self._tests = RunningTests(
            boundaries, past.last_steps, lambda: map(self._thawed, past.frozen_looks())
        )

    def from_records(
        self, records: Records, intervals: Iterable[Interval]
    ) -> Iterator[tuple[Look, Result]]:
        for interval in intervals:
            look = take_look(records, self._monitor, interval)
            yield look, self._advance(look.evidence)

    def from_frozen(self, frozen: bytes) -> Result:
        return self._advance(self._thawed(frozen))

    def _thawed(self, frozen: bytes) -> Evidence:
        return Evidence(thaw(frozen), self._monitor.window)

    def _advance(self, evidence: Evidence) -> Result:
        self._pooled += evidence.curve()
        return Result(evidence, self._tests.advance(evidence), self._pooled)
