"""The time from an event to death, as one of four mixtures (Farrington et al. 2011).

For an event at age t and an end of observation at age b, in years: with probability π the interval
b − t is exponential, which stands for deaths that the event causes. Otherwise a Weibull or gamma
distribution describes either the age b, given survival to t, or the interval b − t. A death
contributes the density of b, and any other end the probability of surviving to it.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from surveillance.cases.days import Floats, Mask

DAYS_IN_A_YEAR = 365.25
PARAMETERS = 4  # log exponential mean, logit π, log scale (Weibull) or mean (gamma), log shape

# Dates are whole days, so a sharper spike of deaths than these allow would be an artefact.
_SHORTEST_MEAN = math.log(0.5 / DAYS_IN_A_YEAR)
_BOUNDS = np.array([(_SHORTEST_MEAN, 10), (-15, 15), (_SHORTEST_MEAN, 12), (-3, 5)])
_NUDGE = 1e-6
_SAMPLED = 500  # of those who died, and of the others
_WORTH_SAMPLING = 3_000
_WORTH_INTERPOLATING, _LOG_STEP = 3_000, 0.004


class MixtureFamily(NamedTuple):
    distribution: Literal["Weibull", "gamma"]
    of: Literal["age", "interval"]

    @property
    def name(self) -> str:
        return f"{self.distribution}, {self.of}"


FAMILIES = (
    MixtureFamily("Weibull", "age"),
    MixtureFamily("Weibull", "interval"),
    MixtureFamily("gamma", "age"),
    MixtureFamily("gamma", "interval"),
)


class Endings(NamedTuple):
    age: Floats  # at the event, in years
    interval: Floats  # from it to the end of observation
    died: Mask


@dataclass(frozen=True)
class Mixture:
    family: MixtureFamily
    parameters: Floats
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * PARAMETERS - 2 * self.log_likelihood

    @property
    def shape(self) -> float:
        return math.exp(self.parameters[3])

    def log_weights(self, endings: Endings) -> Floats:
        return np.logaddexp(*_components(self.family, self.parameters, endings))


def _log_gamma_tail(shape: float, x: Floats) -> Floats:
    """For many values, interpolate between a few: a cubic in log x, with the exact slopes."""
    if x.size < _WORTH_INTERPOLATING or x.size < 4 * math.log(x.max() / x.min()) / _LOG_STEP:
        return _exact_log_gamma_tail(shape, x)
    place = np.log(x / x.min()) / _LOG_STEP
    left = place.astype(np.intp)
    knots = x.min() * np.exp(_LOG_STEP * np.arange(left.max() + 2))
    value = _exact_log_gamma_tail(shape, knots)
    slope = -_LOG_STEP * np.exp(shape * np.log(knots) - knots - math.lgamma(shape) - value)
    cubic = slope[:-1] + slope[1:] - 2 * np.diff(value)
    square, part = np.diff(value) - slope[:-1] - cubic, place - left
    return value[left] + part * (slope[left] + part * (square[left] + part * cubic[left]))


def _exact_log_gamma_tail(shape: float, x: Floats) -> Floats:
    tail = special.gammaincc(shape, x)
    logs, far = np.log(np.maximum(tail, 1e-280)), tail < 1e-280
    # Beyond the range of a float, the leading term of the asymptotic series.
    logs[far] = shape * np.log(x[far]) - x[far] - np.log(x[far] - shape + 1) - math.lgamma(shape)
    return logs


def _other_causes(family: MixtureFamily, parameters: Floats, endings: Endings) -> Floats:
    """Return the log density or log survival probability of the Weibull or gamma component."""
    log_scale, log_shape = parameters
    shape, of_age = math.exp(log_shape), family.of == "age"
    end = endings.age + endings.interval if of_age else endings.interval
    if family.distribution == "Weibull":
        # The cap, far from any maximum, keeps a wild trial point from overflowing.
        log_cumulative = np.minimum(shape * (np.log(end) - log_scale), 50)
        since_event = -np.expm1(-shape * np.log1p(endings.interval / endings.age)) if of_age else 1
        log_hazard = log_shape + log_cumulative - np.log(end)
        return endings.died * log_hazard - np.exp(log_cumulative) * since_event
    rate = math.exp(log_shape - log_scale)
    logs = shape * np.log(rate * end) - rate * end - np.log(end) - math.lgamma(shape)
    logs[~endings.died] = _log_gamma_tail(shape, rate * end[~endings.died])
    return logs - _log_gamma_tail(shape, rate * endings.age) if of_age else logs


def _components(
    family: MixtureFamily, parameters: Floats, endings: Endings
) -> tuple[Floats, Floats]:
    log_mean, logit = parameters[:2]
    exponential = -endings.interval * math.exp(-log_mean) - endings.died * log_mean
    other = _other_causes(family, parameters[2:], endings)
    return special.log_expit(logit) + exponential, special.log_expit(-logit) + other


def _loss(
    parameters: Floats, family: MixtureFamily, endings: Endings, shares: Floats
) -> tuple[float, Floats]:
    """Return minus the mean log-likelihood and its gradient, numerical in scale and shape."""
    exponential, other = _components(family, parameters, endings)
    logs = np.logaddexp(exponential, other)
    caused = np.exp(exponential - logs)  # the chance, given the data, of the first component
    gradient = [
        caused * (endings.interval * math.exp(-parameters[0]) - endings.died),
        caused - special.expit(parameters[1]),
    ]
    for nudge in _NUDGE * np.eye(2):
        up, down = (_other_causes(family, parameters[2:] + n, endings) for n in (nudge, -nudge))
        gradient.append((1 - caused) * (up - down) / (2 * _NUDGE))
    return -float(logs @ shares), -(np.array(gradient) @ shares)


def _starts(family: MixtureFamily, endings: Endings) -> list[Floats]:
    age, interval, died = endings
    if family.of == "age":
        oldest = math.log((age + interval).max())
        others = [(oldest, 2.0), (oldest + 1, 0.0)]
    else:
        mean = math.log(interval.sum() / died.sum())
        others = [(mean + 0.5, 0.0), (mean - 1, -0.7)]
    means = np.log(np.quantile(interval[died], [0.25, 0.9]))
    logit = special.logit(died.mean() / 2)
    return [
        np.clip([mean, logit, *other], *_BOUNDS.T)
        for mean, other in itertools.product(means, others)
    ]


def fit_mixture(task: tuple[MixtureFamily, Endings]) -> Mixture | None:
    """Fit one mixture from several starts; None if none converged. It needs a death."""
    family, endings = task
    cases, starts = len(endings.age), _starts(family, endings)
    shares, converged = np.full(cases, 1 / cases), []
    if cases > _WORTH_SAMPLING:
        # A sample finds the best of the starts, and all the cases then settle the maximum.
        trials = _converged(family, *_sample(endings), starts)
        converged = _converged(family, endings, shares, [trial.x for trial in trials[:1]])
    if not (converged := converged or _converged(family, endings, shares, starts)):
        return None
    return Mixture(family, converged[0].x, -converged[0].fun * cases)


def _converged(
    family: MixtureFamily, endings: Endings, shares: Floats, starts: list[Floats]
) -> list[optimize.OptimizeResult]:
    """Return the runs from these starts that reach a maximum, the highest first."""
    runs = [
        optimize.minimize(
            _loss,
            start,
            (family, endings, shares),
            method="L-BFGS-B",
            jac=True,
            bounds=_BOUNDS,
            options={"ftol": 1e-12, "gtol": 1e-6, "maxiter": 500},
        )
        for start in starts
    ]
    return sorted((run for run in runs if _is_stationary(run.x, run.jac)), key=lambda run: run.fun)


def _sample(endings: Endings) -> tuple[Endings, Floats]:
    """Return cases spread evenly over the ages, and the share of all that each stands for."""
    order, rows, shares = np.lexsort((endings.interval, endings.age)), [], []
    for group in (order[endings.died[order]], order[~endings.died[order]]):
        if len(group):
            rows.append(group[:: math.ceil(len(group) / _SAMPLED)])
            shares.append(np.full(len(rows[-1]), len(group) / len(rows[-1]) / len(order)))
    sampled = np.concatenate(rows)
    return Endings._make(column[sampled] for column in endings), np.concatenate(shares)


def _is_stationary(point: Floats, gradient: Floats) -> bool:
    """Whether the projected gradient is near 0, as the optimiser also stops on slow progress."""
    return bool(np.abs(np.clip(point - gradient, *_BOUNDS.T) - point).max() < 1e-4)
