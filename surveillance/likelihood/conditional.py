"""Maximise the conditional likelihood ℓ.

ℓ is concave, but its maximum may lie at infinity or along a flat ridge. Newton steps on a very
slightly damped information matrix reach the supremum in both cases: towards infinity each step
shrinks the remaining gap by a factor of about e, and along a ridge the damping holds θ still.
Only a long chain of infinite parameters stalls them, and then the exact direction is looked up.
A spline that dives where there are no events has a finite but distant maximum, so late steps grow.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from surveillance.cases.days import Floats, Ints, Mask
from surveillance.cases.table import CellTable
from surveillance.errors import FitError
from surveillance.likelihood.point import SAFE_RANGE, Point, Terms, rescaled

_CONVERGED = 1e-11  # Newton decrement: about twice the log-likelihood still to gain
_NO_INFORMATION = 1e-5
_MAX_STEPS = 300
_PATIENT_STEPS = 60
_CAUTIOUS_STEPS = 90
_FAR = 20.0
_MAX_STRIDE = 4.0  # the most that one step may change a log rate ratio within a stratum
_STRATA_WORTH_SAMPLING = 20_000
_STRATA_IN_A_SAMPLE = 4_000
_STEPS_ON_THE_SAMPLE = 3


@dataclass(frozen=True)
class Maximum:
    """The supremum, and a point that attains it to rounding.

    A component of `theta` is an estimate only where `is_finite` says so.
    """

    value: float
    theta: Floats
    score: Floats
    information: Floats
    damping: Floats
    free: Ints

    def _covariance(self, stiffness: float) -> Floats:
        free, size = self.free, len(self.theta)
        covariance = np.zeros((size, size))
        covariance[np.ix_(free, free)] = solve(
            self.information[np.ix_(free, free)], stiffness * self.damping[free], np.eye(len(free))
        )
        return covariance

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix, valid between the parameters that are finite."""
        return self._covariance(1)

    @cached_property
    def is_finite(self) -> Mask:
        """Whether the data, and not the damping, hold each parameter in place."""
        return np.diag(self._covariance(1000)) > 0.9 * np.diag(self.covariance)

    @property
    def log_determinant(self) -> float:
        """The log determinant of the free parameters' information.

        One that is infinite or unknown adds a constant.
        """
        information = self.information[np.ix_(self.free, self.free)]
        floor = np.diag(_NO_INFORMATION + self.damping[self.free])
        return float(np.linalg.slogdet(information + floor)[1])

    def profile_curvature(self, held: int) -> tuple[float, Floats]:
        """Return the profile's second derivative in a held parameter, and dθ/dβ along it."""
        free = self.free
        coupling = self.information[free, held]
        tangent = np.zeros(len(self.theta))
        tangent[free] = -solve(self.information[np.ix_(free, free)], self.damping[free], coupling)
        tangent[held] = 1
        return min(0.0, -float(self.information[held] @ tangent)), tangent


def solve(information: Floats, damping: Floats, right: Floats) -> Floats:
    if not len(damping):
        return right
    for stiffness in (1, 1e2, 1e4):
        _, solution, failed = lapack.dposv(information + np.diag(stiffness * damping), right)
        if not failed:
            return solution
    raise FitError("the information matrix is not positive definite")


def _tolerance(point: Point) -> float:
    """Return the convergence threshold, which on a big table rises to the rounding of ℓ."""
    return max(_CONVERGED, min(point.rounding, 1e-8))


class Likelihood:
    def __init__(self, table: CellTable) -> None:
        self.table = table
        self.size = len(table.parameters)
        self.is_big = table.days.shape[0] >= _STRATA_WORTH_SAMPLING
        self._terms = Terms(table)

    def maximise(
        self, held: dict[int, float] | None = None, start: Floats | None = None
    ) -> Maximum:
        """Find the supremum over every parameter that is not `held` at a value."""
        theta = np.zeros(self.size) if start is None else start.copy()
        is_free = np.ones(self.size, dtype=bool)
        for index, value in (held or {}).items():
            theta[index], is_free[index] = value, False
        free = np.flatnonzero(is_free)
        block = np.ix_(free, free)
        if self.is_big:
            point = self._approach(theta, free, start is None)
        else:
            point = Point(self._terms, theta)
        for steps in range(_MAX_STEPS):
            if steps == _PATIENT_STEPS:
                from surveillance.likelihood.recession import recession_direction

                point = Point(
                    self._terms, point.theta + _FAR * recession_direction(self.table, free)
                )
            score, (information, damping) = point.score, point.information()
            step = np.zeros(self.size)
            step[free] = solve(information[block], damping[free], score[free])
            decrement = float(score @ step)
            if decrement < _tolerance(point):
                return Maximum(point.value, point.theta, score, information, damping, free)
            longest = _MAX_STRIDE * 2 ** min(max(steps - _CAUTIOUS_STEPS, 0), 20)
            point = self._climb(point, step, decrement, longest)
        raise FitError(f"the likelihood did not converge in {_MAX_STEPS} Newton steps")

    def _approach(self, theta: Floats, free: Ints, from_afar: bool) -> Point:
        """Find a starting point on a big table, by cheap steps that use a sample of it.

        They just choose where the exact steps begin, and give way to them as soon as they slow.
        """
        sample, block = self._sample, np.ix_(free, free)
        scale, step = self._terms.events / sample._terms.events, np.zeros(self.size)
        guide = Point(sample._terms, theta)
        for _ in range(_STEPS_ON_THE_SAMPLE if from_afar else 0):
            information, damping = guide.information()
            step[free] = solve(information[block], damping[free], guide.score[free])
            guide = sample._climb(guide, step, float(guide.score @ step))
        point, last = Point(self._terms, guide.theta), 100 * self._terms.events
        information, damping = guide.information()
        information *= scale
        while True:
            step[free] = solve(information[block], damping[free], point.score[free])
            decrement = float(point.score @ step)
            if not _tolerance(point) / 2 < decrement < last / 2:
                return point
            before, point, last = point, self._climb(point, step, decrement), decrement
            # BFGS: the change in the whole score corrects the sample's information.
            moved, change = point.theta - before.theta, before.score - point.score
            predicted = information @ moved
            if min(change @ moved, predicted @ moved) > 1e-3 * decrement:
                information += np.outer(change, change) / (change @ moved)
                information -= np.outer(predicted, predicted) / (predicted @ moved)

    @cached_property
    def _sample(self) -> "Likelihood":
        table = self.table
        rows = np.arange(0, table.days.shape[0], table.days.shape[0] // _STRATA_IN_A_SAMPLE)
        return Likelihood(replace(table, days=table.days[rows], events=table.events[rows]))

    def _climb(
        self, point: Point, step: Floats, decrement: float, longest: float = _MAX_STRIDE
    ) -> Point:
        change = self._terms.design @ step
        stride = change.max() - change.min()
        if stride > longest:
            days = self.table.days
            entries, rows = change[days.indices], days.indptr[:-1]
            stride = (np.maximum.reduceat(entries, rows) - np.minimum.reduceat(entries, rows)).max()
        length = min(1.0, longest / max(stride, 1e-300))
        for _ in range(50):
            candidate = Point(self._terms, point.theta + length * step)
            if candidate.value >= point.value + 1e-4 * length * decrement - point.rounding:
                return candidate
            length /= 2
        raise FitError("no Newton step raised the likelihood")

    def value(self, theta: Floats) -> float:
        return Point(self._terms, theta).value

    def value_and_score(self, theta: Floats) -> tuple[float, Floats]:
        point = Point(self._terms, theta)
        return point.value, point.score

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the score, and the information (the negative Hessian)."""
        point = Point(self._terms, theta)
        return point.score, point.information()[0]

    def shares(self, theta: Floats, cells: Floats) -> Floats:
        """Return the chance that a stratum's event falls in the cells that each column marks."""
        eta = self._terms.design @ theta
        if np.ptp(eta) >= SAFE_RANGE:
            return self.probabilities(theta) @ cells
        rates = np.exp(eta - eta.max())[:, None]
        sums = self.table.days @ (rates * np.column_stack([np.ones(len(eta)), cells]))
        return sums[:, 1:] / sums[:, :1]

    def probabilities(self, theta: Floats) -> sparse.csr_array:
        """Return the chance that a stratum's event falls in each entry of `table.days`."""
        weights, _ = rescaled(self.table.days, self._terms.design @ theta)
        weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
        return weights
