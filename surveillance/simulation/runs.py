"""Simulated runs of each test to its first decision, by the daemon's own step rules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveillance.cases.days import Floats, Ints, Mask
from surveillance.sequential.maxsprt import Counts, Spending
from surveillance.sequential.null_counts import (
    FEWEST_CHAINS,
    NullCounts,
    null_counts_of,
    poisson_binomial,
)
from surveillance.sequential.randomness import stream
from surveillance.sequential.running_tests import STEP_RULES
from surveillance.sequential.steps import Boundaries, share_done
from surveillance.simulation.pool import CasePool, Looks
from surveillance.simulation.samples import WORK_PER_TASK, equal_parts, truth_key
from surveillance.workers import Workers


class Runs(NamedTuple):
    decided_at: Ints  # the look, from 1; 0 for a run without a decision
    signalled: Mask


def step_runs(test: str, boundaries: Boundaries, increments: Floats) -> Runs:
    """Run the SPRT or CUSUM on `increments`, which are runs × looks."""
    rule, runs = STEP_RULES[test], _undecided(len(increments))
    for run, row in enumerate(increments):
        step, informative = None, np.flatnonzero(row)
        for look, increment in zip(informative.tolist(), row[informative].tolist(), strict=True):
            step = rule(boundaries, step, increment)
            if step.decision != "continue":
                runs.decided_at[run], runs.signalled[run] = look + 1, step.decision == "signal"
                break
    return runs


def _undecided(runs: int) -> Runs:
    return Runs(np.zeros(runs, dtype=np.int64), np.zeros(runs, dtype=bool))


class _RunTask(NamedTuple):
    pool: CasePool
    boundaries: Boundaries
    runs: int
    looks: int
    relative_incidence: float
    seed: tuple[int, ...]


def maxsprt_work_per_run(pool: CasePool, boundaries: Boundaries, looks: int) -> float:
    events = pool.events_per_look
    needed = min(looks, 1 / share_done(boundaries, events, pool.expected_in_window) + 1)
    simulated = pool.has_nuisance * (min(events, 10) * 200 + events * 80)
    return needed * (pool.work_per_look + 30 + 3 * events + simulated)


def maxsprt_runs(
    pool: CasePool,
    boundaries: Boundaries,
    shape: tuple[int, int],
    truths: Sequence[float],
    seed: tuple[int, ...],
    workers: Workers,
    label: str,
) -> list[Runs]:
    """Simulate a MaxSPRT under each true relative incidence. `shape` is runs × looks."""
    runs, looks = shape
    sizes = equal_parts(runs, WORK_PER_TASK / maxsprt_work_per_run(pool, boundaries, looks))
    tasks = [
        _RunTask(pool, boundaries, size, looks, truth, (*seed, truth_key(truth), part))
        for truth in truths
        for part, size in enumerate(sizes)
    ]
    parts = workers.map(_simulate_maxsprt, tasks, label)
    return [
        Runs(*map(np.concatenate, zip(*parts[first : first + len(sizes)], strict=True)))
        for first in range(0, len(parts), len(sizes))
    ]


def _simulate_maxsprt(task: _RunTask) -> Runs:
    pool, random, runs = task.pool, stream(*task.seed), _undecided(task.runs)
    days, has_nuisance = pool.table.days, pool.has_nuisance
    null = NullCounts(days, pool.table.design, pool.tested)
    share = np.bincount(pool.stratum, days.data * pool.in_window) / days.sum(axis=1)

    def null_counts(look: Looks) -> Floats:
        stratum = pool.stratum[look.segment]
        chances = share[stratum]
        if not has_nuisance or not chances.any():
            return poisson_binomial(chances[chances > 0])
        if pool.people:
            return null_counts_of(pool.evidence(look), random, FEWEST_CHAINS)
        return null.of(stratum, days.indices[look.segment], random, FEWEST_CHAINS)

    for run in range(task.runs):
        spending = Spending(task.boundaries)
        for number, look in enumerate(
            pool.draw(task.looks, task.relative_incidence, random).each()
        ):
            if not len(look.segment):
                continue
            in_window = np.count_nonzero(pool.in_window[look.segment])
            mass = null_counts(look)
            counts = Counts(len(look.segment), int(in_window), float(mass @ np.arange(len(mass))))
            decision = spending.decide(counts, mass)
            if decision != "continue":
                runs.decided_at[run], runs.signalled[run] = number + 1, decision == "signal"
                break
    return runs
