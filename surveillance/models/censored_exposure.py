"""Events that censor later exposures (Whitaker et al. 2009, section 5.2).

A case with d exposures up to its event gives d + 1 strata: the whole observation without windows,
and for each exposure the time from its start, with only its own windows. An event that really lies
in window k of a later exposure has the weight w = exp(−β_k), and otherwise 1. With r_s the event's
row of the design minus its expectation in stratum s, the estimate solves U(θ) = Σ w_s r_s = 0.
Its variance is D⁻¹ V D⁻ᵀ, where V sums the outer products of each case's total score and
D = ∂U/∂θ takes in the weights' derivatives.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from surveillance.cases.days import Floats, Ints, key
from surveillance.cases.records import Periods
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.splitting import by_design
from surveillance.cases.subgroups import Grouping
from surveillance.cases.table import segment_of, tabulate
from surveillance.cases.timeline import NO_WINDOW, window_timeline
from surveillance.errors import FitError
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.profile import estimate
from surveillance.likelihood.results import Comparison, Estimate
from surveillance.likelihood.solution import Solution
from surveillance.protocol.design import Design

_MAX_ROUNDS = 200
_MAX_STEP = 2.0
_BEYOND_ANY_ROOT = 16.0  # a log relative incidence that is still rising here has no finite value
_NO_ROOT = (
    "the estimating equations for event-dependent exposure have no solution on these data, which "
    "happens with very few exposed cases; use fewer or shorter windows, or observe_from = "
    '"exposure" with the standard model'
)


def _strata(series: CaseSeries, design: Design) -> tuple[CaseSeries, Ints, Ints]:
    """Each stratum as a person of its own; then its case, and the stratum of the event's window.

    Every case has one event. A case's first stratum stands for "in no window".
    """
    (exposure,) = design.exposure
    rows, events = series.exposures[exposure.name], series.events
    rows = rows.take(rows.start <= events.day[rows.person])
    count = np.bincount(rows.person, minlength=len(events)) + 1
    case = np.repeat(np.arange(len(events)), count)
    row_stratum = np.arange(len(rows)) + rows.person + 1

    copies = series.of_people(case)
    start = np.full(len(case), np.iinfo(np.int64).min)
    start[row_stratum] = rows.start
    periods = copies.periods
    periods = Periods(periods.person, np.maximum(periods.start, start[periods.person]), periods.end)
    copies = replace(
        copies,
        periods=periods.take(periods.start <= periods.end),
        exposures={exposure.name: replace(rows, person=row_stratum)},
    )
    timeline = window_timeline(rows, exposure.windows)
    step = np.searchsorted(timeline.keys, key(events.person, events.day), side="right") - 1
    inside = timeline.values[step] != NO_WINDOW
    owner = np.cumsum(count) - count
    owner[inside] = row_stratum[timeline.values[step][inside] // len(exposure.windows)]
    return copies, case, owner


class CensoredExposureSolution(Solution):
    def __init__(self, series: CaseSeries, design: Design, grouping: Grouping | None) -> None:
        copies, case, owner = _strata(series, design)
        segments = by_design(Segments.whole(copies.periods), copies, design, len(series.events))
        if grouping:
            segments = grouping.modify(segments, copies.persons)
        self._table = table = tabulate(segments, segment_of(segments, copies.events))
        self.parameters, self.factors = table.parameters, segments.factors
        self.events, self.attrition = series.events, dict(series.attrition)

        self._rows = table.events @ table.design
        is_window = np.array([parameter.term == "exposure" for parameter in table.parameters])
        windows = sparse.csr_array(self._rows * is_window)
        self._window_events = windows[owner].sum(axis=0)
        is_earlier = np.arange(len(case)) < owner[case]
        # Strata × parameters: 1 at the later window, if any, that holds the event.
        self._later = sparse.csr_array(windows[owner[case]] * is_earlier[:, None])
        if (windows.sum(axis=1)[is_earlier] > 0).any():
            self.notes = (
                "Some events lie in the windows of two exposures at once. This model then "
                "understates the effect; shorten the windows so that they do not overlap.",
            )
        self._solve(case)

    def _solve(self, case: Ints) -> None:
        """Newton's method on β = F(β), where F fits the likelihood with the weights of β."""
        table, later = self._table, self._later
        size, used = len(table.parameters), later.sum(axis=0) > 0
        beta, start = np.zeros(size), None
        for _ in range(_MAX_ROUNDS):
            log_ri = later @ beta
            weights = np.where(log_ri > _BEYOND_ANY_ROOT, 0, np.exp(-log_ri))
            weighted = replace(table, events=sparse.csr_array(table.events * weights[:, None]))
            likelihood = Likelihood(weighted)
            maximum = likelihood.maximise(start=start)
            start = maximum.theta if maximum.is_finite.all() else None
            means = likelihood.probabilities(maximum.theta) @ table.design
            scores = sparse.csr_array((self._rows - means) * weights[:, None])
            moving = used & maximum.is_finite & (beta <= _BEYOND_ANY_ROOT)
            # 1 − ∂F/∂β, which is also −(information)⁻¹ D.
            slope = np.eye(size) + maximum.covariance @ (scores.T @ later).toarray() * moving
            escaping = used & ~maximum.is_finite & (beta <= _BEYOND_ANY_ROOT)
            infinite = [
                index
                for index in np.flatnonzero(escaping).tolist()
                if estimate(likelihood, maximum, index, profiled=False).log_ri == math.inf
            ]
            gap = (maximum.theta - beta)[moving]
            if not infinite and np.abs(gap).max(initial=0) < 1e-7:
                break
            beta[infinite] = _BEYOND_ANY_ROOT + 1
            beta[moving] += _step(slope[np.ix_(moving, moving)], gap)
            if beta.min() < -_BEYOND_ANY_ROOT / 2:  # weights this large swamp every other event
                raise FitError(_NO_ROOT)
        else:
            raise FitError(_NO_ROOT)
        self._likelihood, self.maximum = likelihood, maximum
        by_case = sparse.csr_array((np.ones(len(case)), (case, np.arange(len(case))))) @ scores
        try:
            influence = np.linalg.solve(slope, maximum.covariance) @ by_case.T
        except np.linalg.LinAlgError:
            raise FitError("the sandwich variance is singular; use fewer windows") from None
        self._sandwich = influence @ influence.T

    @property
    def covariance(self) -> Floats:
        return self._sandwich

    def estimate(self, index: int, profiled: bool) -> Estimate:
        """Without a finite root, the one limit is that of the weighted likelihood's profile."""
        events = round(self._window_events[index])
        if not self.maximum.is_finite[index]:
            return replace(estimate(self._likelihood, self.maximum, index, False), events=events)
        se = math.sqrt(self.covariance[index, index])
        return Estimate(events, float(self.maximum.theta[index]), se, None)

    def test_equal(self, indices: Sequence[int]) -> Comparison:
        """A Wald test on the sandwich variance, since there is no likelihood to compare."""
        indices = [index for index in indices if self.maximum.is_finite[index]]
        names, df = tuple(self.parameters[index].name for index in indices), len(indices) - 1
        if df < 1:
            return Comparison(names, "wald", math.nan, 0, math.nan)
        contrasts = np.diff(np.eye(len(self.maximum.theta))[indices], axis=0)
        gaps, spread = contrasts @ self.maximum.theta, contrasts @ self.covariance @ contrasts.T
        statistic = float(gaps @ np.linalg.pinv(spread) @ gaps)
        return Comparison(names, "wald", statistic, df, float(chdtrc(df, statistic)))


def _step(slope: Floats, gap: Floats) -> Floats:
    step = np.linalg.lstsq(slope, gap)[0]
    if step @ gap <= 0:
        step = gap
    return step * min(1.0, _MAX_STEP / max(np.abs(step).max(initial=0), 1e-300))
