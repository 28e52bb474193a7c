"""The maximised SPRT (Kulldorff et al. 2011), with alpha spent on the events that arrive.

With everything else as observed, the statistic rises with the number of events in the window. So
the boundary is found as a count, and the decision compares whole numbers: no rounding can move a
tie across it.
"""

import math
from dataclasses import dataclass

import numpy as np

from surveillance.cases.days import Floats
from surveillance.protocol.sequential_tests import MaxSprt
from surveillance.sequential.null_counts import FEWEST_CHAINS, null_counts_of
from surveillance.sequential.pooled_profile import PooledProfile
from surveillance.sequential.randomness import stream
from surveillance.sequential.shared_evidence import AnyEvidence, SharedEvidence, add_profile
from surveillance.sequential.steps import Boundaries, Decision, Step, share_allowed

_MOST_CHAINS = 20_000
_ROUNDING = 1e-9  # a tail that equals the allowance may be spent
_LEAST_ALPHA = 1e-11  # below this, a tail probability is lost in rounding


def maxsprt_boundaries(test: MaxSprt, alpha: float, seed: int) -> Boundaries:
    """Return the alpha spending rule. The boundary itself depends on each look's events."""
    return {
        **test.written(),
        "alpha": alpha,
        "min_events": test.min_events,
        "spending": test.spending,
        "seed": seed,
        "simulations": min(_MOST_CHAINS, max(FEWEST_CHAINS, math.ceil(20 / alpha))),
    }


@dataclass(frozen=True)
class Counts:
    events: int = 0
    in_window: int = 0
    expected: float = 0.0  # in the window, without an effect

    @classmethod
    def of(cls, evidence: AnyEvidence) -> "Counts":
        return cls(evidence.event_count, evidence.events_in_window, evidence.expected_in_window)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.events + other.events,
            self.in_window + other.in_window,
            self.expected + other.expected,
        )

    def allowance(self, rule: Boundaries) -> tuple[float, Decision]:
        """Return the alpha that may be spent by now, and the decision if there is no signal."""
        share = share_allowed(rule, self.events, self.expected)
        return rule["alpha"] * share, "no_signal" if share == 1 else "continue"


class Spending:
    """Alpha spending: by n of N events at most α (n/N)^ρ, with what is unspent carried over."""

    def __init__(self, boundaries: Boundaries) -> None:
        self._rule = boundaries
        self._unsignalled = np.ones(1)  # P(count so far, and no signal yet), under no effect
        self.counts = Counts()
        self.spent = 0.0
        self.signal_count: int | None = None  # the lowest that signals at the latest look

    def decide(self, look: Counts, null_counts: Floats) -> Decision:
        rule = self._rule
        self.counts += look
        allowed, otherwise = self.counts.allowance(rule)
        paths = np.convolve(self._unsignalled, null_counts)
        tails = np.cumsum(paths[::-1])[::-1]
        too_likely = np.count_nonzero(self.spent + tails > allowed * (1 + _ROUNDING))
        count = max(int(too_likely), rule["min_events"])
        self._unsignalled, self.signal_count = paths, None
        if count < len(paths) and allowed > _LEAST_ALPHA:
            self._unsignalled, self.signal_count = paths[:count], count
            self.spent += tails[count]
            if self.counts.in_window >= count:
                return "signal"
        return otherwise


class MaxSprtRun:
    def __init__(self, boundaries: Boundaries) -> None:
        self._rule, self._looks = boundaries, 0
        self._spending, self._pooled = Spending(boundaries), PooledProfile()

    def take_in(self, evidence: AnyEvidence) -> Decision:
        self._looks += 1
        add_profile(self._pooled, evidence)
        if isinstance(evidence, SharedEvidence):
            counts = evidence.null_counts()
        else:
            random = stream(self._rule["seed"], self._looks)
            counts = null_counts_of(evidence, random, self._rule["simulations"])
        return self._spending.decide(Counts.of(evidence), counts)

    def step(self, previous: Step | None, evidence: AnyEvidence) -> Step:
        decision, spending = self.take_in(evidence), self._spending
        statistic, upper = self._pooled.maximum(), None
        if spending.signal_count is not None:
            upper = self._pooled.maximum(spending.signal_count - spending.counts.in_window)
        return Step(statistic - (previous.statistic if previous else 0), statistic, decision, upper)
