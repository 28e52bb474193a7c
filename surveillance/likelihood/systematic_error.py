"""Empirical calibration: systematic error, as shown by negative control outcomes.

Control k's true log relative incidence is 0, so what its profile likelihood L_k points to is its
error b_k. With b_k ~ N(μ, τ²), the controls' likelihood is Π_k ∫ L_k(b) φ(b; μ, τ) db. Whole
profiles are used, not estimates with standard errors, so an empty window counts too.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import ndtr

from surveillance.cases.days import Floats
from surveillance.likelihood.curve import GRID, Curve, Pooled
from surveillance.likelihood.results import Z_95

_STEP = float(GRID[1] - GRID[0])
_WIDEST_SPREAD = 1.5
# Weak priors, normal on μ and half-normal on τ, keep the fit finite when every window is empty.
_MEAN_PRIOR_SD, _SPREAD_PRIOR_SD = 1.0, 0.5
_ROUNDING = 1e-14

# Part of the store's format: the errors for which a boundary follows the paths.
BIASES = np.concatenate([np.arange(-10, -3, 2), np.arange(-6, 14) / 2, np.arange(7, 26, 2)]) / 10


class _Lattice:
    """A grid of errors and their means, on every `stride`-th point of GRID, and of spreads."""

    def __init__(self, stride: int, spreads: int) -> None:
        self._stride, self.points = stride, GRID[::stride]
        self.spreads = np.linspace(0, _WIDEST_SPREAD, spreads)
        self._padding = 1360 // stride  # over four times the widest spread
        self._size = len(self.points) + 2 * self._padding - 1

    @cached_property
    def _transfer(self) -> Floats:
        distance = fft.fftfreq(self._size, 1 / (self._size * _STEP * self._stride))
        kernels = np.exp(-((distance / np.maximum(self.spreads[:, None], 1e-9)) ** 2) / 2)
        return fft.rfft(kernels / kernels.sum(axis=1, keepdims=True)).real

    def blurred(self, values: Floats) -> Floats:
        """Return in row j `values` (or its row j) convolved with a normal density of spread j."""
        widths = [(0, 0)] * (values.ndim - 1) + [(self._padding, self._padding - 1)]
        spectrum = fft.rfft(np.pad(values, widths, mode="edge")) * self._transfer
        blurred = fft.irfft(spectrum, self._size)[:, self._padding :][:, : len(self.points)]
        return np.maximum(blurred, _ROUNDING)

    def log_likelihood(self, controls: Iterable[Floats]) -> Floats:
        """Compute the log-likelihood as spreads × means, from each control's on GRID."""
        total = np.zeros((len(self.spreads), len(self.points)))
        nearest = (np.arange(len(GRID)) + self._stride // 2) // self._stride
        for values in controls:
            binned = np.bincount(nearest, _likelihood(values)) / np.bincount(nearest)
            total += np.log(self.blurred(binned))
        return total

    def posterior(self, controls: Sequence[Curve]) -> Floats:
        prior = (self.points / _MEAN_PRIOR_SD) ** 2 + (
            self.spreads[:, None] / _SPREAD_PRIOR_SD
        ) ** 2
        logs = self.log_likelihood(control.on_grid() for control in controls) - prior / 2
        return np.exp(logs - logs.max())

    def density(self, posterior: Floats) -> Floats:
        density = self.blurred(posterior).sum(axis=0)
        return density / density.sum()


# The coarse one is quick enough to fit at every look.
_FINE, _COARSE = _Lattice(1, 151), _Lattice(10, 31)
_NEAREST_BIASES = np.array([np.interp(_COARSE.points, BIASES, one) for one in np.eye(len(BIASES))])


@dataclass(frozen=True)
class SystematicError:
    mean: float
    spread: float
    mean_ci: tuple[float, float]
    # On GRID: the density of a new outcome's error, with the uncertainty of mean and spread.
    density: Floats


def fit_systematic_error(controls: Sequence[Curve]) -> SystematicError:
    posterior = _FINE.posterior(controls)
    spread, mean = np.unravel_index(posterior.argmax(), posterior.shape)
    below = np.cumsum(posterior.sum(axis=0)) / posterior.sum()
    low, high = GRID[np.searchsorted(below, (0.025, 0.975))].tolist()
    return SystematicError(
        float(GRID[mean]), float(_FINE.spreads[spread]), (low, high), _FINE.density(posterior)
    )


def bias_weights(controls: Sequence[Curve]) -> Floats:
    """Return the density of a new outcome's error, as weights on the nearest of the BIASES."""
    density = _COARSE.density(_COARSE.posterior(controls))
    return _NEAREST_BIASES @ density


def likeliest_error(controls: Iterable[Floats]) -> tuple[float, float]:
    """Estimate μ and τ by maximum likelihood, without priors, from log-likelihoods on GRID."""
    surface = _FINE.log_likelihood(controls)
    row, column = np.unravel_index(surface.argmax(), surface.shape)
    found = np.array([_FINE.spreads[row], GRID[column]])
    patch = surface[max(0, row - 1) : row + 2, max(0, column - 1) : column + 2]
    if patch.shape == (3, 3):
        slopes = np.gradient(patch, edge_order=2)
        bends = np.array([np.gradient(slope) for slope in slopes])[:, :, 1, 1]
        step = np.linalg.lstsq(bends, -np.array(slopes)[:, 1, 1])[0]
        found += np.clip(step, -1, 1) * (_FINE.spreads[1], _STEP)
    return float(found[1]), float(found[0])


def calibrated_p(target: Floats, mean: float, spread: float) -> float:
    """Return the one-sided likelihood-ratio p at each error on GRID, averaged over the errors."""
    root = np.sign(GRID[target.argmax()] - GRID) * np.sqrt(2 * (target.max() - target))
    density = _likelihood(-(((GRID - mean) / max(spread, 1e-9)) ** 2) / 2)
    return float(ndtr(-root) @ density / density.sum())


def calibrate(target: Curve, error: SystematicError) -> Pooled:
    """Return the maximum and 95% limits of ∫ L(β + b) p(b) db, where p is the error's density."""
    plain = target.estimate()
    if math.isnan(plain.ri):
        return plain
    below = round(-GRID[0] / _STEP)
    extended = np.pad(_likelihood(target.on_grid()), (below, len(GRID) - 1 - below), mode="edge")
    values = np.correlate(extended, error.density, mode="valid")
    inside = np.flatnonzero(values >= values.max() * math.exp(-(Z_95**2) / 2))
    return Pooled(
        plain.ri if plain.ri in (0, math.inf) else math.exp(GRID[values.argmax()]),
        0.0 if inside[0] == 0 else math.exp(GRID[inside[0]] - _STEP / 2),
        math.inf if inside[-1] == len(GRID) - 1 else math.exp(GRID[inside[-1]] + _STEP / 2),
    )


def _likelihood(values: Floats) -> Floats:
    return np.exp(values - values.max())
