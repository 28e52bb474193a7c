"""What a plan reports. The fields are the keys of `surveil plan --json`."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from surveillance.cases.days import Floats
from surveillance.sequential.steps import Boundaries


@dataclass(frozen=True)
class Simulated:
    """A simulated value and its Monte Carlo standard error; NaN where there is none."""

    value: float
    se: float

    @classmethod
    def mean_of(cls, values: Floats) -> Self:
        if len(values) < 2:
            return cls(float(values[0]) if len(values) else math.nan, math.nan)
        return cls(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))

    @classmethod
    def share_of(cls, flags: np.ndarray) -> Self:
        """Estimate a proportion. Half a run is added to each side, so that its error is never 0."""
        padded = (flags.sum() + 0.5) / (len(flags) + 1)
        return cls(float(flags.mean()), math.sqrt(padded * (1 - padded) / len(flags)))

    def times(self, factor: float) -> "Simulated":
        return Simulated(self.value * factor, self.se * factor)


@dataclass(frozen=True)
class Performance:
    """One test under one true relative incidence. All but the last three end with the plan."""

    ri: float
    signal: Simulated
    no_signal: Simulated
    undecided: Simulated
    looks_to_decision: Simulated  # of the runs with one
    years_to_decision: Simulated
    signal_by_look: list[float]
    signal_ever: Simulated | None = None  # SPRT
    run_length_looks: Simulated | None = None  # CUSUM
    run_length_years: Simulated | None = None


@dataclass(frozen=True)
class TestPlan:
    boundaries: Boundaries
    runs: int
    sought_ri: float
    by_ri: list[Performance]

    def at(self, ri: float) -> Performance:
        return next(performance for performance in self.by_ri if performance.ri == ri)


@dataclass(frozen=True)
class IntervalPlan:
    interval: str
    looks: int
    years: float
    events_per_look: float
    expected_in_window: float
    tests: dict[str, TestPlan]


@dataclass(frozen=True)
class Plan(IntervalPlan):
    monitor: str
    seed: int
    assumptions: dict[str, Any]
    other_intervals: list[IntervalPlan]
    warnings: list[str]
