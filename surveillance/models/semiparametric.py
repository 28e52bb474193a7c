"""The semiparametric model of a study: the age effect is left free."""

import math
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from surveillance.cases.event_ages import AgeTable, tabulate_ages
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.table import Parameter, events_with, segment_of
from surveillance.likelihood.conditional import Maximum
from surveillance.likelihood.free_age import AgeLikelihood
from surveillance.likelihood.profile import ProfilePoint, from_profile, unit_of
from surveillance.likelihood.results import AgeCurve, Estimate
from surveillance.likelihood.solution import LikelihoodSolution

_CURVE_POINTS = 200


class SemiparametricSolution(LikelihoodSolution):
    def __init__(self, segments: Segments, series: CaseSeries) -> None:
        """Fit the model. At least one event must lie in the segments."""
        held = segment_of(segments, series.events) >= 0
        self.events = series.events.take(held)
        self.attrition = {**series.attrition, "events_outside_windows": int((~held).sum())}
        self._fit(tabulate_ages(segments, series.persons.birth, self.events))

    def _fit(self, table: AgeTable) -> None:
        self._table, self.design, self.parameters = table, table.design, table.parameters
        self._likelihood = AgeLikelihood(table)
        self.maximum, self._alpha = self._likelihood.maximise()

    def estimate(self, index: int, profiled: bool) -> Estimate:
        top, events = self.maximum, events_with(self._table.cell_events, self.design, index)
        start = (top.theta, self._alpha) if top.is_finite[index] else None

        def profile(log_ri: float) -> ProfilePoint:
            nonlocal start
            maximum, alpha = self._likelihood.maximise({index: log_ri}, start)
            start = (maximum.theta, alpha) if top.is_finite.all() else None
            curvature, _ = maximum.profile_curvature(index)
            return ProfilePoint(maximum.value, float(maximum.score[index]), curvature)

        unit = unit_of(self.design, index)
        return from_profile(profile, top, index, events, unit, profiled)

    def with_design(self, design: sparse.csr_array, parameters: tuple[Parameter, ...]) -> Self:
        other = copy(self)
        other._fit(replace(self._table, design=design, parameters=parameters))
        return other

    def maximum_with(self, held: dict[int, float]) -> Maximum:
        return self._likelihood.maximise(held)[0]

    def age_curve(self) -> AgeCurve | None:
        """Return the age effect over the largest linked set of ages; others share no scale."""
        table = self._table
        largest = table.linked_set == np.bincount(table.linked_set, table.age_events).argmax()
        ages, alpha = table.ages[largest], self._alpha[largest]
        if len(ages) < 2:
            return None
        cumulative = np.append(0, np.cumsum(np.exp(alpha - alpha.max())))
        grid = np.linspace(ages[0] - 1, ages[-1], _CURVE_POINTS)
        share = cumulative[np.searchsorted(ages, grid, side="right")] / cumulative[-1]
        no_limits = (math.nan,) * len(grid)
        return AgeCurve(
            "cumulative", tuple(grid.tolist()), tuple(share.tolist()), no_limits, no_limits
        )
