"""Smooth effects of age, season and calendar time, as cubic splines on short steps of days.

Knots follow the observed days and never the event dates, so the model is fixed before the part of
the data that the likelihood describes.
"""

from dataclasses import dataclass

import numpy as np

from surveillance.cases.days import Floats, Ints
from surveillance.cases.factors import cut_at_ages
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor, Segments

_STEPS_BETWEEN_KNOTS = 20
_STEPS_IN_A_YEAR = 24
_YEAR = 365.2425
_EVENTS_PER_PARAMETER = 5


@dataclass(frozen=True, kw_only=True)
class SplineFactor(Factor):
    middles: Floats  # of each level's step, in days since the origin


def _affordable_df(df: int, events: int, least: int = 1) -> int:
    """Cap a spline's degrees of freedom, so that it cannot put a spike on each of few events."""
    return min(df, max(least, events // _EVENTS_PER_PARAMETER))


def by_spline(segments: Segments, origin: Ints, df: int, term: str, events: Floats) -> Segments:
    """Add a natural cubic spline in the days since each `origin`. `events` is by stratum."""
    if not len(segments.person):
        return segments
    first, last = (day - origin[segments.person] for day in (segments.start, segments.end))
    lowest, highest = int(first.min()), int(last.max())
    if lowest == highest:
        return segments
    knots = lowest + _quantiles_of_days(first - lowest, last - lowest, df + 1)
    positions = np.arange((len(knots) - 1) * _STEPS_BETWEEN_KNOTS + 1) / _STEPS_BETWEEN_KNOTS
    edges = np.unique(np.interp(positions, np.arange(len(knots)), knots).round().astype(np.int64))
    middles = (edges[:-1] + edges[1:]) / 2
    segments, step = cut_at_ages(segments, origin + lowest, (edges[1:-1] - lowest).tolist())
    df = _affordable_df(df, _informative(segments, step, events))
    knots = lowest + _quantiles_of_days(first - lowest, last - lowest, df + 1)
    basis = _cardinal_basis(knots, middles, "natural")
    factor = SplineFactor(term, _names(term, basis), basis, middles=middles - 0.5)
    return segments.with_factor(factor, step)


def by_season_spline(segments: Segments, df: int, events: Floats) -> Segments:
    """Add a cyclic cubic spline, with knots evenly spread over the year."""
    length = _YEAR / _STEPS_IN_A_YEAR

    def step_of(day: Ints) -> Ints:
        return np.floor(day / length).astype(np.int64)

    segments, step = segments.cut(
        step_of(segments.start),
        step_of(segments.end),
        lambda _, step: np.ceil(step * length).astype(np.int64),
    )
    df = _affordable_df(df, _informative(segments, step, events), least=2)
    middles = (np.arange(_STEPS_IN_A_YEAR) + 0.5) / _STEPS_IN_A_YEAR
    basis = _cardinal_basis(np.linspace(0, 1, df + 2), middles, "periodic")
    factor = Factor("season", _names("season", basis), basis)
    return segments.with_factor(factor, step % _STEPS_IN_A_YEAR)


def _informative(segments: Segments, step: Ints, events: Floats) -> int:
    """Count events, each by the chance that two days of its stratum lie in different steps."""
    stratum = segments.stratum_or_person
    runs = np.flatnonzero(starts_run(stratum) | starts_run(step))
    days, stratum = np.add.reduceat(segments.end - segments.start + 1.0, runs), stratum[runs]
    share = days / np.bincount(stratum, days)[stratum]
    return round(float(events[stratum] @ (share * (1 - share))))


def _quantiles_of_days(first: Ints, last: Ints, count: int) -> Floats:
    """Return distinct day boundaries, from 0 to the end, with equal observed time between them."""
    size = last.max() + 2
    observed = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))
    before = np.cumsum(observed) - observed
    return np.unique(np.searchsorted(before, np.linspace(0, before[-1], count))).astype(float)


def _cardinal_basis(knots: Floats, points: Floats, ends: str) -> Floats:
    """Return a basis whose parameter k is the value at knot k + 1, given 0 at the first knot."""
    from scipy.interpolate import CubicSpline  # slow to load, and most designs have no spline

    values = np.eye(len(knots))[:, 1 : -1 if ends == "periodic" else None]
    return CubicSpline(knots, values, bc_type=ends)(points)


def _names(term: str, basis: Floats) -> tuple[str, ...]:
    return tuple(f"{term} spline {number + 1}" for number in range(basis.shape[1]))
