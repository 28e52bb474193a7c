"""The conditional likelihood's value and derivatives at one θ.

With e_ic days and n_ic events of stratum i in cell c, N_i events in all and η = Xθ,

    ℓ(θ) = Σ n_ic η_c − Σ N_i log Σ_c e_ic exp(η_c)      (Whitaker et al. 2009, equation 3).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats
from surveillance.cases.table import CellTable

_SAFE_RANGE = 300.0  # of η, within which exp() needs no rescaling stratum by stratum
_DENSE_ENTRIES = 20_000
_DENSE_PARAMETERS = 150
_STRATA_PER_BLOCK = 8_192


class Terms:
    """A table, arranged for evaluating the likelihood many times."""

    def __init__(self, table: CellTable) -> None:
        self.table = table
        # Small tables are the usual look, and sparse matrices cost more than they save there.
        narrow = len(table.parameters) <= _DENSE_PARAMETERS
        self.design = table.design.toarray() if narrow else table.design
        self.observed = table.cell_events @ self.design
        self.events = float(table.cell_events.sum())
        small = narrow and table.days.shape[0] * table.days.shape[1] <= _DENSE_ENTRIES
        self.days = table.days.toarray() if small else table.days
        self.transposed = self.days.T


def rescaled(days: sparse.csr_array, eta: Floats) -> tuple[sparse.csr_array, Floats]:
    """Entries e_ic exp(η_c − m_i), and each stratum's largest η, m_i."""
    entries = eta[days.indices]
    top = np.maximum.reduceat(entries, days.indptr[:-1])
    data = days.data * np.exp(entries - np.repeat(top, np.diff(days.indptr)))
    return sparse.csr_array((data, days.indices.copy(), days.indptr.copy()), days.shape), top


class Point:
    def __init__(self, terms: Terms, theta: Floats) -> None:
        self.theta, self._design, self._totals = theta, terms.design, terms.table.stratum_events
        eta = terms.design @ theta
        top: Any = eta.max(initial=0)
        spread = top - eta.min(initial=0)
        if spread < _SAFE_RANGE:
            self._days, transposed, self._rates = terms.days, terms.transposed, np.exp(eta - top)
        else:
            self._days, top = rescaled(terms.table.days, eta)
            transposed, self._rates = self._days.T, np.ones(len(eta))
        self._sums = self._days @ self._rates
        # μ, the expected events per cell.
        self._expected = (transposed @ (self._totals / self._sums)) * self._rates
        cost = float(np.einsum("i,i", self._totals, np.log(self._sums) + top))
        self.value = float(terms.observed @ theta) - cost
        self.rounding = 1e-14 * (abs(cost) + terms.events * (1 + spread))
        self.score = terms.observed - self._expected @ terms.design

    def information(self) -> tuple[Floats, Floats]:
        """Xᵀdiag(μ)X − Σ N_i m_i m_iᵀ, where m_i is stratum i's expected row of X; and a damping.

        The damping is large enough to cover rounding in the subtraction, and too small to move an
        estimate.
        """
        design = self._design
        within, weighted = (
            design.T @ (design * self._expected[:, None]),
            design * self._rates[:, None],
        )
        if sparse.issparse(design):
            within, weighted = within.toarray(), weighted.tocsr()
        scale = np.sqrt(self._totals) / self._sums
        between = sum(_gram(days @ weighted, scale[rows]) for rows, days in _blocks(self._days))
        return within - between, 1e-10 + 1e-12 * within.diagonal()


def _blocks(days: Any) -> Iterator[tuple[slice, Any]]:
    """Few enough strata at a time to stay in the processor's cache."""
    if days.shape[0] <= _STRATA_PER_BLOCK or isinstance(days, np.ndarray):
        yield slice(None), days
        return
    for at in range(0, days.shape[0], _STRATA_PER_BLOCK):
        bounds = days.indptr[at : at + _STRATA_PER_BLOCK + 1]
        entries = slice(bounds[0], bounds[-1])
        block = sparse.csr_array((len(bounds) - 1, days.shape[1]))
        # Set directly, as the constructor would copy these views.
        block.data, block.indices = days.data[entries], days.indices[entries]
        block.indptr = bounds - bounds[0]
        yield slice(at, at + _STRATA_PER_BLOCK), block


def _gram(rows: Any, scale: Floats) -> Floats:
    """MᵀM, where M has the given rows times their scale."""
    if not isinstance(rows, np.ndarray):
        if rows.nnz < 0.03 * np.prod(rows.shape):
            return (rows.T @ (rows * scale[:, None] ** 2)).toarray()
        rows = rows.toarray()
    rows *= scale[:, None]
    return rows.T @ rows
