"""Profile log-likelihood ratios of thousands of small looks at once.

It is the likelihood of `point.py`, for looks whose events are drawn from one table's strata.
With the tested window held at β, cells that differ only in that window merge into one group with
days e_0 + exp(β) e_1. Every look then takes its damped Newton steps in the same array operations.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats, Ints, Mask
from surveillance.cases.table import CellTable

# Newton decrements. Half the last one is added to the value, which then errs by less than 1e-6.
_CONVERGED = 1e-6
_CONVERGED_QUADRATICALLY = 1e-4
_MAX_STEPS = 200
_MAX_STRIDE = 4.0
_ENTRIES_AT_ONCE = 250_000  # looks × events × groups; more would leave the processor's cache
_MAX_DENSE_ENTRIES = 20_000_000


class BatchLikelihood:
    @staticmethod
    def suits(table: CellTable) -> bool:
        strata, cells = table.days.shape
        return len(table.parameters) <= 100 and strata * cells <= _MAX_DENSE_ENTRIES

    def __init__(self, table: CellTable, tested: int) -> None:
        design = table.design.toarray()
        self._in_window = design[:, tested] > 0
        others = np.flatnonzero(design.any(axis=0) & (np.arange(design.shape[1]) != tested))
        self._design, self._group = np.unique(design[:, others], axis=0, return_inverse=True)
        cells, groups = np.arange(len(design)), len(self._design)
        self._outside, self._inside = (
            (table.days @ sparse.csr_array((1.0 * part, (cells, self._group)))).toarray()
            for part in (~self._in_window, self._in_window)
        )
        days = self._outside + self._inside
        self._share = self._inside.sum(axis=1) / days.sum(axis=1)
        self._spans_groups = np.count_nonzero(days, axis=1) > 1
        products = self._design[:, :, None] * self._design[:, None, :]
        self._products = products.reshape(groups, len(others) ** 2)

        terms = np.array([table.parameters[index].term for index in others])
        references = [1 - self._design[:, terms == term].sum(axis=1) for term in np.unique(terms)]
        levels = np.column_stack([self._design, *references])
        self._levels = levels[:, (levels >= 0).all(axis=0)]

    def log_ratios(
        self, sizes: Ints, stratum: Ints, cell: Ints, log_ris: Sequence[float]
    ) -> Floats:
        """Compute Λ(β) as looks × `log_ris`, with NaN where a fit did not converge.

        Look k holds the next `sizes[k]` events, each with its stratum and cell in the table.
        """
        looks, look = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
        in_window = np.bincount(look, self._in_window[cell], looks)
        ratios = np.outer(in_window, log_ris)
        fitted, share = self._spans_groups[stratum], self._share[stratum]
        # Within one group, the other parameters cancel.
        plain = ~fitted & (share > 0)
        for column, log_ri in enumerate(log_ris):
            cost = np.log1p(share[plain] * np.expm1(log_ri))
            ratios[:, column] -= np.bincount(look[plain], cost, looks)

        matters = np.bincount(look, fitted & (share > 0), looks) > 0
        fitted &= matters[look]
        stratum, group = stratum[fitted], self._group[cell[fitted]]
        sizes = np.bincount(look[fitted], minlength=looks)
        first = np.cumsum(sizes) - sizes
        waiting = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        while len(waiting):
            widest = sizes[waiting[0]]
            room = _ENTRIES_AT_ONCE // (max(widest, len(self._design)) * len(self._design)) + 1
            now, waiting = waiting[:room], waiting[room:]
            real = np.arange(widest) < sizes[now, None]
            events = first[now, None] + np.arange(widest) * real  # padded with the first event
            ratios[now] += self._profiles(stratum[events], group[events], real, log_ris)
        # Two suprema of an uninformative look differ by their tolerance alone.
        ratios[np.abs(ratios) < 2 * _CONVERGED] = 0
        return ratios

    def _profiles(self, stratum: Ints, group: Ints, real: Mask, log_ris: Sequence[float]) -> Floats:
        looks, groups = len(stratum), len(self._design)
        place = np.arange(looks)[:, None] * groups + group
        counts = np.bincount(place[real], minlength=looks * groups).astype(float)
        counts = counts.reshape(looks, groups)
        # A level without events has its supremum at a rate of 0; go there at once.
        alive = ((counts @ self._levels == 0) @ self._levels.T == 0) * 1.0
        outside, inside = (days.take(stratum, axis=0) for days in (self._outside, self._inside))
        weight = real.astype(float)
        start = np.zeros((looks, self._design.shape[1]))
        null, start = self._maximise(outside + inside, weight, counts, alive, start)
        return np.column_stack(
            [
                self._maximise(outside + np.exp(b) * inside, weight, counts, alive, start)[0] - null
                for b in log_ris
            ]
        )

    def _maximise(
        self, days: Floats, weight: Floats, counts: Floats, alive: Floats, theta: Floats
    ) -> tuple[Floats, Floats]:
        design, (looks, size) = self._design, theta.shape
        suprema, found = np.full(looks, np.nan), theta.copy()
        active, best, step = np.arange(looks), np.full(looks, -np.inf), np.zeros_like(theta)
        pending, before = np.ones(looks, dtype=bool), np.zeros(looks)
        for _ in range(_MAX_STEPS):
            value, score, information = self._at(theta + step, days, weight, counts, alive)
            rose = value >= best - 1e-11 * np.abs(value)
            information[~rose] = np.eye(size)
            newton = np.linalg.solve(information, score[:, :, None])[:, :, 0]
            decrement = np.einsum("ij,ij->i", score, newton)
            # Towards infinity each step gains the same share of what is left, so go further.
            newton[(decrement > 0.3 * before) & (decrement < 0.45 * before) & (before < 0.1)] *= 3
            stride = np.ptp((newton @ design.T) * alive, axis=1)
            newton *= (_MAX_STRIDE / np.maximum(stride, _MAX_STRIDE))[:, None]
            theta = np.where(rose[:, None], theta + step, theta)
            best, step = np.where(rose, value, best), np.where(rose[:, None], newton, step / 2)

            enough = np.where(decrement < before / 100, _CONVERGED_QUADRATICALLY, _CONVERGED)
            done, before = pending & rose & (np.abs(decrement) < enough), decrement * rose
            suprema[active[done]], found[active[done]] = (value + decrement / 2)[done], theta[done]
            pending &= ~done
            if not pending.any():
                break
            if pending.mean() < 0.8:
                days, weight, counts, alive = (a[pending] for a in (days, weight, counts, alive))
                theta, step, best, before = (a[pending] for a in (theta, step, best, before))
                active, pending = active[pending], pending[pending]
        return suprema, found

    def _at(
        self, theta: Floats, days: Floats, weight: Floats, counts: Floats, alive: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Compute value, score and damped information. Beyond exp()'s range the value is −∞."""
        size = theta.shape[1]
        eta = theta @ self._design.T
        rates = np.exp(eta.clip(-300, 300)) * alive
        sums = (days @ rates[:, :, None])[:, :, 0]
        value = np.einsum("ij,ij->i", counts, eta) - np.einsum("ij,ij->i", weight, np.log(sums))
        value[(np.abs(eta) * alive > 300).any(axis=1)] = -np.inf
        inverse = weight / sums
        expected = (inverse[:, None, :] @ days)[:, 0] * rates
        means = days @ (rates[:, :, None] * self._design)
        means *= inverse[:, :, None]
        information = expected @ self._products
        information[:, :: size + 1] *= 1 + 1e-12
        information[:, :: size + 1] += 1e-10
        information = information.reshape(-1, size, size)
        information -= means.transpose(0, 2, 1) @ means
        return value, (counts - expected) @ self._design, information
