"""Systematic error, as shown by outcomes that the exposure does not cause.

Control k's true log relative incidence is 0, so what its profile likelihood L_k points to is its
error b_k. With b_k ~ N(μ, τ²), the controls' likelihood is Π_k ∫ L_k(b) φ(b; μ, τ) db. Whole
profiles are used, not estimates with standard errors, so an empty window counts too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from surveillance.cases.days import Floats
from surveillance.likelihood.curve import GRID, Curve, Pooled
from surveillance.likelihood.results import Z_95

MIN_CONTROLS = 5

_STEP = float(GRID[1] - GRID[0])
_SPREADS = np.linspace(0, 1.5, 151)
# Weak priors, normal on μ and half-normal on τ, keep the fit finite when every window is empty.
_MEAN_PRIOR_SD, _SPREAD_PRIOR_SD = 1.0, 0.5
_PADDING = 1360  # grid points: over four times the largest spread
_ROUNDING = 1e-14


@dataclass(frozen=True)
class SystematicError:
    mean: float
    spread: float
    mean_ci: tuple[float, float]
    # On GRID: the density of a new outcome's error, with the uncertainty of mean and spread.
    density: Floats


def fit_systematic_error(controls: Sequence[Curve]) -> SystematicError:
    log_posterior = (
        -((GRID / _MEAN_PRIOR_SD) ** 2 + (_SPREADS[:, None] / _SPREAD_PRIOR_SD) ** 2) / 2
    )
    for control in controls:
        log_posterior += np.log(_blurred(_likelihood(control)))
    spread, mean = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
    posterior = np.exp(log_posterior - log_posterior.max())
    below = np.cumsum(posterior.sum(axis=0)) / posterior.sum()
    low, high = GRID[np.searchsorted(below, (0.025, 0.975))].tolist()
    density = _blurred(posterior).sum(axis=0)
    return SystematicError(
        float(GRID[mean]), float(_SPREADS[spread]), (low, high), density / density.sum()
    )


def calibrate(target: Curve, error: SystematicError) -> Pooled:
    """The maximum and 95% interval of ∫ L(β + b) p(b) db, where p is the density of the error."""
    plain = target.estimate()
    if math.isnan(plain.ri):
        return plain
    below = round(-GRID[0] / _STEP)
    extended = np.pad(_likelihood(target), (below, len(GRID) - 1 - below), mode="edge")
    values = np.correlate(extended, error.density, mode="valid")
    inside = np.flatnonzero(values >= values.max() * math.exp(-(Z_95**2) / 2))
    return Pooled(
        plain.ri if plain.ri in (0, math.inf) else math.exp(GRID[values.argmax()]),
        0.0 if inside[0] == 0 else math.exp(GRID[inside[0]] - _STEP / 2),
        math.inf if inside[-1] == len(GRID) - 1 else math.exp(GRID[inside[-1]] + _STEP / 2),
    )


def _likelihood(curve: Curve) -> Floats:
    values = curve.on_grid()
    return np.exp(values - values.max())


def _blurred(values: Floats) -> Floats:
    """Row j is `values` (or its row j) convolved with a normal density of spread j."""
    widths = [(0, 0)] * (values.ndim - 1) + [(_PADDING, _PADDING - 1)]
    padded = np.pad(values, widths, mode="edge")
    size = padded.shape[-1]
    transfer = np.exp(-2 * (np.pi * _SPREADS[:, None] * fft.rfftfreq(size, _STEP)) ** 2)
    blurred = fft.irfft(fft.rfft(padded) * transfer, size)[:, _PADDING : _PADDING + len(GRID)]
    return np.maximum(blurred, _ROUNDING)
