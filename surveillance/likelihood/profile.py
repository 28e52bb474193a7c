"""The profile likelihood of one parameter, and the estimate and intervals that follow from it."""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats
from surveillance.cases.table import column_of
from surveillance.errors import FitError
from surveillance.likelihood.conditional import Likelihood, Maximum
from surveillance.likelihood.near_peak import NearPeak
from surveillance.likelihood.results import Z_95, Estimate

_DROP_95 = Z_95**2 / 2
_FLAT = 1e-8


class ProfilePoint(NamedTuple):
    value: float
    slope: float
    curvature: float


class ProfileFunction(Protocol):
    def __call__(self, log_ri: float, /) -> ProfilePoint: ...


class Profile:
    """ℓ(β), with every other parameter maximised afresh at each β."""

    def __init__(self, likelihood: Likelihood, index: int, start: Floats | None = None) -> None:
        self._likelihood, self._index, self._start = likelihood, index, start
        self._solved: dict[float, tuple[Maximum, float, Floats]] = {}

    def __call__(self, log_ri: float) -> ProfilePoint:
        maximum = self.maximum(log_ri)
        slope = float(maximum.score[self._index])
        return ProfilePoint(maximum.value, slope, self._solved[log_ri][1])

    def maximum(self, log_ri: float) -> Maximum:
        if log_ri not in self._solved:
            maximum = self._likelihood.maximise({self._index: log_ri}, self._guess(log_ri))
            self._solved[log_ri] = (maximum, *maximum.profile_curvature(self._index))
        return self._solved[log_ri][0]

    def _guess(self, log_ri: float) -> Floats | None:
        if not self._solved:
            return self._start
        nearest = min(self._solved, key=lambda solved: abs(solved - log_ri))
        maximum, _, tangent = self._solved[nearest]
        return maximum.theta + np.clip(tangent, -2, 2) * (log_ri - nearest)


def estimate(likelihood: Likelihood, maximum: Maximum, index: int, profiled: bool) -> Estimate:
    """Estimate one parameter. `profiled` adds the profile interval, which costs further fits."""
    exact = Profile(likelihood, index, maximum.theta if maximum.is_finite[index] else None)
    is_steady = profiled and likelihood.is_big and maximum.is_finite.all()
    near = NearPeak(likelihood, maximum, index) if is_steady else None

    def profile(log_ri: float) -> ProfilePoint:
        return ProfilePoint(*(near and near.at(log_ri)) or exact(log_ri))

    events, unit = likelihood.table.events_with(index), unit_of(likelihood.table.design, index)
    return from_profile(profile, maximum, index, events, unit, profiled)


def unit_of(design: sparse.csr_array, index: int) -> float:
    """Return the change in a parameter that moves its cells' log rate by 1: 1 for a window."""
    column = column_of(design, index)
    return 1 / ((float(np.ptp(column)) if len(column) else 0) or 1)


def from_profile(
    profile: ProfileFunction, top: Maximum, index: int, events: int, unit: float, profiled: bool
) -> Estimate:
    """Estimate from a profile, searching in steps of `unit` to suit an amount of any scale."""

    def scaled(steps: float) -> ProfilePoint:
        value, slope, curvature = profile(steps * unit)
        return ProfilePoint(value, slope * unit, curvature * unit**2)

    if top.is_finite[index]:
        log_ri, se = float(top.theta[index]), math.sqrt(top.covariance[index, index])
        limits = finite_interval(scaled, top.value, log_ri / unit, se / unit) if profiled else None
        found = Estimate(events, log_ri, se, limits)
    else:
        found = unbounded_estimate(scaled, top.value, events)
    if unit == 1 or not found.profile_ci:
        return found
    with np.errstate(over="ignore"):
        low, high = np.power(found.profile_ci, unit).tolist()
    return replace(found, profile_ci=(low, high))


def finite_interval(
    profile: ProfileFunction, supremum: float, log_ri: float, se: float
) -> tuple[float, float]:
    reach = min(Z_95 * se, 3.0)
    return (
        _limit(profile, supremum, log_ri - reach, -1, log_ri),
        _limit(profile, supremum, log_ri + reach, 1, log_ri),
    )


def rising_side(profile: ProfileFunction, supremum: float) -> int:
    """Return the side, 1 or −1, to which a profile without a peak rises; 0 if it is flat."""
    rise = profile(1.0).value - profile(-1.0).value
    return 0 if abs(rise) < _FLAT + 1e-13 * abs(supremum) else 1 if rise > 0 else -1


def unbounded_estimate(profile: ProfileFunction, supremum: float, events: int) -> Estimate:
    if not (side := rising_side(profile, supremum)):
        return Estimate(events, math.nan, math.nan, (0.0, math.inf))
    if side < 0:
        return Estimate(events, -math.inf, math.nan, (0.0, _limit(profile, supremum, 0.0, 1)))
    return Estimate(events, math.inf, math.nan, (_limit(profile, supremum, 0.0, -1), math.inf))


def _limit(
    profile: ProfileFunction, supremum: float, log_ri: float, side: int, peak: float | None = None
) -> float:
    """Find the relative incidence on one side of the peak where the profile has dropped by 1.92.

    Newton's method: on a concave curve it overshoots once, then closes in from outside.
    """
    for _ in range(200):
        point = profile(log_ri)
        excess = point.value - (supremum - _DROP_95)
        falls = point.slope * side < 0
        step = max(-3.0, min(3.0, -excess / point.slope)) if falls else side * 3.0
        if peak is not None and (log_ri + step - peak) * side <= 0:
            step = (peak - log_ri) / 2
        log_ri += step
        # What a short Newton step leaves is about its square, times this.
        leaves = abs(point.curvature / point.slope) if falls else math.inf
        if abs(step) < 1e-6 or (abs(step) < 1e-3 and abs(excess) < 1 and step**2 * leaves < 1e-8):
            return math.exp(log_ri)
    raise FitError("the search for a profile likelihood limit did not converge")
