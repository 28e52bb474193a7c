"""A fitted model, which can be asked for estimates, tests and its age curve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from surveillance.cases.days import Floats
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor
from surveillance.cases.series import Events
from surveillance.cases.table import Parameter
from surveillance.likelihood.conditional import Maximum
from surveillance.likelihood.results import AgeCurve, Comparison, Estimate, Fit, MixtureSummary


class Solution(ABC):
    """Subclasses fit as they are made, and raise FitError if they cannot."""

    parameters: tuple[Parameter, ...]
    factors: tuple[Factor, ...] = ()
    maximum: Maximum
    events: Events
    attrition: dict[str, int]
    notes: tuple[str, ...] = ()
    mixtures: tuple[MixtureSummary, ...] = ()
    is_solved = True  # False where the equations have no root; there is then no `maximum`

    @abstractmethod
    def estimate(self, index: int, profiled: bool) -> Estimate: ...

    @abstractmethod
    def test_equal(self, indices: Sequence[int]) -> Comparison:
        """Whether these parameters are equal. Those that cannot take part are left out."""

    def age_curve(self) -> AgeCurve | None:
        """For a model whose age effect is not among its `parameters`."""
        return None

    @property
    def covariance(self) -> Floats:
        return self.maximum.covariance

    @property
    def exposure_indices(self) -> dict[str, int]:
        return {p.name: index for index, p in enumerate(self.parameters) if p.term == "exposure"}

    def fit(self, profiled: bool = True) -> Fit:
        estimates = {name: self.estimate(i, profiled) for name, i in self.exposure_indices.items()}
        cases = int(np.count_nonzero(starts_run(self.events.person)))
        return Fit(
            cases, len(self.events), self.attrition, estimates, self.notes, mixtures=self.mixtures
        )


class LikelihoodSolution(Solution):
    @abstractmethod
    def supremum_within(self, constraint: sparse.csr_array, kept: Sequence[int]) -> float:
        """With θ = `constraint` × the `kept` parameters."""

    def test_equal(self, indices: Sequence[int]) -> Comparison:
        """Twice the log-likelihood lost by giving the parameters one value."""
        indices = [i for i in indices if not math.isnan(self.estimate(i, profiled=False).log_ri)]
        names = tuple(self.parameters[index].name for index in indices)
        if len(indices) < 2:
            return Comparison(names, "likelihood-ratio", math.nan, 0, math.nan)
        size, df = len(self.parameters), len(indices) - 1
        target = np.arange(size)
        target[indices] = indices[0]
        kept, column = np.unique(target, return_inverse=True)
        constraint = sparse.csr_array((np.ones(size), (np.arange(size), column)))
        statistic = max(
            0.0, 2 * (self.maximum.value - self.supremum_within(constraint, kept.tolist()))
        )
        return Comparison(names, "likelihood-ratio", statistic, df, float(chdtrc(df, statistic)))
