"""From events and denominators to the table, and what must never pass quietly."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import surveillance
from surveillance.cases.cleaning import clean
from surveillance.cases.days import to_day
from surveillance.cases.denominators import Denominators, Group
from surveillance.cases.records import Request
from surveillance.errors import InputError, SourceError
from surveillance.models.standard import fit_standard, tabulate_series
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for, take_look
from surveillance.sources.frames import FrameSource
from tests.cases.people import day
from tests.sources.headcount.populations import (
    CONTROL,
    FIRST,
    LAST,
    RISK,
    design_of,
    designs,
    frames,
    naive_counts,
    person,
    places,
    populations,
)

# On day 15, two people are in the risk window and six in the control window.
EIGHT = [person(10, events=[15]), person(10), person(0, events=[15]), *[person(0)] * 5]


def series_of(persons, written, first=None, last=LAST):
    design = Design.parse(written, "design")
    records = FrameSource(frames(persons)).read(Request.of(design, first, last))
    return clean(records, design, last, first), design


@pytest.mark.long
@settings(max_examples=60)
@given(populations, designs())
def test_the_table_equals_one_made_day_by_day(persons, written):
    table = tabulate_series(*series_of(persons, written, FIRST)).table
    names = np.array([parameter.name for parameter in table.parameters])
    cells = [tuple(names[np.flatnonzero(row)]) for row in table.design.toarray()]
    found = [
        [sorted((cells[at], row[at]) for at in np.flatnonzero(row)) for row in rows]
        for rows in zip(table.days.toarray(), table.events.toarray(), strict=True)
    ]
    people, events = defaultdict(Counter), defaultdict(Counter)
    for (on, group, cell), count in naive_counts(persons, written).items():
        people[on, group][cell] = count
    for one in persons:
        for on, group, cell in places(one, written):
            if on in one["events"]:
                events[on, group][cell] += 1
    wanted = [[sorted(people[at].items()), sorted(events[at].items())] for at in events]
    assert sorted(found) == sorted(wanted)


def test_one_day_gives_the_ratio_of_two_rates():
    estimate = surveillance.fit(design_of(), frames(EIGHT)).estimates["a.risk"]
    assert estimate.ri == pytest.approx((1 / 2) / (1 / 6))
    assert estimate.se == pytest.approx(math.sqrt(1 / 1 + 1 / 1))


def test_people_stay_in_the_counts_after_an_event():
    earlier = [*EIGHT[:-1], person(0, events=[-5, 15])]
    fit = fit_standard(*series_of(earlier, design_of(first_event_only=True)))
    assert fit.estimates["a.risk"].ri == pytest.approx(3)


def test_events_in_no_window_are_counted_as_left_out():
    fit = fit_standard(*series_of([*EIGHT, person(0, events=[0, 21])], design_of()))
    assert (fit.events, fit.cases, fit.attrition["events_outside_windows"]) == (2, 2, 2)


@pytest.mark.long
@settings(max_examples=40)
@given(populations, designs())
def test_a_look_is_the_same_from_any_wider_read(persons, written):
    [exposure] = (one for one in Design.parse(written, "design").exposure if one.name == "a")
    keys = {
        "name": "m",
        "start": day(0),
        "interval": "30 days",
        "window": exposure.first_estimate(exposure.estimated_windows[0]),
        "cusum": {"relative_incidence": 2, "threshold": 3},
    }
    monitor, source = Monitor.parse({**keys, "design": written}, "m"), FrameSource(frames(persons))
    intervals = [monitor.calendar.interval(number) for number in (1, 2, 3)]
    wide = source.read(request_for(monitor, intervals))
    for interval in intervals:
        own = take_look(source.read(request_for(monitor, [interval])), monitor, interval)
        assert take_look(wide, monitor, interval).frozen() == own.frozen()


def test_denominators_from_daily_counts():
    series, design = series_of(EIGHT, design_of(match=["sex"]))
    people = np.array([[[9, 9], [1, 1]], [[9, 9], [500, 100]], [[0, 0], [7, 7]]])
    groups = [Group(values=("M",)), Group(values=("F",))]
    counts = Denominators.from_daily(to_day(day(14)), people, [(), ("a.risk",)], groups)
    fit = fit_standard(replace(series, denominators=counts), design)
    assert fit.estimates["a.risk"].ri == pytest.approx(5)


@pytest.mark.parametrize(
    ("people", "cells", "groups"),
    [
        ([[6, 0]], [(), ("a.risk",)], []),
        ([[6]], [()], []),
        ([[6, 2]], [(), ("a.risk",)], [Group(age=1)]),
    ],
)
def test_an_event_where_nobody_is_counted_is_an_error(people, cells, groups):
    series, design = series_of(EIGHT, design_of())
    counts = Denominators.from_daily(to_day(day(15)), np.array(people), cells, groups)
    with pytest.raises(SourceError, match="counts nobody"):
        tabulate_series(replace(series, denominators=counts), design)


def test_counts_serve_only_the_windows_and_days_they_were_made_for():
    series, design = series_of(EIGHT, design_of())
    with pytest.raises(InputError, match="needs counts of the whole population"):
        tabulate_series(replace(series, denominators=None), design)
    longer = Design.parse(design_of(RISK, {**CONTROL, "to": 30}), "design")
    with pytest.raises(InputError, match="other windows or people"):
        tabulate_series(series, longer)
    earlier = series_of(EIGHT, design_of(), day(0), day(14))[0].denominators
    with pytest.raises(InputError, match="counted from 2020-01-01 to 2020-01-15"):
        tabulate_series(replace(series, denominators=earlier), design)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"season": "month"}, "already allows for season; remove season"),
        ({"calendar_spline_df": 3}, "remove calendar_spline_df"),
        ({"age_spline_df": 3}, "replace age_spline_df by age_cuts_years"),
        ({"model": "semiparametric"}, "remove model"),
        ({"observe_past_death": True}, "remove observe_past_death"),
        ({"effect_modifier": "sex"}, 'subgroup = { sex = "F" }'),
        ({"match": ["sex", "sex"]}, "'sex' twice"),
        ({"match": ["sex"], "kind": "scri"}, 'match needs kind = "concurrent"'),
    ],
)
def test_keys_without_meaning_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Design.parse(design_of(**keys), "design")
