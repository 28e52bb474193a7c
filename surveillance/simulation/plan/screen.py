"""A quick plan of many monitors: each one's power, and its chance of a false signal."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from surveillance.errors import InputError
from surveillance.protocol.monitor import Monitor
from surveillance.simulation.boundaries import Read, pool_for
from surveillance.simulation.campaign.comparison import plan_campaign
from surveillance.simulation.campaign.kinds import as_kind, kinds_beside
from surveillance.simulation.plan.results import Simulated
from surveillance.simulation.plan.simulate import PlanOptions, plan_interval, sought_by
from surveillance.simulation.pool import CasePool
from surveillance.workers import IN_PROCESS, Workers

_RUNS, _CAMPAIGN_RUNS = 100, 20


@dataclass(frozen=True)
class Screened:
    """The fields are the keys of the JSON. `test` is the monitor's most powerful one."""

    monitor: str
    ri: float
    test: str | None = None
    power: Simulated | None = None
    false_signal: float | None = None  # summed over its tests
    expected_in_window: float | None = None  # by the end, without an effect
    not_planned: str | None = None


class _ScreenTask(NamedTuple):
    monitor: Monitor
    pool: CasePool | None  # None for a campaign
    options: PlanOptions


def screen_monitors(
    monitors: Sequence[Monitor], options: PlanOptions, read: Read, workers: Workers
) -> list[Screened]:
    """Plan each monitor briefly. Those with like campaigns and designs are simulated once."""
    tasks: dict[str, _ScreenTask] = {}
    results: dict[str, Screened] = {}
    keys = []
    for monitor in monitors:
        key, ri = monitor.name, options.ri[0] if options.ri else min(sought_by(monitor).values())
        try:
            key, pool = _prepared(monitor, read)
            tasks.setdefault(
                key, _ScreenTask(monitor, pool, options.model_copy(update={"ri": (ri,)}))
            )
        except InputError as problem:
            results[key] = _unplanned(monitor, ri, problem)
        keys.append(key)
    results |= zip(tasks, workers.map(_screen, [*tasks.values()], "Simulating"), strict=True)
    return [replace(results[k], monitor=one.name) for k, one in zip(keys, monitors, strict=True)]


def _prepared(monitor: Monitor, read: Read) -> tuple[str, CasePool | None]:
    if monitor.campaign:
        exposure, _ = monitor.design.find_window(monitor.window)
        simulated = as_kind(monitor, kinds_beside(monitor, ())[0]).protocol()
        simulated["window"] = monitor.window.removeprefix(exposure.name)
        simulated["design"]["exposure"][0]["name"] = ""
        return json.dumps([simulated, monitor.campaign.written()]), None
    if monitor.is_cumulative or monitor.design.kind == "concurrent":
        raise InputError("its looks depend on the uptake; state its campaign, or use --rehearse")
    return monitor.name, pool_for(monitor, read)


def _unplanned(monitor: Monitor, ri: float, problem: InputError) -> Screened:
    reason = str(problem).removeprefix(f"monitor {monitor.name!r}").lstrip(": ")
    return Screened(monitor.name, ri, not_planned=reason)


def _screen(task: _ScreenTask) -> Screened:
    monitor, pool, options = task
    [ri], runs = options.ri, options.runs or (_RUNS if pool else _CAMPAIGN_RUNS)
    options = options.model_copy(update={"runs": runs})
    try:
        if pool:
            plan = plan_interval(monitor, pool, None, sorted({1.0, ri}), options, IN_PROCESS)
            expected = plan.expected_in_window * plan.looks
            signals = {t: {p.ri: p.signal for p in one.by_ri} for t, one in plan.tests.items()}
        else:
            assert monitor.campaign
            whole = plan_campaign(monitor, monitor.campaign, options, IN_PROCESS, alone=True)
            expected = whole.max_expected
            signals = {t: {p.ri: p.signal for p in one} for t, one in whole.kinds[0].tests.items()}
    except InputError as problem:
        return _unplanned(monitor, ri, problem)
    best = max(signals, key=lambda test: signals[test][ri].value)
    false = sum(by_ri[1.0].value for by_ri in signals.values())
    return Screened(monitor.name, ri, best, signals[best][ri], false, expected)
