from datetime import date

import pytest

from surveillance.cases.frozen import freeze
from surveillance.protocol.calendar import Calendar, Length
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.cusum import cusum_step
from surveillance.sequential.look import request_for, take_look
from surveillance.sequential.sprt import sprt_step
from surveillance.sequential.summary import Volume, too_few_events
from surveillance.sources.frames import FrameSource
from tests.cases.people import ZERO, design_of, frames, person


@pytest.mark.parametrize(
    ("start", "length", "number", "first", "last"),
    [
        ("2023-01-31", "1 month", 1, "2023-01-31", "2023-02-27"),
        ("2023-01-31", "1 month", 2, "2023-02-28", "2023-03-30"),
        ("2023-01-31", "1 month", 3, "2023-03-31", "2023-04-29"),
        ("2024-01-31", "1 month", 2, "2024-02-29", "2024-03-30"),
        ("2020-02-29", "1 year", 2, "2021-02-28", "2022-02-27"),
        ("2020-02-29", "1 year", 5, "2024-02-29", "2025-02-27"),
        ("2024-02-26", "1 week", 1, "2024-02-26", "2024-03-03"),
        ("2023-12-31", "2 days", 31, "2024-02-29", "2024-03-01"),
    ],
)
def test_intervals_are_counted_from_the_start(start, length, number, first, last):
    calendar = Calendar(date.fromisoformat(start), Length.parse(length), wait_days=3)
    interval = calendar.interval(number)
    assert (str(interval.start), str(interval.end)) == (first, last)
    assert (interval.due - interval.end).days == 4
    assert calendar.looks_due(interval.due) == number
    assert calendar.looks_due(date.fromordinal(interval.due.toordinal() - 1)) == number - 1


def monitor_of(design, **keys):
    cusum = {"relative_incidence": 2, "threshold": 3}
    written = {"name": "m", "start": ZERO, "interval": "30 days", "window": "a.w0", "cusum": cusum}
    return Monitor.parse({**written, "design": design, **keys}, "monitor")


@pytest.mark.parametrize(("lag", "wait"), [(0, 14), (14, 14), (30, 30)])
def test_a_look_waits_for_exposures_whose_windows_reach_back(lag, wait):
    assert monitor_of(design_of((0, 9), (-14, -1)), lag_days=lag).calendar.wait_days == wait


def look_2(people, design):
    """Days 30 to 59, from the look's own read and checked against a wider one."""
    monitor, source = monitor_of(design), FrameSource(frames(people))
    intervals = [monitor.calendar.interval(number) for number in (1, 2, 3)]
    own, shared = (
        take_look(source.read(request_for(monitor, some)), monitor, intervals[1])
        for some in (intervals[1:2], intervals)
    )
    assert freeze(own.evidence.table) == freeze(shared.evidence.table)
    assert (own.attrition, own.tally) == (shared.attrition, shared.tally)
    return own


def test_a_look_uses_history_from_before_its_interval():
    people = [person([32], exposures=[(25,)]), person([5, 40], exposures=[(38,)]), person([70])]
    look = look_2(people, design_of(first_event_only=True))
    assert (look.events, look.evidence.events_in_window) == (1, 1)
    assert look.evidence.expected_in_window == pytest.approx(5 / 30)


def test_an_scri_look_holds_whole_exposures_that_end_in_it():
    design = design_of((0, "end"), kind="scri")
    control = {"name": "c", "from": "end+1", "to": "end+10", "control": True}
    design["exposure"][0]["windows"].append(control)
    people = [
        person([-80], [(-99, 99)], [(-90, 29)]),  # its last window ends on day 39
        person([55], exposures=[(50, 55)]),  # ends on day 65
        person([45], exposures=[(2, 5)]),
    ]
    look = look_2(people, design)
    assert (look.events, look.evidence.expected_in_window) == (1, pytest.approx(120 / 130))


def test_a_dose_that_nobody_had_gives_no_evidence():
    monitor = monitor_of(design_of(exposure={"by_dose": True}), window="a.w0.dose2")
    interval = monitor.calendar.interval(1)
    source = FrameSource(frames([person([3], exposures=[(1,)])]))
    look = take_look(source.read(request_for(monitor, [interval])), monitor, interval)
    assert (look.events, look.evidence.log_ratio(1.0)) == (1, 0.0)


@pytest.mark.parametrize(
    ("rule", "increments", "statistics", "decisions"),
    [
        (sprt_step, [1, 1, 0.5], [1, 2, 2.5], "continue continue signal"),
        (sprt_step, [-2, -0.5], [-2, -2.5], "continue no_signal"),
        (cusum_step, [-3, 1, 1, 0.5], [0, 1, 2, 0.5], "continue continue signal continue"),
    ],
)
def test_decisions_on_the_boundary(rule, increments, statistics, decisions):
    steps = [None]
    for increment in increments:
        steps.append(rule({"upper": 2, "lower": -2}, steps[-1], increment))
    assert [step.statistic for step in steps[1:]] == statistics
    assert " ".join(step.decision for step in steps[1:]) == decisions


@pytest.mark.parametrize(
    ("history", "events", "warns"),
    [
        ([150, 160, 140], 0, True),
        ([150, 160, 140], 60, True),
        ([150, 160, 140], 110, False),
        ([2, 0, 3, 1], 0, False),
        ([0, 0, 90, 200, 40, 0, 0, 120], 0, False),  # seasonal
        ([], 0, False),
    ],
)
def test_implausibly_few_events(history, events, warns):
    assert too_few_events(Volume(30, events, 0), [Volume(30, n, 0) for n in history]) is warns
