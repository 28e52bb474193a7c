"""Events that end observation (Farrington et al. 2011; Fonseca-Rodríguez et al. 2021, section 2).

A case contributes λ(t) w(b; t) / ∫ λ(s) w(b; s) ds, where w is the fitted mixture's density or
survival probability for the end of observation b, given an event at age s. So each cell's days are
replaced by the integral of w over them, and the standard model does the rest.
"""

import math
from collections.abc import Callable
from dataclasses import replace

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
from surveillance.workers import Workers

_FEW_DEATHS = 20
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)
_SEGMENTS_PER_BLOCK = 200_000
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
    blocks = np.array_split(
        np.arange(len(segments.person)), 1 + len(segments.person) // _SEGMENTS_PER_BLOCK
    )
    logs = np.concatenate(
        [_log_integrals(segments.keep(rows), mixture, birth, end, died) for rows in blocks]
    )
    highest = np.maximum.reduceat(logs, np.flatnonzero(starts_run(segments.person)))
    return segments, np.exp(np.maximum(logs - highest[segments.person], _LOWEST_LOG_WEIGHT))


def _log_integrals(
    segments: Segments, mixture: Mixture, birth: Ints, end: Ints, died: Mask
) -> Floats:
    person = segments.person[:, None]
    nearest = end[person] - segments.end[:, None]
    length = (segments.end - segments.start + 1)[:, None]
    # A density like u^(shape − 1) is infinite at the end; u = v^power makes the integrand smooth.
    is_steep = mixture.family.of == "interval" and mixture.shape < 1
    power = np.where(nearest == 0, 2 / mixture.shape if is_steep else 1.0, 1.0)
    position = (_NODES + 1) / 2
    interval = nearest + length * position**power
    width = length * power * position ** (power - 1) * _NODE_WEIGHTS / 2
    age = (end - birth)[person] - interval
    endings = _endings(age, interval, np.broadcast_to(died[person], age.shape))
    logs = mixture.log_weights(endings)
    highest = logs.max(axis=1)
    return highest + np.log((np.exp(logs - highest[:, None]) * width).sum(axis=1))
