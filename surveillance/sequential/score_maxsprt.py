"""The maximised SPRT on cumulative looks, or with a boundary that allows for systematic error."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveillance.likelihood.curve import GRID, KNOTS, Curve
from surveillance.likelihood.systematic_error import BIASES, bias_weights
from surveillance.sequential.maxsprt import Counts
from surveillance.sequential.null_distribution import NullDistribution
from surveillance.sequential.pooled_profile import PooledProfile
from surveillance.sequential.score_spending import Barrier, ScoreSpending
from surveillance.sequential.shared_evidence import AnyEvidence, add_profile
from surveillance.sequential.sizing import LEFT_AFTER_LEVELLING_OFF, has_levelled_off
from surveillance.sequential.steps import Boundaries, Step

_RISING = slice(int(np.searchsorted(GRID, -1e-9)), None)


class Likelihoods(NamedTuple):
    """The likelihoods of all the data so far."""

    profile: Curve
    adjusted: Curve
    controls: Sequence[Curve] = ()


class ScoreMaxSprt:
    def __init__(
        self, rule: Boundaries, barriers: Iterable[Barrier], looks: Iterable[AnyEvidence] | None
    ) -> None:
        """Resumes from the earlier barriers and interval looks; None where looks are cumulative."""
        self._rule, self._spending, self._counts = rule, ScoreSpending(), Counts()
        self._pooled = None if looks is None else PooledProfile()
        self._biases = BIASES if rule.get("systematic_error") else np.zeros(1)
        self._information: list[float] = []  # without bias, at each look that had a barrier
        for barrier in barriers:
            self._pass_under(barrier)
        for evidence in looks or ():
            self._take_in(evidence)

    def _pass_under(self, barrier: Barrier) -> None:
        self._spending.pass_under(barrier)
        self._information.append(float(np.interp(0, self._biases, barrier.information)))

    def _take_in(self, evidence: AnyEvidence) -> None:
        if self._pooled is None:
            self._counts = Counts.of(evidence)
        else:
            self._counts += Counts.of(evidence)
            add_profile(self._pooled, evidence)

    def step(
        self, previous: Step | None, evidence: AnyEvidence, standing: Likelihoods
    ) -> tuple[Step, Barrier | None]:
        self._take_in(evidence)
        allowed, decision = self._progress(standing).allowance(self._rule)
        values = standing.profile.on_grid()[_RISING]
        if self._pooled is None:
            statistic = evidence.highest_log_ratio(min(float(GRID[_RISING][values.argmax()]), 5.0))
        else:
            statistic = self._pooled.maximum()

        upper = None
        if barrier := self._barrier(standing, allowed):
            self._pass_under(barrier)
            lacking = math.ceil(barrier.at) - self._counts.in_window
            decision = "signal" if lacking <= 0 else decision
            # Unless more events would have to be in the window than can be.
            if lacking + standing.profile.knots[-1, 1] < 0.5:
                rise = float((values + lacking * GRID[_RISING]).max() - values.max())
                upper = max(0.0, statistic + rise)
        increment = statistic - (previous.statistic if previous else 0)
        return Step(increment, statistic, decision, upper), barrier

    def _progress(self, standing: Likelihoods) -> Counts:
        """Return the counts that spend alpha. An event without control days spends none."""
        if not (per_event := self._rule.get("information_per_event")):
            return self._counts
        information = max(0.0, -float(standing.profile.knots[KNOTS.index(0), 2]))
        return replace(self._counts, expected=min(self._counts.expected, information / per_event))

    def _barrier(self, standing: Likelihoods, allowed: float) -> Barrier | None:
        if not standing.profile.is_informative:
            return None
        rule = self._rule
        weights = bias_weights(standing.controls) if rule.get("systematic_error") else np.ones(1)
        distribution = NullDistribution(standing.adjusted, self._counts.in_window, self._biases)
        information = float(np.interp(0, self._biases, distribution.variance))
        if has_levelled_off(rule, [*self._information, information]):
            allowed = rule["alpha"] - LEFT_AFTER_LEVELLING_OFF * (rule["alpha"] - allowed)
        # Whatever the controls show, a count that is no higher than expected is no signal.
        least = max(rule["min_events"], math.floor(self._counts.expected + 1e-6) + 1) - 0.5
        return self._spending.find(distribution, weights, allowed, least)
