"""The conditional likelihood's value and derivatives at one θ.

With e_ic days and n_ic events of stratum i in cell c, N_i events in all and η = Xθ,

    ℓ(θ) = Σ n_ic η_c − Σ N_i log Σ_c e_ic exp(η_c)      (Whitaker et al. 2009, equation 3).
"""

import math
from copy import copy
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats
from surveillance.cases.table import CellTable
from surveillance.workers import in_threads

SAFE_RANGE = 300.0  # of η, within which exp() needs no rescaling stratum by stratum
_DENSE_ENTRIES, _FILLED_ENTRIES = 20_000, 5_000_000
_MANY_PARAMETERS, _DENSE_PARAMETERS = 30, 150
_STRATA_PER_PART = 50_000  # parts are worked on side by side
_STRATA_PER_BLOCK = 8_192  # few enough to stay in the processor's cache


class _Part(NamedTuple):
    days: Any
    transposed: Any
    totals: Floats


class Terms:
    """A table, arranged for evaluating the likelihood many times."""

    def __init__(self, table: CellTable) -> None:
        self.table = table
        # Small tables are the usual look, and sparse matrices cost more than they save there.
        narrow = len(table.parameters) <= _DENSE_PARAMETERS
        self.design = table.design.toarray() if narrow else table.design
        self.observed = table.cell_events @ self.design
        self.events = float(table.cell_events.sum())
        size = table.days.shape[0] * table.days.shape[1]
        # With calendar weeks most strata have days in many cells, which BLAS then sums faster.
        is_filled = len(table.parameters) >= _MANY_PARAMETERS and size <= 5 * table.days.nnz
        dense = narrow and size <= (_FILLED_ENTRIES if is_filled else _DENSE_ENTRIES)
        self.parts = _parts(table.days.toarray() if dense else table.days, table.stratum_events)


def _parts(days: Any, totals: Floats) -> list[_Part]:
    if len(totals) <= _STRATA_PER_PART or isinstance(days, np.ndarray):
        return [_Part(days, days.T, totals)]
    return [
        _Part(_view(days, rows), _view(days, rows, transposed=True), totals[rows])
        for rows in _slices(len(totals), _STRATA_PER_PART)
    ]


def _slices(count: int, most: int) -> list[slice]:
    size = math.ceil(count / math.ceil(count / most))
    return [slice(at, at + size) for at in range(0, count, size)]


def _view(days: Any, rows: slice, transposed: bool = False) -> Any:
    """Return some rows of a sparse matrix, without the copy that its constructor would make."""
    bounds = days.indptr[rows.start : rows.stop + 1]
    entries = slice(bounds[0], bounds[-1])
    view = copy(_empty(len(bounds) - 1, days.shape[1], transposed))
    view.data, view.indices = days.data[entries], days.indices[entries]
    view.indptr = bounds - bounds[0]
    return view


@lru_cache(maxsize=8)
def _empty(strata: int, cells: int, transposed: bool) -> Any:
    return sparse.csc_array((cells, strata)) if transposed else sparse.csr_array((strata, cells))


def rescaled(days: sparse.csr_array, eta: Floats) -> tuple[sparse.csr_array, Floats]:
    """Return the entries e_ic exp(η_c − m_i), and each stratum's largest η, m_i."""
    entries = eta[days.indices]
    top = np.maximum.reduceat(entries, days.indptr[:-1])
    data = days.data * np.exp(entries - np.repeat(top, np.diff(days.indptr)))
    return sparse.csr_array((data, days.indices.copy(), days.indptr.copy()), days.shape), top


class Point:
    def __init__(self, terms: Terms, theta: Floats) -> None:
        self.theta, self._design = theta, terms.design
        eta, totals = terms.design @ theta, terms.table.stratum_events
        top = eta.max(initial=0)
        spread = top - eta.min(initial=0)
        if spread < SAFE_RANGE:
            parts, self._rates, shift = terms.parts, np.exp(eta - top), top * terms.events
        else:
            days, tops = rescaled(terms.table.days, eta)
            parts, self._rates, shift = _parts(days, totals), np.ones(len(eta)), tops @ totals
        sums, costs, shares = zip(*in_threads(self._evaluate, parts), strict=True)
        self._summed = list(zip(parts, sums, strict=True))
        self._expected = sum(shares) * self._rates  # μ, the expected events per cell
        cost = float(sum(costs) + shift)
        self.value = float(terms.observed @ theta) - cost
        self.rounding = 1e-14 * (abs(cost) + terms.events * (1 + spread))
        self.score = terms.observed - self._expected @ terms.design

    def _evaluate(self, part: _Part) -> tuple[Floats, float, Floats]:
        sums = part.days @ self._rates
        return sums, (part.totals * np.log(sums)).sum(), part.transposed @ (part.totals / sums)

    def information(self) -> tuple[Floats, Floats]:
        """Return the information and a damping for it.

        The information is Xᵀdiag(μ)X − Σ N_i m_i m_iᵀ, where m_i is stratum i's expected row of X.

        The damping is large enough to cover rounding in the subtraction, and too small to move an
        estimate.
        """
        design = self._design
        within = design.T @ (design * self._expected[:, None])
        weighted = design * self._rates[:, None]
        if sparse.issparse(design):
            within, weighted = within.toarray(), weighted.tocsr()

        def between(summed: tuple[_Part, Floats]) -> Any:
            part, sums = summed
            days, scale = part.days, np.sqrt(part.totals) / sums
            if len(sums) <= _STRATA_PER_BLOCK or isinstance(days, np.ndarray):
                return _gram(days @ weighted, scale)
            blocks = _slices(len(sums), _STRATA_PER_BLOCK)
            return sum(_gram(_view(days, rows) @ weighted, scale[rows]) for rows in blocks)

        return within - sum(in_threads(between, self._summed)), 1e-10 + 1e-12 * within.diagonal()


def _gram(rows: Any, scale: Floats) -> Floats:
    """Compute MᵀM, where M has the given rows times their scale."""
    if not isinstance(rows, np.ndarray):
        if rows.nnz < 0.03 * np.prod(rows.shape):
            return (rows.T @ (rows * scale[:, None] ** 2)).toarray()
        rows = rows.toarray()
    rows *= scale[:, None]
    return rows.T @ rows
