"""The direction in which a likelihood rises for ever, found exactly by linear programming."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from surveillance.cases.days import Floats, Ints
from surveillance.cases.table import CellTable
from surveillance.errors import FitError


def recession_direction(table: CellTable, free: Ints) -> Floats:
    """Find a direction of the free parameters along which the likelihood rises for ever.

    It drains every entry whose fitted events tend to zero.

    Along it, each stratum's cells with events keep one common level m_i and no cell rises above
    it. As many as possible fall at least 1 below: maximise Σ s subject to x·d − m_i + s ≤ 0 and
    0 ≤ s ≤ 1 for the entries without events, and x·d = m_i for those with.
    """
    strata = table.days.shape[0]

    def above_level(entries: sparse.csr_array) -> sparse.csr_array:
        stratum, cell = entries.nonzero()
        levels = sparse.eye_array(strata, format="csr")[stratum]
        return sparse.hstack([table.design[:, free][cell], -levels])

    with_events = above_level(table.events.copy() > 0)
    without = above_level((table.days.copy() > 0) > (table.events.copy() > 0))
    unknowns, slacks = without.shape[1], without.shape[0]
    solution = linprog(
        np.append(np.zeros(unknowns), -np.ones(slacks)),
        sparse.hstack([without, sparse.eye_array(slacks)]),
        np.zeros(slacks),
        sparse.hstack([with_events, sparse.csr_array((with_events.shape[0], slacks))]),
        np.zeros(with_events.shape[0]),
        bounds=[(None, None)] * unknowns + [(0, 1)] * slacks,
    )
    if not solution.success:
        raise FitError(f"the search for infinite parameters failed: {solution.message}")
    direction = np.zeros(len(table.parameters))
    direction[free] = solution.x[: len(free)]
    return direction
