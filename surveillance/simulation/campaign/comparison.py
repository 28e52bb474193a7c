"""How early each kind of look would signal in a campaign. The fields are the keys of the JSON."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Floats, Ints, to_date, to_day
from surveillance.cases.denominators import Denominators
from surveillance.cases.factors import by_windows
from surveillance.cases.records import Periods, Records
from surveillance.cases.segments import Segments
from surveillance.cases.series import Events, Exposures
from surveillance.cases.table import segment_of
from surveillance.errors import InputError
from surveillance.protocol.calendar import DAYS_PER_YEAR, Interval
from surveillance.protocol.campaign import Campaign
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.sequential.look import request_for
from surveillance.sequential.randomness import stream
from surveillance.sequential.replay import Replay
from surveillance.sequential.sizing import PastRate, sizing_rule
from surveillance.sequential.steps import Boundaries
from surveillance.simulation.boundaries import boundaries_from
from surveillance.simulation.campaign.kinds import as_kind, kinds_beside
from surveillance.simulation.campaign.panel import Panel, usual_events
from surveillance.simulation.plan.results import Simulated
from surveillance.simulation.plan.simulate import PlanOptions
from surveillance.simulation.samples import equal_parts, truth_key
from surveillance.workers import Workers

_USUAL_TRUTHS, _USUAL_RUNS, _RUNS_PER_TASK = (2.0, 3.0), 50, 10
_MOST_EVENTS = 2_000_000


@dataclass(frozen=True)
class Timing:
    """When signals come, in days from the start. NaN if over half the runs never signal."""

    ri: float
    signal: Simulated
    median_day: float
    doses_given: float  # as a share of all, by that day
    signal_by_look: list[float]


@dataclass(frozen=True)
class KindPlan:
    kind: str
    looks: str
    interval: str
    baseline_days: int
    control_days: list[list[Any]]
    configured: bool
    look_days: list[int]
    tests: dict[str, list[Timing]]


@dataclass(frozen=True)
class CampaignPlan:
    monitor: str
    seed: int
    runs: int
    campaign: dict[str, Any]
    max_expected: float  # suggested: the events in the tested window by the end, without an effect
    kinds: list[KindPlan]
    warnings: list[str]


def plan_campaign(
    monitor: Monitor,
    campaign: Campaign,
    options: PlanOptions,
    workers: Workers,
    alone: bool = False,
) -> CampaignPlan:
    """Simulate the campaign under each kind of look, or with `alone` the monitor's own."""
    if monitor.is_calibrated:
        raise InputError(
            f"monitor {monitor.name!r}: a campaign is planned with fixed boundaries or maxsprt; "
            "remove calibrate and false_alarm_years, or plan it from [monitor.assumptions]"
        )
    start, runs = to_day(monitor.start), options.runs or _USUAL_RUNS
    panel = Panel.of(campaign, start, _ages(monitor.design), stream(options.seed))
    own, *others = kinds_beside(monitor, options.interval)[: 1 if alone else None]
    variants = [as_kind(monitor, own)]
    expected = _expected_in_window(variants[0], campaign, panel)
    suggested = {**monitor.written().get("maxsprt", {}), "max_events": None}
    variants += [as_kind(monitor, kind, {**suggested, "max_expected": expected}) for kind in others]

    truths, sizes = sorted({1.0, *(options.ri or _USUAL_TRUTHS)}), equal_parts(runs, _RUNS_PER_TASK)
    settings = [_Setting.of(variant, campaign, panel, max(truths)) for variant in variants]
    tasks = [
        (setting, ri, size, (options.seed, truth_key(ri), part))
        for setting in settings
        for ri in truths
        for part, size in enumerate(sizes)
    ]
    parts = workers.map(_simulate, tasks, "Simulating the campaign")
    first_signals = np.concatenate(parts).reshape(len(settings), len(truths), runs, -1)
    kinds = [
        _kind_plan(setting, setting is settings[0], truths, signals)
        for setting, signals in zip(settings, first_signals, strict=True)
    ]
    warnings = list(_warnings(monitor, expected, kinds))
    return CampaignPlan(
        monitor.name, options.seed, runs, campaign.written(), expected, kinds, warnings
    )


def _ages(design: Design) -> tuple[int, int]:
    """Return ages one group's width beyond the outer cuts. They affect only adjustment's cost."""
    cuts = design.age_cuts_days or [round(cut * DAYS_PER_YEAR) for cut in design.age_cuts_years]
    if not cuts:
        return round(18 * DAYS_PER_YEAR), round(80 * DAYS_PER_YEAR)
    widths = np.diff(cuts).tolist() or [cuts[0]]
    return max(0, cuts[0] - widths[0]), cuts[-1] + widths[-1]


def tested_days(monitor: Monitor, doses: Ints) -> Segments:
    """Return the days in the tested window of people with these doses."""
    exposure, _ = monitor.design.find_window(monitor.window)
    person, dose = np.nonzero(doses < FOREVER)
    rows = Exposures(person, doses[person, dose], doses[person, dose], dose + 1)
    always = Periods(np.arange(len(doses)), *np.full((len(doses), 2), (MISSING + 1, FOREVER)).T)
    segments = by_windows(Segments.whole(always), exposure, rows)
    names = ("", *segments.factors[0].names)
    return segments.keep(np.array(names)[segments.levels[segments.cell, 0]] == monitor.window)


def _expected_in_window(monitor: Monitor, campaign: Campaign, panel: Panel) -> float:
    tested = tested_days(monitor, panel.doses)
    if not len(tested.person):
        raise InputError(
            f"monitor {monitor.name!r}: in this campaign nobody has a day in {monitor.window}; "
            "give dose_gaps_days, with a gap for each dose after the first"
        )
    days = (tested.end - tested.start + 1).sum() / len(panel.birth)
    return float(f"{usual_events(campaign, days):.2g}")


class _Setting(NamedTuple):
    monitor: Monitor
    campaign: Campaign
    panel: Panel
    intervals: list[Interval]
    denominators: Denominators | None

    @classmethod
    def of(cls, monitor: Monitor, campaign: Campaign, panel: Panel, highest: float) -> "_Setting":
        """Set up a campaign whose looks go on until the last dose's windows have ended."""
        reach = max(w.last.offset for w in monitor.design.windows if w.is_fixed)
        last_day = to_date(panel.doses[panel.doses < FOREVER].max() + max(0, reach))
        intervals = [monitor.calendar.interval(1)]
        while intervals[-1].end < last_day:
            intervals.append(monitor.calendar.interval(len(intervals) + 1))
        events = usual_events(campaign, (intervals[-1].end - monitor.first_day).days)
        if events * highest > _MOST_EVENTS:
            raise InputError(
                f"a run of this campaign would draw {events * highest:,.0f} events, beyond the "
                f"limit of {_MOST_EVENTS:,}; lower the population, or the highest --ri"
            )
        denominators = panel.denominators(request_for(monitor, intervals))
        return cls(monitor, campaign, panel, intervals, denominators)


def _simulate(task: tuple[_Setting, float, int, tuple[int, ...]]) -> Ints:
    """Return as runs × tests the look of the first signal, or 0."""
    (monitor, campaign, panel, intervals, denominators), ri, runs, seed = task
    first = to_day(monitor.first_day) - monitor.design.days_before_exposure
    days, random, found = (first, to_day(intervals[-1].end)), stream(*seed), []
    mean, rate = usual_events(campaign, days[1] - first + 1), partial(_relative_rate, monitor, ri)
    boundaries = boundaries_from(monitor, None)
    if monitor.is_sized_from_past:
        past = PastRate(round(usual_events(campaign, 365)), campaign.population * 365)
        boundaries["maxsprt"] |= sizing_rule(monitor, past)
    for _ in range(runs):
        cases, day = panel.cases(mean, days, rate, max(1, ri), random)
        records = replace(cases.records(day), denominators=denominators)
        found.append(_first_signals(monitor, boundaries, records, intervals))
    return np.array(found)


def _relative_rate(monitor: Monitor, ri: float, birth: Ints, doses: Ints, day: Ints) -> Floats:
    drawn = Events(np.arange(len(day)), day)
    return np.where(segment_of(tested_days(monitor, doses), drawn) >= 0, ri, 1.0)


def _first_signals(
    monitor: Monitor, boundaries: dict[str, Boundaries], records: Records, intervals: list[Interval]
) -> list[int]:
    decided: dict[str, int] = {}
    replay = Replay(monitor, boundaries)
    for look, result in replay.from_records(records, intervals, intervals[-1].due):
        for test, step in result.steps.items():
            if step.decision != "continue":
                decided.setdefault(test, look.interval.number if step.decision == "signal" else 0)
        if len(decided) == len(monitor.tests):
            break
    return [decided.get(test, 0) for test in monitor.tests]


def _kind_plan(setting: _Setting, configured: bool, truths: list[float], signals: Ints) -> KindPlan:
    monitor = setting.monitor
    look_days = [(interval.due - monitor.start).days for interval in setting.intervals]

    def timing(ri: float, looks: Ints) -> Timing:
        by_look = np.cumsum(np.bincount(looks, minlength=len(look_days) + 1)[1:]) / len(looks)
        day = given = math.nan
        if by_look[-1] >= 0.5:
            day = look_days[int(np.argmax(by_look >= 0.5))]
            given = setting.panel.given_by(to_day(monitor.start) + day)
        return Timing(ri, Simulated.share_of(looks > 0), day, given, by_look.tolist())

    tests = {
        test: [timing(ri, runs[:, column]) for ri, runs in zip(truths, signals, strict=True)]
        for column, test in enumerate(monitor.tests)
    }
    controls = [[w.first.written(), w.last.written()] for w in monitor.design.windows if w.control]
    described = monitor.design.kind, monitor.looks, str(monitor.interval), monitor.baseline_days
    return KindPlan(*described, controls, configured, look_days, tests)


def _warnings(monitor: Monitor, expected: float, kinds: list[KindPlan]) -> Iterator[str]:
    test = None if monitor.is_sized_from_past else monitor.maxsprt
    if test and not (test.max_expected and 1 / 1.25 < test.max_expected / expected < 1.25):
        yield (
            f"The campaign brings {expected:g} events in the window without an effect. For the "
            f"MaxSPRT to spend its alpha over just that time, set max_expected = {expected:g}."
        )
    for name, timings in kinds[0].tests.items():
        if (harm := timings[-1]).ri > 1 and harm.signal.value < 0.8:
            yield (
                f"As configured, the {TEST_LABELS[name]} signals a true relative incidence of "
                f"{harm.ri:g} in only {harm.signal.value:.0%} of runs."
            )
    if monitor.allows_for_bias or monitor.delay:
        yield "Systematic error and late records are not simulated. Either makes a signal later."
