"""MaxSPRT's boundary where looks share their events, or share a bias.

The score is taken as Brownian motion in its information, and each look's nominal level follows by
numerical recursion over the paths that have not signalled (Lan and DeMets 1983). A bias is the same
at every look, so the recursion runs once for each possible bias, and a boundary spends the mean of
their chances of crossing it, weighted by what the negative controls show at that look.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from surveillance.cases.days import Floats
from surveillance.sequential.null_distribution import NullDistribution

# A change to any of these changes the boundaries that `verify` recomputes for stored looks.
_EDGES = np.linspace(-3, 6, 73)
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
# The information is itself an estimate. Taking it to grow by at least 2% errs towards no signal.
_HIGHEST_CORRELATION = math.sqrt(0.98)
_LEAST_ALPHA = 1e-10
_PRECISION = 1 / 64  # of the boundary, in events


class Barrier(NamedTuple):
    """One look's boundary, and all that later looks need to know of it."""

    at: float  # a count at or above this signals
    alpha: float
    deviates: list[float]  # by bias; likewise the next
    information: list[float]


class ScoreSpending:
    def __init__(self) -> None:
        self.spent = 0.0
        self._information: Floats | None = None
        self._unsignalled = np.ones((1, 1))  # biases × bins of the latest deviate

    def find(
        self, distribution: NullDistribution, weights: Floats, allowed: float, least: float
    ) -> Barrier | None:
        """Find the lowest boundary that keeps the total alpha within `allowed`, if any is left.

        It lies no lower than the count `least`.
        """
        available = allowed - self.spent
        if available < _LEAST_ALPHA:
            return None
        centres, spread = self._step(distribution.variance)

        def crossing(count: float) -> float:
            beyond = ndtr((centres - distribution.deviates(count)[:, None]) / spread)
            return float(weights @ (self._unsignalled * beyond).sum(axis=1))

        low, high = (
            least,
            float((distribution.mean + 8 * np.sqrt(distribution.variance)).max()) + 25,
        )
        if high < low or crossing(low) <= available:
            high = low
        # Halving, as its result does not depend on the last digits of the function.
        high = low + 2.0 ** math.ceil(math.log2(high - low)) if high > low else low
        while high - low > _PRECISION:
            middle = (low + high) / 2
            low, high = (low, middle) if crossing(middle) <= available else (middle, high)
        return Barrier(
            high,
            crossing(high),
            distribution.deviates(high).tolist(),
            distribution.variance.tolist(),
        )

    def pass_under(self, barrier: Barrier) -> None:
        """Keep the paths that did not cross it."""
        information, limit = np.array(barrier.information), np.array(barrier.deviates)[:, None]
        centres, spread = self._step(information)
        edges = np.minimum(np.append(_EDGES[1:-1], np.inf), limit)
        below = ndtr((edges[:, None, :] - centres[:, :, None]) / spread[:, :, None])
        self._unsignalled = np.diff((self._unsignalled[:, None, :] @ below)[:, 0], prepend=0)
        self._information, self.spent = information, self.spent + barrier.alpha

    def _step(self, information: Floats) -> tuple[Floats, Floats]:
        """Return the mean of the next deviate by bias and bin, and its spread by bias."""
        if self._information is None:
            return np.zeros((len(information), 1)), np.ones((len(information), 1))
        ratio = np.exp(-np.abs(np.log(information / self._information)) / 2)
        correlation = np.minimum(ratio, _HIGHEST_CORRELATION)[:, None]
        return correlation * _MIDDLES, np.sqrt(1 - correlation**2)
