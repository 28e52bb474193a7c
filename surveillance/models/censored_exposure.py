"""Events that censor later exposures (Whitaker et al. 2009, section 5.2).

A case with d exposures up to its event gives d + 1 strata: the whole observation without windows,
and for each exposure the time from its start, as it would be had no further exposure followed.
Windows of earlier exposures that reach so far stay in it. With x the event's real windows and x_s
those that it has in stratum s, its weight there is w_s = exp(−(x − x_s)β), which undoes the effect
of the later exposures. With r_s the event's row of the design minus its expectation in the
stratum, the estimate solves U(θ) = Σ w_s r_s = 0.
Its variance is D⁻¹ V D⁻ᵀ, where V sums the outer products of each case's total score and
D = ∂U/∂θ takes in the weights' derivatives.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from surveillance.cases.days import FOREVER, MISSING, Floats, Ints, day_of, key, person_of
from surveillance.cases.frozen import alike_strata
from surveillance.cases.runs import ranges, starts_run
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries, Exposures
from surveillance.cases.splitting import by_design
from surveillance.cases.subgroups import Grouping
from surveillance.cases.table import segment_of, tabulate
from surveillance.cases.timeline import window_days
from surveillance.likelihood.conditional import Likelihood, Maximum
from surveillance.likelihood.profile import Profile, estimate, rising_side
from surveillance.likelihood.results import Comparison, Estimate, not_estimable
from surveillance.likelihood.solution import Solution
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure

_MAX_ROUNDS = 200
_STARTS = (0.0, 1.0, 2.5)  # with few cases, the equations can lead away from their root
_MAX_STEP = 2.0
_BEYOND_ANY_ROOT = 16.0  # a log relative incidence that is still moving here has no finite value
_INFINITE = 100.0
_HEAVIEST = 8.0  # of a log weight; beyond it, one event swamps all the others
_COLLAPSED = 0.1  # of the likelihood's own variance
_NO_ROOT = (
    "The estimating equations for event-dependent exposure gave no solution on these data, so "
    "there is no estimate, which is no evidence of safety. That happens with very few exposed "
    'cases; use fewer or shorter windows, or observe_from = "exposure" with the standard model.'
)
_TOO_FEW_FOR_A_SANDWICH = (
    "Too few cases inform the sandwich variance, so the larger one of the weighted likelihood "
    "stands in for it; the intervals are rough."
)


def _strata(series: CaseSeries, design: Design) -> tuple[CaseSeries, Ints]:
    """Return each stratum as a person of its own, and its case. Every case has one event."""
    events = series.events
    given = {
        name: rows.take(rows.start <= events.day[rows.person])
        for name, rows in series.exposures.items()
    }
    # A stratum begins with each case, and with each day on which an exposure of any table starts.
    cases = key(np.arange(len(events)), np.full(len(events), MISSING))
    begins = reduce(np.union1d, (key(rows.person, rows.start) for rows in given.values()), cases)
    case = person_of(begins)
    copies = series.of_people(case)
    periods = copies.periods
    periods = replace(periods, start=np.maximum(periods.start, day_of(begins)[periods.person]))
    histories = {each.name: _history(given[each.name], each, begins) for each in design.exposure}
    periods = periods.take(periods.start <= periods.end)
    return replace(copies, periods=periods, exposures=histories), case


def _history(rows: Exposures, exposure: Exposure, begins: Ints) -> Exposures:
    """Return each stratum's earlier exposures, from the first whose windows reach its start."""
    last_day = window_days(rows, exposure.windows)[1].max(axis=1, initial=MISSING)
    reach = np.maximum.accumulate(key(rows.person, np.maximum(last_day, rows.start)))
    first = np.searchsorted(reach, begins)
    known = np.searchsorted(key(rows.person, rows.start), begins, side="right") - first
    stratum = np.repeat(np.arange(len(begins)), known)
    history = replace(rows.take(ranges(first, known)), person=stratum)
    if history.until is None:
        return history
    # Had no further dose followed, none would have ended a window.
    has_followed = history.until < day_of(begins)[stratum]
    return replace(history, until=np.where(has_followed, history.until, FOREVER))


class CensoredExposureSolution(Solution):
    def __init__(self, series: CaseSeries, design: Design, grouping: Grouping | None) -> None:
        copies, case = _strata(series, design)
        segments = by_design(Segments.whole(copies.periods), copies, design, len(series.events))
        if grouping:
            segments = grouping.modify(segments, copies.persons)
        self._table = table = tabulate(segments, segment_of(segments, copies.events))
        self.parameters, self.factors = table.parameters, segments.factors
        self.events, self.attrition = series.events, dict(series.attrition)

        self._rows = table.events @ table.design
        is_window = np.array([parameter.term == "exposure" for parameter in table.parameters])
        windows = sparse.csr_array(self._rows * is_window)
        real = np.flatnonzero(np.roll(starts_run(case), -1))  # a case's last stratum is as it was
        self._window_events = windows[real].sum(axis=0)
        self._later = sparse.csr_array(windows[real[case]] - windows)  # x − x_s
        self.is_solved = any(self._solve(case, start) for start in _STARTS)
        if not self.is_solved:
            self.notes = (_NO_ROOT,)

    def _solve(self, case: Ints, first_guess: float) -> bool:
        """Solve β = F(β) by Newton's method, where F fits the likelihood with the weights of β."""
        table, later = self._table, self._later
        size, used = len(table.parameters), abs(later).sum(axis=0) > 0
        example, pool = alike_strata(table.days)  # which the likelihood takes as one
        days, strata = table.days[example], np.arange(len(pool))
        beta, start = np.where(used & (self._window_events == 0), -_INFINITE, first_guess), None
        for _ in range(_MAX_ROUNDS):
            log_ri = later @ beta
            if log_ri.min() < -_HEAVIEST:
                return False
            weights = np.where(log_ri > _BEYOND_ANY_ROOT, 0, np.exp(-log_ri))
            events = sparse.csr_array((weights, (pool, strata))) @ table.events
            weighted = replace(table, days=days, events=events)
            likelihood = Likelihood(weighted)
            maximum = likelihood.maximise(start=start)
            start = maximum.theta if maximum.is_finite.all() else None
            means = (likelihood.probabilities(maximum.theta) @ table.design)[pool]
            scores = sparse.csr_array((self._rows - means) * weights[:, None])
            is_free = used & (np.abs(beta) < _INFINITE)
            moving = is_free & maximum.is_finite
            # 1 − ∂F/∂β, which is also −(information)⁻¹ D.
            slope = np.eye(size) + maximum.covariance @ (scores.T @ later).toarray() * moving
            gap, before = (maximum.theta - beta)[moving], beta.copy()
            for index in np.flatnonzero(is_free & ~moving).tolist():
                beta[index] = _side(likelihood, maximum, index) * _INFINITE or beta[index]
            if (beta == before).all() and np.abs(gap).max(initial=0) < 1e-7:
                break
            beta[moving] += _step(slope[np.ix_(moving, moving)], gap)
            beta = np.where(np.abs(beta) > _BEYOND_ANY_ROOT, np.sign(beta) * _INFINITE, beta)
        else:
            return False
        if (used & ~is_free & maximum.is_finite).any():
            return False  # the weights of an infinite value lead back to a finite one
        self.table, self._likelihood, self.maximum = weighted, likelihood, maximum
        by_case = sparse.csr_array((np.ones(len(case)), (case, np.arange(len(case))))) @ scores
        try:
            influence = np.linalg.solve(slope, maximum.covariance) @ by_case.T
        except np.linalg.LinAlgError:
            return False
        self._sandwich = influence @ influence.T
        is_window = self._window_events > 0
        collapsed = self._sandwich.diagonal() < _COLLAPSED * maximum.covariance.diagonal()
        if (collapsed & is_window & maximum.is_finite).any():
            self._sandwich, self.notes = maximum.covariance, (_TOO_FEW_FOR_A_SANDWICH,)
        return True

    @property
    def covariance(self) -> Floats:
        return self._sandwich

    def estimate(self, index: int, profiled: bool) -> Estimate:
        """Estimate one parameter. Without a finite root, its limit is the weighted profile's."""
        events = round(self._window_events[index])
        if not self.is_solved:
            return not_estimable(events)
        if not self.maximum.is_finite[index]:
            return replace(estimate(self._likelihood, self.maximum, index, False), events=events)
        se = math.sqrt(self.covariance[index, index])
        return Estimate(events, float(self.maximum.theta[index]), se, None)

    def test_equal(self, indices: Sequence[int]) -> Comparison:
        return self._wald(indices, lambda rows: np.diff(rows, axis=0))

    def test_zero(self, indices: Sequence[int]) -> Comparison:
        return self._wald(indices, lambda rows: rows)

    def _wald(self, indices: Sequence[int], contrast: Callable[[Floats], Floats]) -> Comparison:
        """Run a Wald test on the sandwich variance, since there is no likelihood to compare."""
        indices = [index for index in indices if self.is_solved and self.maximum.is_finite[index]]
        names = tuple(self.parameters[index].name for index in indices)
        contrasts = contrast(np.eye(len(self.parameters))[indices])
        if not (df := len(contrasts)):
            return Comparison(names, "wald", math.nan, 0, math.nan)
        gaps, spread = contrasts @ self.maximum.theta, contrasts @ self.covariance @ contrasts.T
        statistic = float(gaps @ np.linalg.pinv(spread) @ gaps)
        return Comparison(names, "wald", statistic, df, float(chdtrc(df, statistic)))


def _side(likelihood: Likelihood, maximum: Maximum, index: int) -> int:
    """Return 1 or −1 for the infinity that a parameter tends to, or 0 if it is unknown."""
    return rising_side(Profile(likelihood, index), maximum.value)


def _step(slope: Floats, gap: Floats) -> Floats:
    step = np.linalg.lstsq(slope, gap)[0]
    if step @ gap <= 0:
        step = gap
    return step * min(1.0, _MAX_STEP / max(np.abs(step).max(initial=0), 1e-300))
