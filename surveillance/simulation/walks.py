"""Long-run behaviour of the SPRT and CUSUM, given the distribution of one look's increment.

The statistic is a Markov chain on a fine grid (Brook and Evans 1972). Its transitions depend only
on the distance moved, so each question is one Toeplitz system, with no limit on the looks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz

from surveillance.cases.days import Floats, Ints

GRID_POINTS = 1_500
_JACKKNIFE_GROUPS = 10


@dataclass(frozen=True)
class Increments:
    """Simulated increments, with importance weights."""

    values: Floats
    weights: Floats

    def signal_chance(self, lower: float, upper: float) -> float:
        """Return the chance that an SPRT, which starts from 0, ever ends above `upper`."""
        step = (upper - lower) / GRID_POINTS
        start = max(1, round(-lower / step))
        step = upper / max(0.5, GRID_POINTS - start - 0.5)
        signals, _ = self._exits(step, GRID_POINTS)
        return float(signals[min(start, GRID_POINTS - 1)])

    def run_length(self, threshold: float) -> float:
        """Return a CUSUM's average run length: a cycle's looks over its chance to signal (Page)."""
        signals, looks = self._exits(threshold / (GRID_POINTS - 0.5), GRID_POINTS)
        return float(looks[0] / signals[0]) if signals[0] > 1e-13 else math.inf

    def _exits(self, step: float, top: int) -> tuple[Floats, Floats]:
        """Return from each point 0 … top − 1 the chance to reach top before 0, and mean looks."""
        if not self.values.any():
            return np.zeros(top), np.full(top, math.inf)
        # Shared between the two nearest points, so that the mean is kept.
        position = (self.values / step).clip(-top, top) + top
        below: Ints = position.astype(np.int64)
        upward = self.weights * (position - below)
        moves: Floats = np.bincount(below, self.weights - upward, 2 * top + 2).astype(float)
        moves += np.bincount(below + 1, upward, 2 * top + 2)
        moves = moves / moves.sum()
        at_least = np.cumsum(moves[::-1])[::-1]
        at_once = np.column_stack([at_least[2 * top : top : -1], np.ones(top)])
        column, row = -moves[top:1:-1], -moves[top : 2 * top - 1]
        column[0] = row[0] = 1 - moves[top]
        inner = solve_toeplitz((column, row), at_once[1:])
        exits = np.vstack([at_once[0] + moves[top + 1 : 2 * top] @ inner, inner])
        return exits[:, 0].clip(0, 1), exits[:, 1]

    def with_error(self, figure: Callable[["Increments"], float]) -> tuple[float, float]:
        """Return a figure and its Monte Carlo standard error, by a grouped jackknife."""
        value, groups = figure(self), _JACKKNIFE_GROUPS
        group = np.arange(len(self.values)) % groups
        partial = [
            figure(Increments(self.values[group != out], self.weights[group != out]))
            for out in range(groups)
        ]
        if not np.isfinite(partial).all():
            return value, math.nan
        return value, float(np.std(partial) * math.sqrt(groups - 1))
