"""The semiparametric model of a study: the age effect is left free."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from surveillance.cases.event_ages import tabulate_ages
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.table import segment_of
from surveillance.likelihood.free_age import AgeLikelihood
from surveillance.likelihood.profile import ProfilePoint, finite_interval, unbounded_estimate
from surveillance.likelihood.results import AgeCurve, Estimate
from surveillance.likelihood.solution import LikelihoodSolution

_CURVE_POINTS = 200


class SemiparametricSolution(LikelihoodSolution):
    def __init__(self, segments: Segments, series: CaseSeries) -> None:
        """At least one event lies in the segments."""
        held = segment_of(segments, series.events) >= 0
        self.events = series.events.take(held)
        self.attrition = {**series.attrition, "events_outside_windows": int((~held).sum())}
        self._table = tabulate_ages(segments, series.persons.birth, self.events)
        self._likelihood = AgeLikelihood(self._table)
        self.maximum, self._alpha = self._likelihood.maximise()
        self.parameters = self._table.parameters

    def estimate(self, index: int, profiled: bool) -> Estimate:
        top, events = self.maximum, round(self._table.parameter_events[index])
        start = (top.theta, self._alpha) if top.is_finite[index] else None

        def profile(log_ri: float) -> ProfilePoint:
            nonlocal start
            maximum, alpha = self._likelihood.maximise({index: log_ri}, start)
            start = (maximum.theta, alpha) if top.is_finite.all() else None
            curvature, _ = maximum.profile_curvature(index)
            return ProfilePoint(maximum.value, float(maximum.score[index]), curvature)

        if not top.is_finite[index]:
            return unbounded_estimate(profile, top.value, events)
        log_ri, se = float(top.theta[index]), math.sqrt(self.covariance[index, index])
        interval = finite_interval(profile, top.value, log_ri, se) if profiled else None
        return Estimate(events, log_ri, se, interval)

    def supremum_within(self, constraint: sparse.csr_array, kept: Sequence[int]) -> float:
        parameters = tuple(self.parameters[index] for index in kept)
        table = replace(self._table, design=self._table.design @ constraint, parameters=parameters)
        return AgeLikelihood(table).maximise()[0].value

    def age_curve(self) -> AgeCurve | None:
        """Over the largest set of ages that cases link; other sets have no common scale with it."""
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
