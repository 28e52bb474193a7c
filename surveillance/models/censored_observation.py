"""Events that end observation (Farrington et al. 2011; Fonseca-Rodríguez et al. 2021, section 2).

A case contributes λ(t) w(b; t) / ∫ λ(s) w(b; s) ds, where w is the fitted mixture's density or
survival probability for the end of observation b, given an event at age s. So each cell's days are
replaced by the integral of w over them, and the standard model does the rest.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from surveillance.cases.days import Floats, Ints, Mask
from surveillance.cases.runs import run_maxima, starts_run
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.table import segment_of, tabulate
from surveillance.errors import FitError
from surveillance.likelihood.results import MixtureSummary
from surveillance.models.mixtures import DAYS_IN_A_YEAR, FAMILIES, Endings, Mixture, fit_mixture
from surveillance.models.standard import TableSolution, Tabulation, tabulate_segments
from surveillance.workers import Workers, in_threads

_FEW_DEATHS = 20
_NODES, _NODES_OF_SHORT_PIECE = 8, 3
_SHORT = 1 / 8  # of a piece's distance from both birth and the end
_SEGMENTS_PER_BLOCK = 20_000
_LOWEST_LOG_WEIGHT = -200.0  # relative to the case's highest; keeps every cell's weight positive


def solve_censored_observation(
    series: CaseSeries, split: Callable[[CaseSeries], Segments], workers: Workers
) -> TableSolution:
    """Fit the model of event-dependent observation. Every case must have one event."""
    persons, periods, event_day = series.persons, series.periods, series.events.day
    last_day = run_maxima(periods.end, starts_run(periods.person))
    died = persons.death == last_day
    if not died.any():
        solution = TableSolution(tabulate_segments(split(series), series))
        solution.notes = (
            "No case's observation ends in death, so the weights are constant and this is the "
            "standard model. If some cases did die, check death_date in persons, or name "
            "censor in [source.one_table].",
        )
        return solution

    # An event on the last day would leave no interval to model, so that case gets one more day.
    end = last_day + (last_day == event_day)
    is_last = periods.end == last_day[periods.person]
    periods = replace(periods, end=np.where(is_last, end[periods.person], periods.end))
    segments = split(replace(series, periods=periods))
    endings = _endings(event_day - persons.birth, end - event_day, died)
    fits = workers.map(fit_mixture, [(family, endings) for family in FAMILIES], "Mixtures")
    best = min((fit for fit in fits if fit), key=lambda fit: fit.aic, default=None)
    if best is None:
        raise FitError(
            "no mixture for the time from event to death converged; "
            'try observe_past_death = true with observe_from = "exposure"'
        )
    segments, weights = weigh(segments, best, persons.birth, end, died)
    table = tabulate(segments, segment_of(segments, series.events), weights)
    solution = TableSolution(
        Tabulation(table, series.events, dict(series.attrition), segments.factors)
    )
    solution.mixtures = tuple(
        MixtureSummary(family.name, fit.log_likelihood, fit.aic, fit is best)
        if fit
        else MixtureSummary(family.name, math.nan, math.nan, False)
        for family, fit in zip(FAMILIES, fits, strict=True)
    )
    if died.sum() < _FEW_DEATHS:
        solution.notes = (
            f"Fewer than {_FEW_DEATHS} cases died, so the weights are poorly known and the "
            "intervals too narrow; compare with the standard model, or add a bootstrap.",
        )
    return solution


def _endings(age_days: Ints | Floats, interval_days: Ints | Floats, died: Mask) -> Endings:
    # The day of birth covers the ages (−1, 0], where no distribution of age is defined.
    return Endings(np.maximum(age_days, 0.5) / DAYS_IN_A_YEAR, interval_days / DAYS_IN_A_YEAR, died)


def weigh(
    segments: Segments, mixture: Mixture, birth: Ints, end: Ints, died: Mask
) -> tuple[Segments, Floats]:
    """Cut segments finer and return ∫ w ds over each, up to a factor per case.

    Day d covers (d − 1, d].

    w changes fastest just before the end, so time is cut 1, 2, 4, 8, ... days before it, and each
    piece gets Gauss-Legendre quadrature.
    """

    def step_of(day: Ints) -> Ints:
        return -np.frexp(end[segments.person] - day)[1].astype(np.int64)

    segments, _ = segments.cut(
        step_of(segments.start),
        step_of(segments.end),
        lambda person, step: end[person] + 1 - (1 << -step),
    )
    logs = np.empty(len(segments.person))

    def integrate(first: int) -> None:
        rows = slice(first, first + _SEGMENTS_PER_BLOCK)
        person, start, last = segments.person[rows], segments.start[rows], segments.end[rows]
        pieces = _Pieces(end[person] - last, last - start + 1, last - birth[person], died[person])
        room = np.minimum(pieces.before_end, pieces.last_age - pieces.days)
        is_short = pieces.days <= _SHORT * room
        for some, nodes in ((is_short, _NODES_OF_SHORT_PIECE), (~is_short, _NODES)):
            own = _Pieces._make(column[some] for column in pieces)
            logs[rows][some] = _log_integrals(own, mixture, nodes)

    in_threads(integrate, range(0, len(logs), _SEGMENTS_PER_BLOCK))
    highest = np.maximum.reduceat(logs, np.flatnonzero(starts_run(segments.person)))
    return segments, np.exp(np.maximum(logs - highest[segments.person], _LOWEST_LOG_WEIGHT))


class _Pieces(NamedTuple):
    before_end: Ints  # the days from its last to the end of observation
    days: Ints
    last_age: Ints
    died: Mask


def _log_integrals(pieces: _Pieces, mixture: Mixture, nodes: int) -> Floats:
    position, weights = _gauss_legendre(nodes)
    back, width = pieces.days * position, pieces.days * weights
    if mixture.family.of == "interval" and mixture.shape < 1:
        # A density like u^(shape − 1) is infinite at the end; u = v^power makes it smooth.
        power, is_last = 2 / mixture.shape, pieces.before_end == 0
        back[:, is_last] *= position ** (power - 1)
        width[:, is_last] *= power * position ** (power - 1)
    died = np.broadcast_to(pieces.died, back.shape)
    logs = mixture.log_weights(_endings(pieces.last_age - back, pieces.before_end + back, died))
    highest = logs.max(axis=0)
    return highest + np.log((np.exp(logs - highest) * width).sum(axis=0))


@cache
def _gauss_legendre(nodes: int) -> tuple[Floats, Floats]:
    """Return the positions and weights on 0 to 1, as columns."""
    positions, weights = np.polynomial.legendre.leggauss(nodes)
    return (positions[:, None] + 1) / 2, weights[:, None] / 2
