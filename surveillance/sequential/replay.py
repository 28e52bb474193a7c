"""Feed a monitor's looks, in order, to its tests and its running estimate.

The daemon, a hub, a recheck, `verify` and `run_monitor` all go through here.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from surveillance.cases.frozen import thaw
from surveillance.cases.records import DailyCounts, Records
from surveillance.likelihood.curve import Curve
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.arrivals import Reads, is_arrivals_key
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.hub_look import HubLook, is_hub_look
from surveillance.sequential.look import Look, Reading, take_look
from surveillance.sequential.running_tests import Notes, RunningTests
from surveillance.sequential.score_maxsprt import Likelihoods
from surveillance.sequential.shared_evidence import AnyEvidence, SharedEvidence
from surveillance.sequential.steps import Boundaries, Step
from surveillance.sequential.summary import adjusted_estimate, summarise


@dataclass(frozen=True)
class Past:
    """Where an earlier run stopped. The functions are called only where a monitor needs them."""

    last_steps: Mapping[str, Step] = field(default_factory=dict)
    pooled: Curve = field(default_factory=Curve.flat)
    last_notes: Notes | None = field(default_factory=dict)  # None after a look of format 0001
    frozen_looks: Callable[[], Iterable[bytes]] = tuple
    notes: Callable[[], Sequence[Notes]] = tuple


@dataclass(frozen=True)
class Result:
    evidence: AnyEvidence
    steps: dict[str, Step]
    pooled: Curve  # of all the data so far; likewise the next
    adjusted: Curve
    notes: Notes

    @property
    def figures(self) -> dict[str, Any]:
        return summarise(self.evidence, self.pooled)

    @property
    def adjusted_estimate(self) -> dict[str, Any]:
        return adjusted_estimate(self.adjusted)


class Replay:
    """Runs a monitor over its looks. Resumed from its `past`, it goes on exactly as if unbroken."""

    def __init__(
        self, monitor: Monitor, boundaries: Mapping[str, Boundaries], past: Past | None = None
    ) -> None:
        past = past or Past()
        self._monitor, notes = monitor, cache(past.notes)
        self._so_far = monitor.accumulation.total

        def earlier() -> Iterator[AnyEvidence]:
            return map(self._thawed, past.frozen_looks())

        self._tests = RunningTests(
            boundaries, past.last_steps, earlier, notes, monitor.is_cumulative
        )
        self._pooled = self._adjusted = past.pooled
        if past.last_notes is None:
            self._adjusted = sum((look.curves().adjusted for look in earlier()), Curve.flat())
        elif "adjusted_curve" in past.last_notes:
            self._adjusted = Curve(np.array(past.last_notes["adjusted_curve"]))
        self._controls = [Curve.flat()] * len(monitor.controls)
        self._reads = Reads()
        for noted in notes() if monitor.delay or monitor.controls else ():
            self._take_inputs(noted)

    def from_records(
        self,
        records: Records,
        intervals: Iterable[Interval],
        read_on: date,
        all_events: DailyCounts | None = None,
    ) -> Iterator[tuple[Look, Result]]:
        """Take and test each look.

        The delay of `all_events`, over all codes, guides a rare outcome's.
        """
        reading = Reading(read_on, self._reads, all_events)
        for interval in intervals:
            look = take_look(records, self._monitor, interval, reading)
            yield look, self._advance(look.evidence, look.inputs)

    def from_sites(self, evidence: SharedEvidence) -> Result:
        controls = evidence.controls or [Curve.flat()] * len(self._controls)
        inputs = {"controls": [curve.knots.tolist() for curve in controls]} if controls else {}
        return self._advance(evidence, inputs)

    def from_frozen(self, frozen: bytes, notes: Notes | None) -> Result:
        if isinstance(evidence := self._thawed(frozen), SharedEvidence):
            return self.from_sites(evidence)
        inputs = {
            name: noted
            for name, noted in (notes or {}).items()
            if name in ("controls", "delay") or is_arrivals_key(name)
        }
        return self._advance(evidence, inputs)

    def _thawed(self, frozen: bytes) -> AnyEvidence:
        if is_hub_look(frozen):
            return HubLook.thawed(frozen).evidence()
        return Evidence(thaw(frozen), self._monitor.window)

    def _take_inputs(self, inputs: Notes) -> None:
        curves = (Curve(np.array(knots)) for knots in inputs.get("controls", ()))
        self._controls = [self._so_far(*pair) for pair in zip(self._controls, curves, strict=True)]
        self._reads.add(inputs)

    def _advance(self, evidence: AnyEvidence, inputs: Notes) -> Result:
        self._take_inputs(inputs)
        profile, adjusted = evidence.curves(stands_alone=self._monitor.is_cumulative)
        self._pooled = self._so_far(self._pooled, profile)
        self._adjusted = self._so_far(self._adjusted, adjusted)
        steps = self._tests.advance(
            evidence, Likelihoods(self._pooled, self._adjusted, self._controls)
        )

        notes = {**inputs, **self._tests.notes}
        if (self._adjusted.knots != self._pooled.knots).any():
            notes["adjusted_curve"] = self._adjusted.knots.tolist()
        if self._controls:
            notes["usable_controls"] = sum(curve.is_informative for curve in self._controls)
        return Result(evidence, steps, self._pooled, self._adjusted, notes)
