"""A profile log-likelihood ratio as a curve that can be stored, summed and read without a fit.

It keeps value, slope and curvature at fixed knots, and is a quintic between them. Curves serve
estimates and boundaries; a test's own statistic never comes from one.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from surveillance.cases.days import Floats
from surveillance.likelihood.results import Z_95

# Part of the store's format: log relative incidences from 1/150 to 1,100.
KNOTS = (-5.0, -3.5, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.5, 7.0)
GRID = np.linspace(KNOTS[0], KNOTS[-1], 2401)
_FLAT = 1e-6
_MIXED_SD = 1.5  # of the log relative incidences that a lasting interval averages over


class Pooled(NamedTuple):
    """A relative incidence and its 95% profile confidence interval; NaN without information."""

    ri: float
    low: float
    high: float


@dataclass(frozen=True)
class Curve:
    knots: Floats  # KNOTS × (value − value at 0, slope, curvature)

    @classmethod
    def flat(cls) -> Self:
        return cls(np.zeros((len(KNOTS), 3)))

    def __add__(self, other: "Curve") -> "Curve":
        return Curve(self.knots + other.knots)

    def on_grid(self) -> Floats:
        return _grid_weights() @ self.knots.ravel()

    @property
    def is_informative(self) -> bool:
        return bool(np.ptp(self.knots[:, 0]) > _FLAT)

    def estimate(self) -> Pooled:
        """Return the maximum and its 95% limits; 0 or infinite beyond the outer knots."""
        if not self.is_informative:
            return Pooled(math.nan, 0.0, math.inf)
        values, slopes = self.on_grid(), self.knots[:, 1]
        top = int(values.argmax())
        if slopes[-1] > -_FLAT:
            ri = math.inf
        elif slopes[0] < _FLAT:
            ri = 0.0
        else:
            top = min(max(top, 1), len(GRID) - 2)
            left, middle, right = values[top - 1 : top + 2]
            shift = (right - left) / (2 * (2 * middle - left - right))
            ri = math.exp(GRID[top] + shift * (GRID[1] - GRID[0]))
        return Pooled(ri, *_limits(values - (values[top] - Z_95**2 / 2)))

    def confidence_sequence(self) -> tuple[float, float]:
        """Return 95% limits that hold at every look at once, however long the looks go on.

        At the true β, ∫ L(b) π(b) db / L(β) is a martingale of mean 1 for any density π, and so
        ever reaches 20 with a chance of at most 5% (Robbins 1970). The limits are where it is 20.
        """
        values = self.on_grid()
        values -= values.max()
        weights = np.exp(-((GRID / _MIXED_SD) ** 2) / 2)
        return _limits(values - math.log(np.exp(values) @ weights / weights.sum() / 20))

    def plus_values(self, values: Floats) -> "Curve":
        """Add a smooth function that is known only by its values at the knots."""
        return Curve(self.knots + (_parabolas() @ (values - values[KNOTS.index(0)])).T)


@cache
def _parabolas() -> Floats:
    """Return the map from values at knots to value, slope and curvature, by local parabolas."""
    knots, maps = np.array(KNOTS), np.zeros((3, len(KNOTS), len(KNOTS)))
    for knot in range(len(knots)):
        first = min(max(knot - 1, 0), len(knots) - 3)
        powers = np.vander(knots[first : first + 3] - knots[knot], increasing=True)
        maps[:, knot, first : first + 3] = np.linalg.inv(powers) * [[1], [1], [2]]
    return maps


def _limits(excess: Floats) -> tuple[float, float]:
    inside = np.flatnonzero(excess >= 0)
    low = 0.0 if inside[0] == 0 else _crossing(excess, inside[0] - 1)
    return low, math.inf if inside[-1] == len(GRID) - 1 else _crossing(excess, inside[-1])


def _crossing(excess: Floats, before: int) -> float:
    share = excess[before] / (excess[before] - excess[before + 1])
    return math.exp(GRID[before] + share * (GRID[1] - GRID[0]))


@cache
def _grid_weights() -> Floats:
    """Return the linear map from the knots to GRID: quintic Hermite interpolation."""
    knots = np.array(KNOTS)
    piece = np.minimum(np.searchsorted(knots, GRID, side="right") - 1, len(knots) - 2)
    width = np.diff(knots)[piece]
    position = (GRID - knots[piece]) / width
    weights = np.zeros((len(GRID), len(knots), 3))
    for knot, t, h in ((piece, position, width), (piece + 1, 1 - position, -width)):
        fade = (1 - t) ** 3
        weights[np.arange(len(GRID)), knot] = np.column_stack(
            [fade * (1 + 3 * t + 6 * t**2), fade * h * t * (1 + 3 * t), fade * (h * t) ** 2 / 2]
        )
    return weights.reshape(len(GRID), -1)
