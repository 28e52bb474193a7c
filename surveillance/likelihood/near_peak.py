"""The profile likelihood of a big table, near its maximum.

There the information hardly changes within a confidence interval, so that at the maximum serves
every Newton step, and each step costs only a score.
"""

import numpy as np

from surveillance.likelihood.conditional import Likelihood, Maximum, solve

_CLOSE = 1e-6  # a Newton decrement, half of which is added to the value
_MAX_STEPS = 6


class NearPeak:
    def __init__(self, likelihood: Likelihood, top: Maximum, index: int) -> None:
        self._likelihood, self._top, self._index = likelihood, top, index
        self._free = free = np.delete(np.arange(likelihood.size), index)
        block = top.information[np.ix_(free, free)]
        self._inverse = solve(block, top.damping[free], np.eye(len(free)))
        self._tangent = np.insert(-self._inverse @ top.information[free, index], index, 1)
        self._curvature = -float(top.information[index] @ self._tangent)
        self._solved = [top.theta]

    def at(self, log_ri: float) -> tuple[float, float, float] | None:
        """Return value, slope and rough curvature; None if the steps do not converge quickly."""
        nearest = min(self._solved, key=lambda theta: abs(theta[self._index] - log_ri))
        theta = nearest + self._tangent * (log_ri - nearest[self._index])
        last = np.inf
        for _ in range(_MAX_STEPS):
            value, score = self._likelihood.value_and_score(theta)
            step = self._inverse @ score[self._free]
            decrement = float(step @ score[self._free])
            if not decrement < last / 10:
                break
            theta[self._free] += step
            if decrement < _CLOSE:
                self._solved.append(theta)
                return value + decrement / 2, float(score @ self._tangent), self._curvature
            last = decrement
        return None
