"""Percentile intervals from resampling whole cases."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from surveillance.cases.series import CaseSeries
from surveillance.cases.subgroups import Grouping
from surveillance.errors import FitError
from surveillance.likelihood.results import Estimate, Limits
from surveillance.protocol.design import Design
from surveillance.protocol.questions import Bootstrap
from surveillance.studies.estimators import solve
from surveillance.workers import Workers

_REPLICATES_PER_TASK = 25


@dataclass(frozen=True)
class _BootstrapTask:
    series: CaseSeries
    design: Design
    grouping: Grouping | None
    seed: int
    replicates: range


def _refit(task: _BootstrapTask) -> list[dict[str, float]]:
    """Fit a task's replicates. Each has its own random stream, so tasks can be of any size."""
    results, cases = [], len(task.series.persons)
    for replicate in task.replicates:
        people = np.random.default_rng([task.seed, replicate]).integers(cases, size=cases)
        try:
            fit = solve(task.series.of_people(people), task.design, task.grouping).fit(False)
            results.append({name: each.log_ri for name, each in fit.estimates.items()})
        except FitError:
            results.append({})
    return results


def with_bootstrap(
    estimates: Mapping[str, Estimate],
    series: CaseSeries,
    design: Design,
    grouping: Grouping | None,
    settings: Bootstrap,
    workers: Workers,
) -> tuple[dict[str, Estimate], list[str]]:
    """Add bootstrap intervals, and return a note wherever replicates gave no value."""
    every = range(settings.replicates)
    tasks = [
        _BootstrapTask(
            series, design, grouping, settings.seed, every[at : at + _REPLICATES_PER_TASK]
        )
        for at in every[::_REPLICATES_PER_TASK]
    ]
    replicates = [each for results in workers.map(_refit, tasks, "Bootstrap") for each in results]
    resampled, notes = dict(estimates), []
    for name, estimate in estimates.items():
        if not math.isfinite(estimate.log_ri):
            continue  # every resample lacks the same events, and would claim certainty
        values = np.array([each.get(name, math.nan) for each in replicates])
        resampled[name] = replace(estimate, bootstrap_ci=percentile_limits(values))
        if undefined := int(np.isnan(values).sum()):
            notes.append(
                f"{name} had no estimate in {undefined:,} of {len(values):,} bootstrap replicates; "
                "they count against both limits, which widens the interval."
            )
    return resampled, notes


def percentile_limits(log_values: np.ndarray) -> Limits:
    """Return the 95% percentile limits as order statistics, so that infinite values count."""
    unknown = np.isnan(log_values)
    rank = max(1, int(0.025 * (len(log_values) + 1)))
    low = np.sort(np.where(unknown, -np.inf, log_values))[rank - 1]
    high = np.sort(np.where(unknown, np.inf, log_values))[-rank]
    return math.exp(low), math.exp(high)
