"""The null distribution of the count in the tested window, read off its likelihood.

With the other parameters conditioned away, Λ(β) = cβ − K(β), where c is the count and K its
cumulant generating function. So if the true log relative incidence is b, the count has mean K′(b),
variance K″(b) and third cumulant K‴(b). A shifted binomial with those three stands for it.
"""

import numpy as np
from scipy.special import betainc, ndtri

from surveillance.cases.days import Floats
from surveillance.likelihood.curve import GRID, KNOTS, Curve

_LEAST_VARIANCE = 1e-6
_MOST_SKEW = 0.998  # K‴/K″ is 1 − 2p for a binomial, so this is a Poisson in all but name
_SMALLEST_TAIL = 1e-15


class NullDistribution:
    """The count's distribution without an effect, under each of the `biases`."""

    def __init__(self, adjusted: Curve, count: int, biases: Floats) -> None:
        log_variance = np.log(np.maximum(-adjusted.knots[:, 2], _LEAST_VARIANCE))
        skew = np.interp(biases, KNOTS, np.gradient(log_variance, KNOTS))
        self.mean = count - np.interp(
            biases, GRID, np.gradient(adjusted.on_grid(), GRID[1] - GRID[0])
        )
        self.variance = np.exp(np.interp(biases, KNOTS, log_variance))
        self._chance = (1 - np.clip(skew, -_MOST_SKEW, _MOST_SKEW)) / 2
        self._trials = self.variance / (self._chance * (1 - self._chance))

    def deviates(self, count: float) -> Floats:
        """Return the normal deviate of a count's mid-p, P(more) + ½ P(as many).

        It need not be whole.
        """
        successes = count - self.mean + self._trials * self._chance
        mid_p = (self._at_least(successes) + self._at_least(successes + 1)) / 2
        return -ndtri(np.clip(mid_p, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))

    def _at_least(self, successes: Floats) -> Floats:
        failures = self._trials - successes + 1
        return betainc(np.maximum(successes, 1e-12), np.maximum(failures, 1e-12), self._chance)
