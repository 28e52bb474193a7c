"""How early, and how often falsely, each kind of look signals in a campaign. Prints Markdown.

Cases are drawn by `campaign_world`, and go through the daemon's cleaning, looks and tests.

    python -m validation.campaign early [RUNS]
    python -m validation.campaign false [RUNS] [part of a row's name]
"""

import math
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from surveillance.cases.days import to_day
from surveillance.cases.denominators import Denominators
from surveillance.cases.records import Request
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sequential.randomness import stream
from surveillance.sequential.replay import Replay, Result
from surveillance.simulation.boundaries import boundaries_from
from validation.campaign_world import CONTROLS, START, World

_RISK = {"name": "risk", "from": 1, "to": 21}
_PRE = {"name": "pre", "from": -30, "to": -1}
_RUNS_PER_TASK = 25


def monitor(
    kind: str = "sccs",
    looks: str = "cumulative",
    interval: str = "1 week",
    windows: tuple[dict[str, Any], ...] = (),
    design: dict[str, Any] | None = None,
    maxsprt: dict[str, Any] | None = None,
    **keys: Any,
) -> Monitor:
    if kind != "sccs":
        last = 42 if kind == "scri" else "forever"
        windows += ({"name": "control", "from": 22, "to": last, "control": True},)
    elif looks == "cumulative":
        keys["baseline_days"] = 365
    exposure = {"name": "v", "codes": ["0"], "windows": [_RISK, *windows]}
    written = {
        **{"name": "m", "start": START, "window": "v.risk", "looks": looks, "interval": interval},
        "maxsprt": {"alpha": 0.05, "max_expected": 23, "min_events": 3, **(maxsprt or {})},
        "design": {"kind": kind, "outcome": ["0"], "exposure": [exposure], **(design or {})},
    }
    return Monitor.parse({**written, **keys}, "validation")


KINDS = {
    "SCCS, cumulative": monitor(),
    "SCCS, cumulative, `spending = 0.5`": monitor(maxsprt={"spending": 0.5}),
    "SCRI, cumulative": monitor("scri"),
    "Concurrent": monitor("concurrent", "interval"),
    "SCRI": monitor("scri", "interval"),
    "SCCS": monitor(looks="interval"),
    "SCCS, every 4 weeks": monitor(looks="interval", interval="4 weeks"),
    "SCCS, every 13 weeks": monitor(looks="interval", interval="13 weeks"),
}

_TWICE, _AGES = {"max_expected": 46}, {"age_cuts_years": [30, 40, 50, 60, 70]}
_TWO_DOSES, _SEASONAL = World(dose_gaps=(21,)), World(by_age_and_season=True)
_POSTPONED, _LATE = World(postponed_days=30), World(late_days=14)
_WAVE, _BIASED = World(wave=3), World(bias=(0.2, 0.2))
_CONCURRENT = KINDS["Concurrent"]
_CALIBRATED = {
    "maxsprt": {"systematic_error": True},
    "negative_controls": [str(code + 1) for code in range(CONTROLS)],
}
NULLS = {
    "The campaign | SCCS, cumulative": (World(), monitor()),
    "The campaign | SCRI, cumulative": (World(), monitor("scri")),
    "The campaign | Concurrent": (World(), _CONCURRENT),
    "Two doses | SCCS, cumulative": (_TWO_DOSES, monitor(maxsprt=_TWICE)),
    "Age and season | SCCS, cumulative, months and an age spline": (
        _SEASONAL,
        monitor(design={"age_spline_df": 2, "season": "month"}),
    ),
    "Age and season | SCCS, cumulative, months and ten-year age groups": (
        _SEASONAL,
        monitor(design={**_AGES, "season": "month"}),
    ),
    "Postponed doses | SCCS, cumulative, with a `pre` window": (
        _POSTPONED,
        monitor(windows=(_PRE,)),
    ),
    "Postponed doses | SCCS, cumulative, without": (_POSTPONED, monitor()),
    "Late records | SCCS, cumulative, `delay` learned": (_LATE, monitor(delay={"learn": True})),
    "Late records | SCCS, cumulative, `delay` stated": (_LATE, monitor(delay={"mean_days": 14})),
    "Late records | SCRI, cumulative, `delay` learned": (
        _LATE,
        monitor("scri", delay={"learn": True}),
    ),
    "Late records | SCRI, cumulative, without": (_LATE, monitor("scri")),
    "Epidemic wave | Concurrent": (_WAVE, _CONCURRENT),
    'Epidemic wave | SCCS, cumulative, `calendar = "month"`': (
        _WAVE,
        monitor(design={"calendar": "month"}),
    ),
    "Epidemic wave | SCCS, cumulative, without": (_WAVE, monitor()),
    "Shared bias | SCCS, cumulative, `systematic_error`": (_BIASED, monitor(**_CALIBRATED)),
    "Shared bias | SCCS, cumulative, without": (_BIASED, monitor()),
}


class Run(NamedTuple):
    day: float  # on which the look that signalled was due; infinite without a signal
    estimate: float  # at the test's end
    covered: bool  # whether every look's lasting interval held the truth


@cache
def _denominators(world: World, request: Request) -> Denominators | None:
    return world.panel.denominators(request)


def results_of(world: World, watched: Monitor, seed: int) -> Iterator[tuple[int, Result]]:
    """Each look of one run, with the day on which it is due."""
    count = math.ceil((world.last_day + 1) / watched.interval.mean_days)
    intervals = [watched.calendar.interval(number + 1) for number in range(count)]
    records, arrived = world.draw(stream(seed, round(100 * world.ri)), watched.allows_for_bias)
    records = replace(records, denominators=_denominators(world, request_for(watched, intervals)))
    replay = Replay(watched, boundaries_from(watched, None))
    for interval in intervals:
        known = records
        if world.late_days:
            known = replace(records, events=records.events.take(arrived <= to_day(interval.due)))
        [(_, result)] = replay.from_records(known, [interval], interval.due)
        yield (interval.due - START).days, result


def run_once(world: World, watched: Monitor, seed: int) -> Run:
    covered, signalled = True, math.inf
    for day, result in results_of(world, watched, seed):
        adjusted, decision = result.adjusted_estimate, result.steps["maxsprt"].decision
        covered &= adjusted["estimate_low"] <= world.ri <= adjusted["estimate_high"]
        if decision != "continue":
            signalled = day if decision == "signal" else math.inf
            break
    return Run(signalled, adjusted["estimate"] or math.nan, covered)


def _some_runs(task: tuple[World, Monitor, range]) -> list[Run]:
    world, watched, seeds = task
    return [run_once(world, watched, seed) for seed in seeds]


def simulate(world: World, watched: Monitor, runs: int) -> Run:
    """With an array in each field."""
    firsts = range(0, runs, _RUNS_PER_TASK)
    tasks = [(world, watched, range(at, min(runs, at + _RUNS_PER_TASK))) for at in firsts]
    with ProcessPoolExecutor() as pool:
        found = [run for some in pool.map(_some_runs, tasks) for run in some]
    return Run(*map(np.array, zip(*found, strict=True)))


def _share(flags: Any) -> str:
    share = float(np.mean(flags))
    return f"{share:.1%} ± {100 * math.sqrt(share * (1 - share) / len(flags)):.1f}"


def _timing(world: World, found: Run) -> str:
    day = float(np.quantile(found.day, 0.5, method="inverted_cdf"))
    given = world.panel.given_by(to_day(START) + int(day)) if math.isfinite(day) else None
    timing = "never | –" if given is None else f"{day:.0f} | {given:.0%}"
    return f"{np.isfinite(found.day).mean():.0%} | {timing}"


def early(runs: int, only: str) -> None:
    """Power, median day and doses given at RI 2, then at RI 3; and the estimate at a signal."""
    rows = {name: (World(), watched) for name, watched in KINDS.items()}
    rows["SCCS, cumulative, records 14 days late"] = _LATE, monitor()
    rows["The same, `delay` learned"] = _LATE, monitor(delay={"learn": True})
    rows["SCCS, cumulative, `systematic_error`"] = World(), monitor(**_CALIBRATED)
    for name, (world, watched) in rows.items():
        if only in name:
            found = [simulate(replace(world, ri=ri), watched, runs) for ri in (2, 3)]
            timings = " | ".join(_timing(world, one) for one in found)
            at_signal = np.median(found[1].estimate[np.isfinite(found[1].day)])
            print(
                f"| {name} | {timings} | {at_signal:.1f} | {found[1].covered.mean():.1%} |",
                flush=True,
            )


def false(runs: int, only: str) -> None:
    for name, (world, watched) in NULLS.items():
        if only in name:
            print(
                f"| {name} | {_share(np.isfinite(simulate(world, watched, runs).day))} |",
                flush=True,
            )


if __name__ == "__main__":
    table, count, part = [*sys.argv[1:], *["", "1000", ""][len(sys.argv) - 1 :]]
    {"early": early, "false": false}[table](int(count), part)
