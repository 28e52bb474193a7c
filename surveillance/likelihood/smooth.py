"""A penalised spline whose smoothness the data choose (Eilers and Marx 1996).

The spline's coefficients γ have a normal prior with precision λ DᵀD, where D takes second
differences. At each λ of a grid, Laplace's approximation gives a normal posterior and the marginal
likelihood, ℓ(θ) − θᵀPθ / 2 + (log det P − log det(I + P)) / 2 at the mode. The result mixes
those posteriors, so that its band also allows for λ being uncertain.
"""

import math
from dataclasses import dataclass

import numpy as np

from surveillance.cases.days import Floats
from surveillance.errors import FitError
from surveillance.likelihood.conditional import Likelihood

# Prior standard deviations of a second difference, from nearly a straight line to nearly no
# penalty. Each counts in proportion to its square root, so that a line needs support in the data.
_ROUGHNESS = 0.004 * 1.8 ** np.arange(12)
# These keep a parameter finite where the likelihood alone would not.
_LEVEL_SD, _OTHER_SD = 10.0, 100.0
_CONVERGED = 1e-4
_MAX_STEPS = 100


@dataclass(frozen=True)
class Smooth:
    """A fitted spline's values and standard errors, at the points of its basis."""

    value: Floats
    se: Floats
    effective_df: float


def cubic_basis(points: Floats, pieces: int) -> Floats:
    """Return points × (pieces + 3) cubic B-splines, on even knots over the points' range."""
    position = (points - points[0]) / (points[-1] - points[0]) * pieces
    distance = np.abs(position[:, None] - np.arange(-1, pieces + 2))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def fit_smooth(likelihood: Likelihood, basis: Floats) -> Smooth:
    """Fit a penalised spline. The likelihood's last parameters are the coefficients of `basis`."""
    size, count = likelihood.size, basis.shape[1]
    own = slice(size - count, size)
    differences = np.diff(np.eye(count), 2, axis=0)
    weak = np.append(np.full(size - count, _OTHER_SD**-2), np.full(count, _LEVEL_SD**-2))
    theta = np.zeros(size)
    value, (score, information) = likelihood.value(theta), likelihood.derivatives(theta)
    evidence: list[float] = []
    values, variances, dfs = [], [], []
    for roughness in _ROUGHNESS:
        precision = np.diag(weak)
        precision[own, own] += differences.T @ differences / roughness**2
        for _ in range(_MAX_STEPS):
            gradient = score - precision @ theta
            step: Floats = np.linalg.solve(information + precision, gradient).astype(float)
            if gradient @ step < _CONVERGED:
                break
            theta, value = _climb(likelihood, precision, theta, value, step)
            score, information = likelihood.derivatives(theta)
        else:
            raise FitError("the smooth risk curve did not converge")
        covariance = np.linalg.inv(information + precision)
        evidence.append(
            value
            - theta @ precision @ theta / 2
            + np.linalg.slogdet(covariance @ precision)[1] / 2
            + math.log(roughness) / 2
        )
        values.append(basis @ (theta + step)[own])
        variances.append(((basis @ covariance[own, own]) * basis).sum(axis=1))
        dfs.append((covariance @ information).diagonal()[own].sum())
    weights = np.exp(np.array(evidence) - max(evidence))
    weights /= weights.sum()
    mean = weights @ values
    variance = weights @ (np.array(variances) + (np.array(values) - mean) ** 2)
    return Smooth(mean, np.sqrt(variance), float(weights @ dfs))


def _climb(
    likelihood: Likelihood, precision: Floats, theta: Floats, value: float, step: Floats
) -> tuple[Floats, float]:
    step = step * min(1.0, 4 / np.abs(step).max())
    for _ in range(50):
        candidate = theta + step
        reached = likelihood.value(candidate)
        if reached - value >= (candidate @ precision @ candidate - theta @ precision @ theta) / 2:
            return candidate, reached
        step = step / 2
    raise FitError("no Newton step improved the smooth risk curve")
