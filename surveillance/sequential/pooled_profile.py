"""The sum of the looks' profile log-likelihood ratios over β ≥ 0, exactly enough to decide on.

Each look is fitted at fixed knots, and only as far out as a maximum has needed. Between knots the
sum is a quintic, within about 1e-8 per event in the window. Knots are always fitted outwards and
summed in look order, so the result does not depend on when they were first needed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from surveillance.cases.days import Floats
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.profile import Profile
from surveillance.sequential.evidence import Evidence

# Part of the format of a site's files.
_KNOTS = np.concatenate([np.arange(0, 6, 0.25), np.arange(6, 15, 0.5), np.arange(15, 46, 1.5)])
_LEVEL = 1e-8  # a slope so small that the supremum is reached, though it lies at infinity
_STRAIGHT = 1e-9
MOST_POINTS = len(_KNOTS)


class PooledProfile:
    def __init__(self) -> None:
        self._profiles: list[Callable[[int], Floats]] = []  # each by knot
        self._sums: list[Floats] = []  # by knot: value, slope and curvature

    def add(self, evidence: Evidence) -> None:
        if evidence.profile is None or evidence.index is None:
            return
        # Not the evidence's own profile, whose last digits depend on what else was asked of it.
        self._add(partial(_point, Profile(Likelihood(evidence.table), evidence.index)))

    def add_points(self, points: Floats) -> None:
        """Add a look that is known only by its `fine_points`."""
        self._add(with_straight_tail(points).__getitem__)

    def _add(self, profile: Callable[[int], Floats]) -> None:
        self._profiles.append(profile)
        self._sums = [total + profile(knot) for knot, total in enumerate(self._sums)]

    def maximum(self, extra_events: int = 0) -> float:
        """Find the supremum over β ≥ 0 of Σ Λ_s(β) + extra_events × β.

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
                total = total + profile(knot)
            self._sums.append(total)
        return self._sums[knot]


def fine_points(evidence: Evidence) -> Floats:
    """Return value, slope and curvature at each knot, up to where the profile is straight."""
    assert evidence.index is not None
    profile, points = Profile(Likelihood(evidence.table), evidence.index), []
    known = evidence.without_fits(_KNOTS) if len(evidence.table.parameters) == 1 else None
    for knot in range(len(_KNOTS)):
        points.append(_point(profile, knot) if known is None else known[knot])
        if -points[-1][2] < _STRAIGHT:
            break
    return np.array(points)


def with_straight_tail(points: Floats) -> Floats:
    """Extend points to every knot. A curvature that fades as exp(−β) adds its size to the slope."""
    if len(points) == len(_KNOTS):
        return points
    value, slope, curvature = points[-1]
    beyond = _KNOTS[len(points) :] - _KNOTS[len(points) - 1]
    tail = np.zeros((len(beyond), 3))
    tail[:, 0], tail[:, 1] = value + (slope + curvature) * beyond, slope + curvature
    return np.vstack([points, tail])


def _point(profile: Profile, knot: int) -> Floats:
    null = profile(0.0).value
    value, slope, curvature = profile(float(_KNOTS[knot]))
    return np.array([value - null, slope, curvature])


def _peak(left: Floats, right: Floats, width: float) -> float:
    """Find the top of the quintic interpolant, which rises at `left` and falls at `right`."""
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
