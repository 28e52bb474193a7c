"""A fitted model, which can be asked for estimates, tests and its age curve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from surveillance.cases.days import Floats
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor
from surveillance.cases.series import Events
from surveillance.cases.table import CellTable, Parameter
from surveillance.likelihood.conditional import Maximum
from surveillance.likelihood.results import (
    Adjustment,
    AgeCurve,
    Comparison,
    Estimate,
    Fit,
    MixtureSummary,
)

_NO_INFORMATION = 1e-7


class Solution(ABC):
    """A fitted model. Subclasses fit as they are made, and raise FitError if they cannot."""

    parameters: tuple[Parameter, ...]
    factors: tuple[Factor, ...] = ()
    maximum: Maximum
    table: CellTable  # as it was fitted; the semiparametric model has none
    events: Events
    attrition: dict[str, int]
    notes: tuple[str, ...] = ()
    mixtures: tuple[MixtureSummary, ...] = ()
    is_solved = True  # False where the equations have no root; there is then no `maximum`

    @abstractmethod
    def estimate(self, index: int, profiled: bool) -> Estimate: ...

    @abstractmethod
    def test_equal(self, indices: Sequence[int]) -> Comparison:
        """Test whether these parameters are equal, leaving out those that cannot be estimated."""

    @abstractmethod
    def test_zero(self, indices: Sequence[int]) -> Comparison:
        """Test whether these parameters are all 0. With no degree of freedom, it cannot tell."""

    def indices_of(self, name: str) -> list[int]:
        """Return the indices of an exposure, a window or one estimate; else of a time term."""
        windows = self.exposure_indices.items()
        found = [index for each, index in windows if f"{each}.".startswith(f"{name}.")]
        return found or [index for index, each in enumerate(self.parameters) if each.term == name]

    def age_curve(self) -> AgeCurve | None:
        """Return the age effect of a model that does not have it among its `parameters`."""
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
            cases,
            len(self.events),
            self.attrition,
            estimates,
            self.notes,
            mixtures=self.mixtures,
            adjustments=self._adjustments() if cases and self.is_solved else {},
        )

    def _adjustments(self) -> dict[str, Adjustment]:
        theta, errors = self.maximum.theta, np.sqrt(np.abs(self.covariance.diagonal()))
        values = np.where(self.maximum.is_finite, [theta, errors], np.nan).T.tolist()
        return {
            name: Adjustment(term, *pair)
            for (term, name), pair in zip(self.parameters, values, strict=True)
            if term in ("age", "season", "calendar")
        }


class LikelihoodSolution(Solution):
    design: sparse.csr_array  # cells × parameters

    @abstractmethod
    def with_design(self, design: sparse.csr_array, parameters: tuple[Parameter, ...]) -> Self:
        """Fit another model to the same cells."""

    @abstractmethod
    def maximum_with(self, held: dict[int, float]) -> Maximum: ...

    def test_zero(self, indices: Sequence[int]) -> Comparison:
        """Run a likelihood-ratio test, with a degree of freedom for each informed direction."""
        names = tuple(self.parameters[index].name for index in indices)
        null = self.maximum_with(dict.fromkeys(indices, 0.0))
        tangents = [null.profile_curvature(index)[1] for index in indices]
        left = np.reshape(tangents, (len(indices), len(self.parameters)))
        information = np.linalg.eigvalsh(left @ null.information @ left.T)
        df = int(np.count_nonzero(information > _NO_INFORMATION * (1 + len(self.events) / 1e3)))
        return _likelihood_ratio(names, self.maximum.value - null.value, df)

    def test_equal(self, indices: Sequence[int]) -> Comparison:
        """Run a likelihood-ratio test against a model that gives the parameters one value."""
        indices = [i for i in indices if not math.isnan(self.estimate(i, profiled=False).log_ri)]
        names = tuple(self.parameters[index].name for index in indices)
        if len(indices) < 2:
            return _likelihood_ratio(names, math.nan, 0)
        size = len(self.parameters)
        target = np.arange(size)
        target[indices] = indices[0]
        kept, column = np.unique(target, return_inverse=True)
        constraint = sparse.csr_array((np.ones(size), (np.arange(size), column)))
        equal = self.with_design(self.design @ constraint, tuple(self.parameters[i] for i in kept))
        return _likelihood_ratio(names, self.maximum.value - equal.maximum.value, len(indices) - 1)


def _likelihood_ratio(names: tuple[str, ...], loss: float, df: int) -> Comparison:
    if not df:
        return Comparison(names, "likelihood-ratio", math.nan, 0, math.nan)
    statistic = max(0.0, 2 * loss)
    return Comparison(names, "likelihood-ratio", statistic, df, float(chdtrc(df, statistic)))
