"""Run a monitor's real looks on a past without harm, and then with planted ones.

The fields of `Rehearsed` and its parts are the keys of the JSON.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from surveillance.cases.cleaning import clean
from surveillance.cases.records import Records
from surveillance.diagnostics.examination import examine
from surveillance.diagnostics.subject import Subject
from surveillance.errors import FitError
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import begun_by
from surveillance.sequential.randomness import stream
from surveillance.sequential.replay import Replay
from surveillance.sequential.steps import Boundaries, has_ended
from surveillance.simulation.campaign.sham import Stage
from surveillance.simulation.samples import truth_key

ENOUGH_POWER = 0.8
LADDER = (1.25, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0)
_USUAL_ALPHA = 0.05
_WORTH_TRYING = 2.5  # standard errors between an effect and none, by the end
# The checks that name a cause of false signals, likeliest first.
_CAUSES = ("time_trend", "day_zero", "recurrence", "observation_end", "pre_exposure")


@dataclass(frozen=True)
class Planted:
    ri: float
    signals: int
    median_day: float | None  # from the start, among the runs that signal


@dataclass(frozen=True)
class Cause:
    check: str
    title: str
    summary: str
    remedy: str


@dataclass(frozen=True)
class Rehearsed:
    monitor: str
    first_day: date | None = None
    last_day: date | None = None
    looks: int = 0
    expected_in_window: float | None = None  # by the last look, without an effect
    null_runs: int = 0
    false_signals: int = 0
    signals_falsely: bool = False  # more often than its alpha explains
    causes: list[Cause] = field(default_factory=list)
    runs: int = 0  # for each planted harm
    planted: list[Planted] = field(default_factory=list)
    detectable: Planted | None = None  # the least that is found in enough runs
    not_rehearsed: str | None = None


class Task(NamedTuple):
    stage: Stage
    boundaries: dict[str, Boundaries]
    intervals: list[Interval]
    truths: tuple[float, ...]  # none, to search for the least that is found
    runs: int
    seed: tuple[int, ...]


class _Run(NamedTuple):
    records: Records
    signal: Interval | None
    expected: float


def rehearse(task: Task) -> Rehearsed:
    try:
        return _rehearse(task)
    except FitError as problem:
        return Rehearsed(task.stage.monitor.name, not_rehearsed=f"a look failed: {problem}")


def _rehearse(task: Task) -> Rehearsed:
    monitor, intervals = task.stage.monitor, task.intervals
    # An earlier product's doses are what they were, so there is one such run.
    nulls = list(_runs(task, 1.0, task.runs if task.stage.panel else 1))
    false = [run for run in nulls if run.signal]
    expected = max(run.expected for run in nulls)
    alpha = sum(rule.get("alpha", _USUAL_ALPHA) for rule in task.boundaries.values())
    is_too_often = bool(false) and bdtrc(len(false) - 1, len(nulls), min(alpha, 0.5)) < 0.0501

    planted: list[Planted] = []
    for ri in task.truths or _worth_trying(expected):
        signals = (run.signal for run in _runs(task, ri, task.runs))
        days = [(look.due - monitor.start).days for look in signals if look]
        planted.append(Planted(ri, len(days), float(np.median(days)) if days else None))
        if not task.truths and len(days) >= ENOUGH_POWER * task.runs:
            break
    found = (one for one in planted if one.signals >= ENOUGH_POWER * task.runs)
    return Rehearsed(
        monitor.name,
        intervals[0].start,
        intervals[-1].end,
        len(intervals),
        expected,
        len(nulls),
        len(false),
        bool(is_too_often),
        _causes(task.stage.monitor, false[0].records, intervals[-1].end) if is_too_often else [],
        task.runs,
        planted,
        next(found, None),
    )


def _worth_trying(expected: float) -> tuple[float, ...]:
    """Return the harms that could be detected. A Poisson count's root has a standard error of ½."""
    apart = (ri for ri in LADDER if 2 * (math.sqrt(ri) - 1) * math.sqrt(expected) > _WORTH_TRYING)
    return tuple(apart) or LADDER[-1:]


def _runs(task: Task, ri: float, count: int) -> Iterator[_Run]:
    monitor, random = task.stage.monitor, stream(*task.seed, truth_key(ri))
    for _ in range(count):
        records, signal, expected = task.stage.draw(ri, random), None, 0.0
        replay = Replay(monitor, task.boundaries)
        for look, result in replay.from_records(records, task.intervals, task.intervals[-1].due):
            expected = monitor.accumulation.total(expected, look.evidence.expected_in_window)
            decisions = {test: step.decision for test, step in result.steps.items()}
            if "signal" in decisions.values():
                signal = look.interval
            if signal or all(has_ended(*one) for one in decisions.items()):
                break
        yield _Run(records, signal, expected)


def _causes(monitor: Monitor, records: Records, last_day: date) -> list[Cause]:
    """Find the likely causes of a false signal, by checks on the whole rehearsal.

    An early signal would leave them too few events.
    """
    series = clean(begun_by(records, last_day), monitor.design, last_day, monitor.first_day)
    days = None if monitor.is_cumulative else (monitor.start, last_day)
    subject = Subject(series, monitor.design, "It is not counted here.", monitor.window, days)
    checks = examine(subject)
    return [
        Cause(key, checks[key].title, checks[key].summary, checks[key].remedy)
        for key in _CAUSES
        if checks[key].status == "fail"
    ]
