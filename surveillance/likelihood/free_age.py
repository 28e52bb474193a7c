"""The semiparametric likelihood (Whitaker et al. 2009, section 4), without a row per case and age.

With a jump exp(α_r) at each distinct event age r, m_r events at that age, and η = Xθ by cell,

    ℓ(α, θ) = Σ m_r α_r + Σ n_c η_c − Σ_i N_i log Σ_s exp(η_s) Σ_{r in s} exp(α_r),

where s runs over stratum i's ranges of ages. A product with the information in α then costs
O((ranges + ages) log ages), so conjugate gradients eliminate α from each Newton step.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats
from surveillance.cases.event_ages import AgeTable, range_cover, tree_leaves
from surveillance.errors import FitError
from surveillance.likelihood.conditional import Maximum, solve

_CONVERGED = 1e-10  # Newton decrement
_MAX_STEPS = 300
_MAX_STRIDE = 4.0
_AGE_DAMPING = 1e-11


class AgeLikelihood:
    def __init__(self, table: AgeTable) -> None:
        self.table = table
        self.cover = range_cover(table.first, table.stop, len(table.ages))
        self.tree = tree_leaves(len(table.ages))
        self.design = table.design[table.cell]  # ranges × parameters

    def maximise(
        self, held: dict[int, float] | None = None, start: tuple[Floats, Floats] | None = None
    ) -> tuple[Maximum, Floats]:
        """Return the supremum in θ with α profiled out, and α there. `start` is a θ and an α."""
        table, held = self.table, held or {}
        theta, alpha = start or (np.zeros(len(table.parameters)), np.log(table.age_events))
        theta = theta.copy()
        theta[list(held)] = list(held.values())
        free = np.setdiff1d(np.arange(len(theta)), list(held)).astype(np.int64)
        point = _Point(self, theta, alpha)
        response = np.zeros((len(alpha), len(theta)))
        for _ in range(_MAX_STEPS):
            age_gain, age_step, response, score, information, damping = point.eliminated(response)
            step = np.zeros(len(theta))
            step[free] = solve(information[np.ix_(free, free)], damping[free], score[free])
            decrement = age_gain + float(score @ step)
            if decrement < _CONVERGED:
                return Maximum(point.value, point.theta, score, information, damping, free), (
                    point.alpha
                )
            point = self._climb(point, step, age_step - response @ step, decrement)
        raise FitError(f"the semiparametric likelihood did not converge in {_MAX_STEPS} steps")

    def _climb(self, point: "_Point", step: Floats, age_step: Floats, gain: float) -> "_Point":
        stride = max(np.abs(self.table.design @ step).max(), np.abs(age_step).max() / 4)
        length = min(1.0, _MAX_STRIDE / max(stride, 1e-300))
        rounding = 1e-13 * (abs(point.value) + self.table.stratum_events.sum())
        for _ in range(50):
            candidate = _Point(self, point.theta + length * step, point.alpha + length * age_step)
            if np.inf > candidate.value >= point.value + 1e-4 * length * gain - rounding:
                return candidate
            length /= 2
        raise FitError("no Newton step raised the semiparametric likelihood")


class _Point:
    def __init__(self, likelihood: AgeLikelihood, theta: Floats, alpha: Floats) -> None:
        self.likelihood, self.theta, self.alpha = likelihood, theta, alpha
        table = likelihood.table
        with np.errstate(all="ignore"):  # a step too far has no finite value, and is shortened
            self.jumps, self.rates = np.exp(alpha), np.exp(likelihood.design @ theta)
            self.lengths = likelihood.cover @ (likelihood.tree @ self.jumps)
            self.sums = np.bincount(table.stratum, self.rates * self.lengths)
            gain = table.age_events @ alpha + table.parameter_events @ theta
            self.value = float(gain - table.stratum_events @ np.log(self.sums))

    def eliminated(self, guess: Floats) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
        """Eliminate α from the Newton equations, whose information is [[A, B], [Bᵀ, C]].

        For scores g in α and h in θ: gᵀA⁻¹g, A⁻¹g, A⁻¹B (of which `guess` is one), the profile
        score h − BᵀA⁻¹g, the profile information C − BᵀA⁻¹B, and its damping.
        """
        likelihood, table = self.likelihood, self.likelihood.table
        cover, tree, design = likelihood.cover, likelihood.tree, likelihood.design
        totals, jumps = table.stratum_events[:, None], self.jumps[:, None]
        weight = self.rates / self.sums[table.stratum]
        by_stratum = sparse.csr_array((weight, (table.stratum, np.arange(len(weight)))))
        nodes = by_stratum @ cover  # strata × nodes
        range_rate = weight * table.stratum_events[table.stratum]

        def to_ages(per_node: Floats) -> Floats:
            return jumps * (tree.T @ per_node)

        means = (by_stratum @ (design * self.lengths[:, None])).toarray()
        expected = to_ages(nodes.T @ totals)
        within = (design.T @ (design * (range_rate * self.lengths)[:, None])).toarray()
        joint = (cover.T @ (design * range_rate[:, None])).toarray()
        coupling = to_ages(joint - nodes.T @ (totals * means))
        diagonal = expected * (1 + _AGE_DAMPING) + _AGE_DAMPING

        def times_information(vectors: Floats) -> Floats:
            shared = totals * (nodes @ (tree @ (jumps * vectors)))
            return diagonal * vectors - to_ages(nodes.T @ shared)

        age_score = table.age_events - expected[:, 0]
        right = np.column_stack([age_score, coupling])
        start = np.column_stack([np.zeros(len(age_score)), guess])
        solved = _conjugate_gradients(times_information, right, start, diagonal)
        # In this form the error is of second order in that of the solutions.
        explained = right.T @ solved
        explained = explained + explained.T - solved.T @ times_information(solved)
        score = table.parameter_events - (totals * means).sum(axis=0) - explained[0, 1:]
        information = within - means.T @ (totals * means) - explained[1:, 1:]
        damping = 1e-9 + 1e-11 * within.diagonal()
        return explained[0, 0], solved[:, 0], solved[:, 1:], score, information, damping


def _conjugate_gradients(
    times: Callable[[Floats], Floats], right: Floats, start: Floats, diagonal: Floats
) -> Floats:
    """Solve for every column at once, with `diagonal` as the preconditioner."""
    solved, residual = start.copy(), right - times(start)
    direction = residual / diagonal
    size = (residual * direction).sum(axis=0)
    enough = 1e-16 * (right**2 / diagonal).sum(axis=0) + 1e-22 * diagonal.sum()
    for _ in range(500 + 10 * len(diagonal)):
        if not len(open_ := np.flatnonzero(size > enough)):
            return solved
        heading = direction[:, open_]
        image = times(heading)
        length = size[open_] / (heading * image).sum(axis=0)
        solved[:, open_] += length * heading
        residual[:, open_] -= length * image
        scaled = residual[:, open_] / diagonal
        new_size = (residual[:, open_] * scaled).sum(axis=0)
        direction[:, open_] = scaled + new_size / size[open_] * heading
        size[open_] = new_size
    raise FitError("the age effects of the semiparametric model did not converge")
