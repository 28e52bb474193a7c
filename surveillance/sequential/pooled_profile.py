"""The sum of the looks' profile log-likelihood ratios over β ≥ 0, exactly enough to decide on.

Each look is fitted at fixed knots, and only as far out as a maximum has needed. Between knots the
sum is a quintic, within about 1e-8 per event in the window. Knots are always fitted outwards and
summed in look order, so the result does not depend on when they were first needed.
"""

import numpy as np

from surveillance.cases.days import Floats
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.profile import Profile
from surveillance.sequential.evidence import Evidence

_KNOTS = np.concatenate([np.arange(0, 6, 0.25), np.arange(6, 15, 0.5), np.arange(15, 46, 1.5)])
_LEVEL = 1e-8  # a slope so small that the supremum is reached, though it lies at infinity


class PooledProfile:
    def __init__(self) -> None:
        self._profiles: list[Profile] = []
        self._sums: list[Floats] = []  # by knot: value, slope and curvature

    def add(self, evidence: Evidence) -> None:
        if evidence.profile is None or evidence.index is None:
            return
        # Not the evidence's own profile, whose last digits depend on what else was asked of it.
        profile = Profile(Likelihood(evidence.table), evidence.index)
        self._profiles.append(profile)
        self._sums = [total + _point(profile, knot) for knot, total in enumerate(self._sums)]

    def maximum(self, extra_events: int = 0) -> float:
        """sup over β ≥ 0 of Σ Λ_s(β) + extra_events × β.

        That is the statistic if so many more of the same events had been in the window, with the
        other parameters' event counts unchanged.
        """
        before = None
        for knot, log_ri in enumerate(_KNOTS):
            point = self._sum(knot) + extra_events * np.array([log_ri, 1, 0])
            if point[1] < _LEVEL:
                break
            before = point
        if before is None:
            return 0.0
        if point[1] >= 0:
            return max(0.0, float(point[0]))
        return _peak(before, point, log_ri - _KNOTS[knot - 1])

    def _sum(self, knot: int) -> Floats:
        if knot == len(self._sums):
            total = np.zeros(3)
            for profile in self._profiles:
                total = total + _point(profile, knot)
            self._sums.append(total)
        return self._sums[knot]


def _point(profile: Profile, knot: int) -> Floats:
    null = profile(0.0).value
    value, slope, curvature = profile(float(_KNOTS[knot]))
    return np.array([value - null, slope, curvature])


def _peak(left: Floats, right: Floats, width: float) -> float:
    """The top of the quintic Hermite interpolant, which rises at `left` and falls at `right`."""
    scale = np.array([1, width, width**2 / 2])
    (a, b, c), (value, slope, bend) = (left * scale).tolist(), (right * scale).tolist()
    value, slope, bend = value - a - b - c, slope - b - 2 * c, bend - c
    d, e = 10 * value - 4 * slope + bend, -15 * value + 7 * slope - 2 * bend
    f = 6 * value - 3 * slope + bend
    low, high = 0.0, 1.0
    for _ in range(32):
        t = (low + high) / 2
        rising = b + t * (2 * c + t * (3 * d + t * (4 * e + t * 5 * f))) > 0
        low, high = (t, high) if rising else (low, t)
    return max(0.0, a + t * (b + t * (c + t * (d + t * (e + t * f)))))
