"""Simulate a monitor as configured, and at other interval lengths."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from surveillance.errors import InputError
from surveillance.protocol.calendar import DAYS_PER_YEAR, Length, WrittenLength
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.spec import Spec
from surveillance.sequential.steps import Boundaries
from surveillance.simulation.boundaries import (
    SEED,
    Read,
    alternatives,
    boundaries_from,
    calibrate,
    pool_for,
)
from surveillance.simulation.plan.results import (
    IntervalPlan,
    Performance,
    Plan,
    Simulated,
    TestPlan,
)
from surveillance.simulation.plan.warnings import plan_warnings
from surveillance.simulation.pool import CasePool
from surveillance.simulation.runs import Runs, maxsprt_runs, maxsprt_work_per_run, step_runs
from surveillance.simulation.samples import Samples, simulate_looks
from surveillance.workers import IN_PROCESS, Workers

_USUAL_TRUTHS = (1.5, 2.0, 3.0, 5.0)
_USUAL_LENGTHS = [Length(days=7), *(Length(months=months) for months in (1, 3, 6, 12, 24))]
_SOUGHT_WITHOUT_AN_ALTERNATIVE = 3.0
_WORK = 1_500_000  # for each true relative incidence, unless the runs are given
_FEWEST_RUNS, _MOST_RUNS = 100, 10_000
_MAX_LOOKS = 20_000_000


class PlanOptions(Spec):
    ri: tuple[Annotated[float, Field(ge=0.01, le=1000)], ...] = Field((), max_length=20)
    interval: tuple[WrittenLength, ...] = Field((), max_length=10)
    years: Annotated[float, Field(gt=0, le=100)] = 5
    runs: Annotated[int, Field(ge=10, le=1_000_000)] | None = None
    seed: Annotated[int, Field(ge=0)] = SEED


def plan_monitor(
    monitor: Monitor, options: PlanOptions, read: Read, workers: Workers = IN_PROCESS
) -> Plan:
    pool, sought = pool_for(monitor, read), sought_by(monitor)
    boundaries = calibrate(monitor, pool, workers) if monitor.is_calibrated else None
    truths = sorted({1.0, *sought.values(), *(options.ri or _USUAL_TRUTHS)})
    own = plan_interval(monitor, pool, boundaries, truths, options, workers)

    others, skipped = [], []
    few_truths = sorted({1.0, *sought.values()})
    for length in _lengths_to_compare(monitor.interval, options):
        other = _with_interval(monitor, length)
        try:
            other_pool = pool_for(other, read)
            others.append(plan_interval(other, other_pool, None, few_truths, options, workers))
        except InputError as problem:
            skipped.append(f"An interval of {length} is left out: {problem}.")
    return Plan(
        **vars(own),
        monitor=monitor.name,
        seed=options.seed,
        assumptions=pool.basis,
        other_intervals=others,
        warnings=plan_warnings(monitor, pool, own, others, options.seed) + skipped,
    )


def sought_by(monitor: Monitor) -> dict[str, float]:
    """Return the relative incidence by which each test is judged."""
    borrowed = min(alternatives(monitor), default=_SOUGHT_WITHOUT_AN_ALTERNATIVE)
    return {
        test: getattr(getattr(monitor, test), "relative_incidence", borrowed)
        for test in monitor.tests
    }


def _lengths_to_compare(own: Length, options: PlanOptions) -> list[Length]:
    """Return the given lengths, or the next shorter usual one and the next two longer."""
    lengths = set(options.interval)
    if not lengths:
        shorter = [length for length in _USUAL_LENGTHS if length.mean_days < own.mean_days / 1.4]
        longer = [length for length in _USUAL_LENGTHS if length.mean_days > own.mean_days * 1.4]
        lengths = {*shorter[-1:], *longer[:2]}
        lengths = {one for one in lengths if one.mean_days <= options.years * DAYS_PER_YEAR}
    return sorted(lengths - {own}, key=lambda length: length.mean_days)


def _with_interval(monitor: Monitor, length: Length) -> Monitor:
    assumptions = monitor.assumptions
    if assumptions:
        events = assumptions.events_per_interval * length.mean_days / monitor.interval.mean_days
        assumptions = assumptions.model_copy(update={"events_per_interval": events})
    return monitor.model_copy(update={"interval": length, "assumptions": assumptions})


def plan_interval(
    monitor: Monitor,
    pool: CasePool,
    boundaries: dict[str, Boundaries] | None,
    truths: Sequence[float],
    options: PlanOptions,
    workers: Workers,
) -> IntervalPlan:
    """Simulate one interval length. Without `boundaries`, it calibrates on its own looks."""
    if monitor.is_sized_from_past:
        raise InputError(
            f"monitor {monitor.name!r}: its MaxSPRT is sized by planned_doses, which a plan of "
            "steady years cannot follow; use --rehearse, or state [monitor.campaign]"
        )
    per_look, sought = monitor.interval.mean_days / DAYS_PER_YEAR, sought_by(monitor)
    looks = max(1, int(options.years / per_look + 0.01))
    label = f"Simulating looks every {monitor.interval}"

    def runs_for(work_per_run: float) -> int:
        affordable = min(_MOST_RUNS, max(_FEWEST_RUNS, _WORK / work_per_run))
        runs = options.runs or int(float(f"{affordable:.1g}"))
        if runs * looks > _MAX_LOOKS:
            raise InputError(
                f"{runs:,} runs of {looks:,} looks exceed the limit of {_MAX_LOOKS:,} simulated "
                "looks; lower --runs or --years"
            )
        return runs

    samples = None
    if log_ris := [math.log(ri) for ri in alternatives(monitor)]:
        total = runs_for((pool.work_per_look + 4) * looks) * looks
        samples = simulate_looks(pool, total, truths, log_ris, (options.seed, 1), workers, label)
    tests = {}
    for test, rule in (boundaries or boundaries_from(monitor, samples)).items():
        if test == "maxsprt":
            shape = runs_for(maxsprt_work_per_run(pool, rule, looks)), looks
            runs = maxsprt_runs(pool, rule, shape, truths, (options.seed, 2), workers, label)
        else:
            assert samples
            increments = (samples.under(ri, rule["log_ri"]).reshape(-1, looks) for ri in truths)
            runs = [step_runs(test, rule, rows) for rows in increments]
        by_ri = [_performance(*pair, looks, per_look) for pair in zip(truths, runs, strict=True)]
        if samples and test != "maxsprt":
            by_ri = [_with_long_run(one, test, rule, samples, per_look) for one in by_ri]
        tests[test] = TestPlan(rule, len(runs[0].signalled), sought[test], by_ri)
    events = pool.events_per_look, pool.expected_in_window
    return IntervalPlan(str(monitor.interval), looks, looks * per_look, *events, tests)


def _performance(ri: float, runs: Runs, looks: int, years_per_look: float) -> Performance:
    decided = runs.decided_at > 0
    to_decision = Simulated.mean_of(runs.decided_at[decided].astype(float))
    signals = np.bincount(runs.decided_at[runs.signalled], minlength=looks + 1)[1:]
    return Performance(
        ri,
        Simulated.share_of(runs.signalled),
        Simulated.share_of(decided & ~runs.signalled),
        Simulated.share_of(~decided),
        to_decision,
        to_decision.times(years_per_look),
        (np.cumsum(signals) / len(decided)).tolist(),
    )


def _with_long_run(
    performance: Performance, test: str, rule: Boundaries, samples: Samples, years_per_look: float
) -> Performance:
    increments = samples.increments(performance.ri, rule["log_ri"])
    if test == "sprt":
        ever = increments.with_error(lambda some: some.signal_chance(rule["lower"], rule["upper"]))
        return replace(performance, signal_ever=Simulated(*ever))
    looks = Simulated(*increments.with_error(lambda some: some.run_length(rule["upper"])))
    years = looks.times(years_per_look)
    return replace(performance, run_length_looks=looks, run_length_years=years)
