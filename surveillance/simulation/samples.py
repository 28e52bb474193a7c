"""Many simulated looks, shared out in tasks whose results do not depend on the workers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from surveillance.cases.days import Floats, Ints
from surveillance.sequential.randomness import stream
from surveillance.simulation.pool import CasePool
from surveillance.simulation.walks import Increments
from surveillance.workers import Workers

WORK_PER_TASK = 500_000  # in the units of CasePool.work_per_look
_MOST_EVENTS_PER_TASK = 3_000_000


class _SampleTask(NamedTuple):
    pool: CasePool
    looks: int
    relative_incidence: float
    log_ris: Sequence[float]
    seed: tuple[int, ...]


def _simulate(task: _SampleTask) -> tuple[Floats, Ints]:
    looks = task.pool.draw(task.looks, task.relative_incidence, stream(*task.seed))
    return task.pool.log_ratios(looks, task.log_ris), task.pool.counts_in_window(looks)


@dataclass(frozen=True)
class Samples:
    """Equally many looks under each true relative incidence."""

    truths: Sequence[float]
    ratios: Mapping[float, Floats]  # by the alternative's β: truths × looks
    counts: Ints  # truths × looks: events in the window
    expected_in_window: float

    def under(self, truth: float, log_ri: float) -> Floats:
        return self.ratios[log_ri][self.truths.index(truth)]

    def increments(self, truth: float, log_ri: float) -> Increments:
        """Return the increments under one truth, by importance weights on all the looks.

        Looks drawn under harm so supply the null's rare large increments. The count c in the window
        is Poisson with mean ρ μ, so a look's likelihood is proportional to ρ^c exp(−ρ μ).
        """
        counts, position = np.unique(self.counts, return_inverse=True)
        truths = np.array(self.truths)[:, None]
        logs = counts * np.log(truths) - truths * self.expected_in_window
        weights = np.exp(logs[self.truths.index(truth)] - logsumexp(logs, axis=0))
        return Increments(self.ratios[log_ri].ravel(), weights[position].ravel())


def simulate_looks(
    pool: CasePool,
    looks: int,
    truths: Sequence[float],
    log_ris: Sequence[float],
    seed: tuple[int, ...],
    workers: Workers,
    label: str,
) -> Samples:
    most_events = pool.events_per_look + (max(truths) - 1) * pool.expected_in_window
    at_once = min(WORK_PER_TASK / pool.work_per_look, _MOST_EVENTS_PER_TASK / most_events)
    sizes = equal_parts(looks, at_once)
    tasks = [
        _SampleTask(pool, size, truth, log_ris, (*seed, truth_key(truth), part))
        for truth in truths
        for part, size in enumerate(sizes)
    ]
    ratios, counts = map(np.concatenate, zip(*workers.map(_simulate, tasks, label), strict=True))
    shape = len(truths), looks
    by_alternative = {b: ratios[:, column].reshape(shape) for column, b in enumerate(log_ris)}
    return Samples(truths, by_alternative, counts.reshape(shape), pool.expected_in_window)


def equal_parts(total: int, at_most: float) -> list[int]:
    parts = min(total, math.ceil(total / at_most))
    return [(total + part) // parts for part in range(parts)]


def truth_key(relative_incidence: float) -> int:
    """Return a seed from the value, so that adding a relative incidence changes no other's runs."""
    return round(relative_incidence * 1_000_000)
