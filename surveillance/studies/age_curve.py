"""The fitted age effect of age groups or an age spline."""

import numpy as np

from surveillance.cases.days import Floats
from surveillance.cases.series import CaseSeries
from surveillance.cases.splines import SplineFactor
from surveillance.likelihood.results import Z_95, AgeCurve
from surveillance.likelihood.solution import Solution
from surveillance.protocol.design import Design

_NO_INFORMATION = 1e3  # a variance of a log ratio that only the solver's damping can give


def age_curve(solution: Solution, series: CaseSeries, design: Design) -> AgeCurve | None:
    """Return the age effect, against the group with most events or the median event age."""
    if not solution.is_solved:
        return None
    factor = next((factor for factor in solution.factors if factor.term == "age"), None)
    if factor is None or not len(solution.events):
        return solution.age_curve()
    birth, periods = series.persons.birth, series.periods
    event_ages = solution.events.day - birth[solution.events.person]
    if isinstance(factor, SplineFactor):
        assert factor.basis is not None
        reference = np.abs(factor.middles - np.median(event_ages)).argmin()
        rows = _against_reference(solution, factor.basis - factor.basis[reference])
        return AgeCurve("smooth", *_tuples(factor.middles, *rows))

    cuts = [*design.age_cuts_days, *(years * 365.25 for years in design.age_cuts_years)]
    youngest = (periods.start - birth[periods.person]).min()
    oldest = (periods.end - birth[periods.person]).max() + 1
    edges = np.clip([youngest, *cuts, oldest], youngest, oldest)
    observed = np.flatnonzero(np.diff(edges) > 0)
    events = np.bincount(np.searchsorted(cuts, event_ages, side="right"), minlength=len(cuts) + 1)
    basis = np.eye(len(cuts) + 1)[:, 1:]
    rows = _against_reference(solution, basis - basis[events.argmax()])
    rows = rows[:, [*observed, observed[-1]]]
    return AgeCurve("steps", *_tuples(np.append(edges[observed], oldest), *rows))


def _against_reference(solution: Solution, contrasts: Floats) -> Floats:
    """Return rows of ratios, lower and upper limits; NaN for a ratio of 0, ∞ or unknown."""
    columns = [i for i, parameter in enumerate(solution.parameters) if parameter.term == "age"]
    block = np.ix_(columns, columns)

    def variance(covariance: Floats) -> Floats:
        return np.maximum(((contrasts @ covariance[block]) * contrasts).sum(axis=1), 0)

    known = variance(solution.maximum.covariance) < _NO_INFORMATION
    log_ratio = np.where(known, contrasts @ solution.maximum.theta[columns], np.nan)
    reach = Z_95 * np.sqrt(variance(solution.covariance))
    with np.errstate(over="ignore"):
        return np.exp([log_ratio, log_ratio - reach, log_ratio + reach])


def _tuples(ages: Floats, *rows: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(np.asarray(row, dtype=float).tolist()) for row in (ages, *rows))
