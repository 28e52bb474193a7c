"""What one look's table says about the tested window."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveillance.cases.days import Floats
from surveillance.cases.table import CellTable
from surveillance.errors import FitError
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.curve import KNOTS, Curve
from surveillance.likelihood.profile import Profile

_NULL = KNOTS.index(0)
_NEGLIGIBLE = 30.0  # a fall in log-likelihood beyond which no estimate, limit or boundary lies
_LEVEL = 1e-8


class Curves(NamedTuple):
    """A look's profile likelihood, plain and bias-adjusted.

    `adjusted` adds ½ log det J(β), where J is the information on the other parameters.

    That comes close to conditioning them away (Barndorff-Nielsen and Cox 1979). Their fit to few
    events biases `profile`, and the bias does not average out over looks.
    """

    profile: Curve
    adjusted: Curve


class Evidence:
    def __init__(self, table: CellTable, window: str) -> None:
        self.table = table
        self.index = table.index_of(window)

    @cached_property
    def profile(self) -> Profile | None:
        """The tested window's profile likelihood; None where no case has a day in it."""
        if self.index is None:
            return None
        if not self._in_window[self.table.days.indices].any():
            return None
        return Profile(Likelihood(self.table), self.index)

    @cached_property
    def _in_window(self) -> Floats:
        return self.table.design @ (np.arange(len(self.table.parameters)) == self.index)

    def log_ratio(self, log_ri: float) -> float:
        """Compute Λ(β) = ℓ(β) − ℓ(0), with every other parameter maximised afresh on both sides."""
        if self.profile is None:
            return 0.0
        null = self.profile(0.0).value
        difference = self.profile(log_ri).value - null
        # Two suprema of an uninformative look differ by rounding alone.
        return difference if abs(difference) > 1e-9 else 0.0

    @property
    def event_count(self) -> int:
        return self.table.event_count

    @property
    def events_in_window(self) -> int:
        return 0 if self.index is None else round(self.table.parameter_events[self.index])

    @property
    def expected_in_window(self) -> float:
        """The events expected without an effect. The score at β = 0 is observed minus expected."""
        if self.profile is None:
            return 0.0
        return max(0.0, self.events_in_window - self.profile(0.0).slope)

    def curve(self) -> Curve:
        return self.curves().profile

    def curves(self, stands_alone: bool = False) -> Curves:
        """Fit the curves.

        One that `stands_alone` is added to no other, so its tails need no fit.
        """
        if self.profile is None:
            return Curves(Curve.flat(), Curve.flat())
        if len(self.table.parameters) == 1:
            return Curves(*[Curve(self.without_fits(np.array(KNOTS)))] * 2)
        knots, halves = np.zeros((len(KNOTS), 3)), np.zeros(len(KNOTS))
        for log_ri in sorted(KNOTS, key=abs):
            at = KNOTS.index(log_ri)
            inner = at - int(np.sign(log_ri))
            value, slope, curvature = knots[inner]
            if stands_alone and log_ri and value < knots[_NULL, 0] - _NEGLIGIBLE:
                step = log_ri - KNOTS[inner]
                value += slope * step + curvature * step**2 / 2
                knots[at], halves[at] = (value, slope + curvature * step, curvature), halves[inner]
                continue
            knots[at] = self.profile(log_ri)
            halves[at] = self.profile.maximum(log_ri).log_determinant / 2
        knots[:, 0] -= knots[_NULL, 0]
        profile = Curve(knots)
        return Curves(profile, profile.plus_values(halves) if profile.is_informative else profile)

    def without_fits(self, log_ri: Floats) -> Floats:
        """Compute value, slope and curvature at each β, where there is no other parameter.

        Then Λ(β) = cβ − Σ N_i log(1 − p_i + p_i exp(β)).
        """
        days, events = self.table.days, self.table.stratum_events
        share = (days @ self._in_window) / (days @ np.ones(days.shape[1]))
        count, gain = self.events_in_window, np.expm1(log_ri)[:, None] * share
        chance = (share + gain) / (1 + gain)
        value = count * log_ri - np.log1p(gain) @ events
        return np.column_stack([value, count - chance @ events, (chance**2 - chance) @ events])

    def highest_log_ratio(self, near: float) -> float:
        """Find the supremum of Λ(β) over β ≥ 0, by Newton steps from a β `near` the peak."""
        if self.profile is None or self.profile(0.0).slope < _LEVEL:
            return 0.0
        log_ri, low, high = near, 0.0, math.inf
        for _ in range(200):
            value, slope, curvature = self.profile(log_ri)
            step = slope / max(-curvature, 1e-300)
            if abs(slope) < _LEVEL or slope * step < _LEVEL:
                gain = slope * min(step, 1.0) / 2
                return max(0.0, value + gain - self.profile(0.0).value)
            low, high = (log_ri, high) if slope > 0 else (low, log_ri)
            log_ri += min(step, 3.0)
            if not low < log_ri < high:
                log_ri = (low + high) / 2
        raise FitError("the search for the peak of the profile likelihood did not converge")
