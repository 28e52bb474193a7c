"""Test for heterogeneity between sites, from their likelihoods so that few events will do."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from surveillance.cases.days import Floats
from surveillance.likelihood.curve import GRID, Curve, Pooled

# Priors on the log scale: normal for the mean, half-normal for the spread between sites.
_MEAN_SD, _SPREAD_SD = 2.0, 0.5
_SPREADS = np.arange(0.025, 2.5, 0.05)
_PADDED = 8192  # points of GRID, with room for the widest spread on either side
_ROUNDING = 1e-14


class Heterogeneity(NamedTuple):
    q: float
    df: int
    p: float
    i_squared: float
    tau: float  # the SD of the sites' log relative incidences: its posterior median
    random_effects: Pooled  # exp(μ): the posterior median and 95% interval


def heterogeneity(curves: Sequence[Curve]) -> Heterogeneity | None:
    """Test whether sites share one effect; None unless two hold information.

    Q = 2 (Σ max ℓ_i − max Σ ℓ_i) is the likelihood ratio for one effect at every site.
    """
    values = np.array([curve.on_grid() for curve in curves if curve.is_informative])
    if len(values) < 2:
        return None
    values -= values.max(axis=1, keepdims=True)
    q, df = max(0.0, -2 * float(values.sum(axis=0).max())), len(values) - 1
    posterior = _posterior(np.exp(values))
    [spread] = _quantiles(_SPREADS, posterior.sum(axis=1), [0.5])
    mean = _quantiles(GRID, posterior.sum(axis=0), [0.5, 0.025, 0.975])
    i_squared = 1 - df / q if q > df else 0.0
    return Heterogeneity(
        q, df, float(chdtrc(df, q)), i_squared, spread, Pooled(*map(math.exp, mean))
    )


def _posterior(likelihoods: Floats) -> Floats:
    """Compute the posterior as spreads × GRID: Π ∫ L_i(β) N(β; μ, τ²) dβ, times the priors."""
    margin = (_PADDED - len(GRID)) // 2
    padded = np.pad(likelihoods, [(0, 0), (margin, _PADDED - len(GRID) - margin)], "edge")
    angles = 2 * np.pi * np.fft.rfftfreq(_PADDED, GRID[1] - GRID[0])
    blurs = np.exp(-((_SPREADS[:, None] * angles) ** 2) / 2)
    total = -((_SPREADS[:, None] / _SPREAD_SD) ** 2 + (GRID / _MEAN_SD) ** 2) / 2
    for spectrum in np.fft.rfft(padded):
        blurred = np.fft.irfft(blurs * spectrum)[:, margin : margin + len(GRID)]
        total += np.log(np.maximum(blurred, _ROUNDING))
    return np.exp(total - total.max())


def _quantiles(points: Floats, weights: Floats, shares: list[float]) -> list[float]:
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    return [float(value) for value in np.interp(shares, below, points)]
