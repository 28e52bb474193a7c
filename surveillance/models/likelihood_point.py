"""The conditional likelihood's value and derivatives at one θ.

With e_ic days and n_ic events of stratum i in cell c, N_i events in all and η = Xθ,

    ℓ(θ) = Σ n_ic η_c − Σ N_i log Σ_c e_ic exp(η_c)      (Whitaker et al. 2009, equation 3).
"""

from typing import Any

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats
from surveillance.cases.table import CellTable
from surveillance.workers import in_threads

_SAFE_RANGE = 300.0  # of η, within which exp() needs no rescaling stratum by stratum
_DENSE_ENTRIES = 20_000
_DENSE_PARAMETERS = 150
_STRATA_PER_BLOCK = 16_384


class Block:
    """Few enough strata to stay in the processor's cache. Blocks are worked on side by side."""

    def __init__(self, days: Any, totals: Floats) -> None:
        self.days, self.transposed, self.totals = days, days.T, totals


class Terms:
    """A table, arranged for evaluating the likelihood many times."""

    def __init__(self, table: CellTable) -> None:
        self.table = table
        # Small tables are the usual look, and sparse matrices cost more than they save there.
        narrow = len(table.parameters) <= _DENSE_PARAMETERS
        self.design = table.design.toarray() if narrow else table.design
        self.observed = table.cell_events @ self.design
        self.events = float(table.cell_events.sum())
        if narrow and table.days.shape[0] * table.days.shape[1] <= _DENSE_ENTRIES:
            self.blocks = [Block(table.days.toarray(), table.stratum_events)]
        else:
            self.blocks = _blocks(table.days, table.stratum_events)


def _blocks(days: sparse.csr_array, totals: Floats) -> list[Block]:
    blocks = []
    for at in range(0, max(len(totals), 1), _STRATA_PER_BLOCK):
        bounds = days.indptr[at : at + _STRATA_PER_BLOCK + 1]
        entries = slice(bounds[0], bounds[-1])
        block = sparse.csr_array((len(bounds) - 1, days.shape[1]))
        # Set directly, as the constructor would copy these views.
        block.data, block.indices = days.data[entries], days.indices[entries]
        block.indptr = bounds - bounds[0]
        blocks.append(Block(block, totals[at : at + _STRATA_PER_BLOCK]))
    return blocks


def rescaled(days: sparse.csr_array, eta: Floats) -> tuple[sparse.csr_array, Floats]:
    """Entries e_ic exp(η_c − m_i), and each stratum's largest η, m_i."""
    entries = eta[days.indices]
    top = np.maximum.reduceat(entries, days.indptr[:-1])
    data = days.data * np.exp(entries - np.repeat(top, np.diff(days.indptr)))
    return sparse.csr_array((data, days.indices.copy(), days.indptr.copy()), days.shape), top


class Point:
    def __init__(self, terms: Terms, theta: Floats) -> None:
        self.theta, self._design = theta, terms.design
        eta = terms.design @ theta
        top = eta.max(initial=0)
        spread = top - eta.min(initial=0)
        if spread < _SAFE_RANGE:
            blocks, self._rates, cost = terms.blocks, np.exp(eta - top), top * terms.events
        else:
            days, tops = rescaled(terms.table.days, eta)
            blocks, self._rates = _blocks(days, terms.table.stratum_events), np.ones(len(eta))
            cost = tops @ terms.table.stratum_events
        sums, costs, shares = zip(*in_threads(self._evaluate, blocks), strict=True)
        self._summed = list(zip(blocks, sums, strict=True))
        self._expected = sum(shares) * self._rates  # μ, the expected events per cell
        cost += sum(costs)
        self.value = float(terms.observed @ theta - cost)
        self.rounding = 1e-14 * (abs(cost) + terms.events * (1 + spread))
        self.score = terms.observed - self._expected @ terms.design

    def _evaluate(self, block: Block) -> tuple[Floats, float, Floats]:
        sums = block.days @ self._rates
        return sums, (block.totals * np.log(sums)).sum(), block.transposed @ (block.totals / sums)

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

        def between(summed: tuple[Block, Floats]) -> Floats:
            block, sums = summed
            return _gram(block.days @ weighted, np.sqrt(block.totals) / sums)

        return within - sum(in_threads(between, self._summed)), 1e-10 + 1e-12 * within.diagonal()


def _gram(rows: Any, scale: Floats) -> Floats:
    """MᵀM, where M has the given rows times their scale."""
    if not isinstance(rows, np.ndarray):
        if rows.nnz < 0.03 * np.prod(rows.shape):
            return (rows.T @ (rows * scale[:, None] ** 2)).toarray()
        rows = rows.toarray()
    rows *= scale[:, None]
    return rows.T @ rows
