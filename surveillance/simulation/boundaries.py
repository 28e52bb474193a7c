"""Compute a monitor's boundaries, once, when it is registered."""

import math
from collections.abc import Callable, Sequence
from datetime import timedelta

from surveillance.cases.records import Records, Request
from surveillance.errors import InputError
from surveillance.protocol.calendar import Interval
from surveillance.protocol.family_rate import family_problem
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.cusum import cusum_boundaries
from surveillance.sequential.maxsprt import maxsprt_boundaries
from surveillance.sequential.randomness import stream
from surveillance.sequential.sizing import PastRate, sizing_rule
from surveillance.sequential.sprt import wald_boundaries
from surveillance.sequential.steps import Boundaries
from surveillance.simulation.assumed_cases import assumed_pool
from surveillance.simulation.calibrated_boundaries import calibrated_cusum, calibrated_sprt
from surveillance.simulation.past_cases import past_pool
from surveillance.simulation.pool import CasePool
from surveillance.simulation.samples import Samples, simulate_looks
from surveillance.workers import IN_PROCESS, Workers

SEED = 1
_CALIBRATION_WORK = 6_000_000  # for each true relative incidence
_FEWEST_LOOKS, _MOST_LOOKS = 4_000, 300_000

Read = Callable[[Request], Records]


def boundaries_for(
    monitor: Monitor,
    configured: Sequence[Monitor],
    read: Read,
    workers: Workers = IN_PROCESS,
    past: Callable[[Monitor], PastRate] | None = None,
) -> dict[str, Boundaries]:
    """Compute each test's boundaries. `configured` is all that could share its family.

    `read` fetches the source's history, and is called only to calibrate without assumptions.
    `past` is called only to size a MaxSPRT; a hub has none.
    """
    if problem := family_problem(monitor, configured):
        raise InputError(problem)
    if monitor.is_calibrated:
        boundaries = calibrate(monitor, pool_for(monitor, read), workers)
    else:
        boundaries = boundaries_from(monitor, None)
    if monitor.is_sized_from_past:
        boundaries["maxsprt"] |= sizing_rule(monitor, past(monitor) if past else None)
    return boundaries


def pool_for(monitor: Monitor, read: Read) -> CasePool:
    """Return the case pool of an interval of average length at the monitor's start."""
    last_day = monitor.start + timedelta(round(monitor.interval.mean_days) - 1)
    interval = Interval(1, monitor.start, last_day, last_day)
    if monitor.assumptions:
        return assumed_pool(monitor, monitor.assumptions, interval, stream(SEED))
    return past_pool(monitor, interval, read)


def alternatives(monitor: Monitor) -> list[float]:
    """Return the relative incidences that its SPRT and CUSUM look for."""
    return sorted({test.relative_incidence for test in (monitor.sprt, monitor.cusum) if test})


def calibrate(monitor: Monitor, pool: CasePool, workers: Workers) -> dict[str, Boundaries]:
    looks = min(_MOST_LOOKS, max(_FEWEST_LOOKS, round(_CALIBRATION_WORK / pool.work_per_look)))
    sought, label = alternatives(monitor), f"Calibrating {monitor.name}"
    log_ris = [math.log(ri) for ri in sought]
    samples = simulate_looks(pool, looks, [1.0, *sought], log_ris, (SEED, 0), workers, label)
    boundaries = boundaries_from(monitor, samples)
    for test in boundaries.values():
        if "calibration" in test:
            simulated = samples.counts.size
            test["calibration"] |= {"assumptions": pool.basis, "seed": SEED, "looks": simulated}
    return boundaries


def boundaries_from(monitor: Monitor, samples: Samples | None) -> dict[str, Boundaries]:
    """Compute each test's boundaries, from `samples` where one is calibrated."""
    boundaries, members = {}, monitor.family_size
    if sprt := monitor.sprt:
        boundaries["sprt"] = wald_boundaries(
            sprt.relative_incidence, sprt.alpha / members, sprt.beta
        )
        if sprt.calibrate:
            assert samples
            boundaries["sprt"] = calibrated_sprt(monitor, boundaries["sprt"], samples)
    if (cusum := monitor.cusum) and cusum.threshold:
        boundaries["cusum"] = cusum_boundaries(cusum.relative_incidence, cusum.threshold)
    elif cusum:
        assert samples
        boundaries["cusum"] = calibrated_cusum(monitor, samples)
    if test := monitor.maxsprt:
        boundaries["maxsprt"] = maxsprt_boundaries(test, test.alpha / members, SEED)
    return boundaries
