"""The conditional Poisson likelihood and its supremum.

With e_ic days and n_ic events of stratum i in cell c, N_i events in all and η = Xθ,

    ℓ(θ) = Σ n_ic η_c − Σ N_i log Σ_c e_ic exp(η_c)      (Whitaker et al. 2009, equation 3).

ℓ is concave, but its maximum may lie at infinity or along a flat ridge. Newton steps on a very
slightly damped information matrix reach the supremum in both cases: towards infinity each step
shrinks the remaining gap by a factor of about e, and along a ridge the damping holds θ still.
Only a long chain of infinite parameters stalls them, and then the exact direction is looked up.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from surveillance.cases.days import Floats, Ints, Mask
from surveillance.cases.table import CellTable
from surveillance.errors import FitError

_CONVERGED = 1e-11  # Newton decrement: about twice the log-likelihood still to gain
_MAX_STEPS = 300
_PATIENT_STEPS = 60
_FAR = 20.0
_MAX_STRIDE = 4.0  # the most that one step may change a log rate ratio within a stratum
_SAFE_RANGE = 300.0  # of η, within which exp() needs no rescaling stratum by stratum
_DENSE_ENTRIES = 20_000
_DENSE_PARAMETERS = 150
_STRATA_PER_BLOCK = 8_192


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
        """Valid between the parameters that are finite."""
        return self._covariance(1)

    @cached_property
    def is_finite(self) -> Mask:
        """Whether the data, and not the damping, hold each parameter in place."""
        return np.diag(self._covariance(1000)) > 0.9 * np.diag(self.covariance)

    def profile_curvature(self, held: int) -> tuple[float, Floats]:
        """For a held parameter: the profile's second derivative, and dθ/dβ along the profile."""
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


class Likelihood:
    def __init__(self, table: CellTable) -> None:
        self.table = table
        self.size = len(table.parameters)
        strata, cells = table.days.shape
        # Small tables are the usual look, and sparse matrices cost more than they save there.
        self._design = table.design.toarray() if self.size <= _DENSE_PARAMETERS else table.design
        small = strata * cells <= _DENSE_ENTRIES and self.size <= _DENSE_PARAMETERS
        self._days = table.days.toarray() if small else table.days
        self._totals = table.stratum_events
        self._observed = table.cell_events @ self._design

    def maximise(
        self, held: dict[int, float] | None = None, start: Floats | None = None
    ) -> Maximum:
        """The supremum over every parameter that is not `held` at a value."""
        theta = np.zeros(self.size) if start is None else start.copy()
        is_free = np.ones(self.size, dtype=bool)
        for index, value in (held or {}).items():
            theta[index], is_free[index] = value, False
        free = np.flatnonzero(is_free)
        block = np.ix_(free, free)
        point = _Point(self, theta)
        for steps in range(_MAX_STEPS):
            if steps == _PATIENT_STEPS:
                from surveillance.models.recession import recession_direction

                point = _Point(self, point.theta + _FAR * recession_direction(self.table, free))
            score, information, damping = point.derivatives()
            step = np.zeros(self.size)
            step[free] = solve(information[block], damping[free], score[free])
            decrement = float(score @ step)
            if decrement < _CONVERGED:
                return Maximum(point.value, point.theta, score, information, damping, free)
            point = self._climb(point, step, decrement)
        raise FitError(f"the likelihood did not converge in {_MAX_STEPS} Newton steps")

    def _climb(self, point: "_Point", step: Floats, decrement: float) -> "_Point":
        change = self._design @ step
        stride = change.max() - change.min()
        if stride > _MAX_STRIDE:
            days = self.table.days
            entries, rows = change[days.indices], days.indptr[:-1]
            stride = (np.maximum.reduceat(entries, rows) - np.minimum.reduceat(entries, rows)).max()
        length = min(1.0, _MAX_STRIDE / max(stride, 1e-300))
        for _ in range(50):
            candidate = _Point(self, point.theta + length * step)
            if candidate.value >= point.value + 1e-4 * length * decrement - point.rounding:
                return candidate
            length /= 2
        raise FitError("no Newton step raised the likelihood")

    def value(self, theta: Floats) -> float:
        return _Point(self, theta).value

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        """The score, and the information (the negative Hessian)."""
        return _Point(self, theta).derivatives()[:2]

    def probabilities(self, theta: Floats) -> sparse.csr_array:
        """The chance that a stratum's event falls in each entry of `table.days`."""
        weights, _ = _rescaled(self.table.days, self._design @ theta)
        weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
        return weights


def _rescaled(days: sparse.csr_array, eta: Floats) -> tuple[sparse.csr_array, Floats]:
    """Entries e_ic exp(η_c − m_i), and each stratum's largest η, m_i."""
    entries = eta[days.indices]
    top = np.maximum.reduceat(entries, days.indptr[:-1])
    data = days.data * np.exp(entries - np.repeat(top, np.diff(days.indptr)))
    return sparse.csr_array((data, days.indices.copy(), days.indptr.copy()), days.shape), top


class _Point:
    """The likelihood at one θ."""

    def __init__(self, likelihood: Likelihood, theta: Floats) -> None:
        self.likelihood, self.theta = likelihood, theta
        eta = likelihood._design @ theta
        top: Any = eta.max(initial=0)
        spread = top - eta.min(initial=0)
        if spread < _SAFE_RANGE:
            self.days, self.rates = likelihood._days, np.exp(eta - top)
        else:
            self.days, top = _rescaled(likelihood.table.days, eta)
            self.rates = np.ones(len(eta))
        self.sums = self.days @ self.rates
        gain = float(likelihood._observed @ theta)
        cost = float(likelihood._totals @ (np.log(self.sums) + top))
        self.value = gain - cost
        self.rounding = 1e-14 * (abs(cost) + float(likelihood._totals.sum()) * (1 + spread))

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """Score Xᵀ(n − μ), information Xᵀdiag(μ)X − Σ N_i m_i m_iᵀ, and the damping.

        μ holds the expected events per cell, and m_i is stratum i's expected row of X.
        """
        design, totals = self.likelihood._design, self.likelihood._totals
        expected = ((totals / self.sums) @ self.days) * self.rates
        scale = np.sqrt(totals) / self.sums
        if sparse.issparse(design):
            means = sparse.diags_array(scale) @ self.days @ (design * self.rates[:, None]).tocsr()
            within = (design.T @ (design * expected[:, None])).toarray()
            between = (means.T @ means).toarray()
        else:
            within = design.T @ (design * expected[:, None])
            between = _gram(self.days, design * self.rates[:, None], scale)
        # Large enough to cover rounding in the subtraction, too small to move an estimate.
        damping = 1e-10 + 1e-12 * within.diagonal()
        return self.likelihood._observed - expected @ design, within - between, damping


def _gram(days: Any, weighted_design: Floats, scale: Floats) -> Floats:
    if len(scale) <= _STRATA_PER_BLOCK:
        means = days @ weighted_design
        means *= scale[:, None]
        return means.T @ means
    blocks = (slice(at, at + _STRATA_PER_BLOCK) for at in range(0, len(scale), _STRATA_PER_BLOCK))
    return np.sum([_gram(days[rows], weighted_design, scale[rows]) for rows in blocks], axis=0)
