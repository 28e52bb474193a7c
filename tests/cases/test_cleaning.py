import pytest

from surveillance.cases.cleaning import clean
from surveillance.cases.days import to_day
from surveillance.cases.records import Request
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from tests.cases.people import ZERO, day, design_of, frames, person, records


def cleaned(one, exposure=None, **keys):
    design = Design.parse(design_of(exposure=exposure, **keys), "design")
    return clean(records([one], design), design, day(200))


def numbers(*columns):
    return list(zip(*((column - to_day(ZERO)).tolist() for column in columns), strict=True))


@pytest.mark.parametrize(
    ("events", "keys", "kept", "reason", "count"),
    [
        ([5, 5, 6], {}, [5, 6], "events_same_day", 1),
        ([5, None], {}, [5], "events_without_date", 1),
        ([-1, 0, 99, 100], {}, [0, 99], "events_outside_observation", 2),
        ([5, 9, 20], {"first_event_only": True}, [5], "events_not_first", 2),
        ([-5, 9], {"first_event_only": True}, [], "events_outside_observation", 1),
        ([0, 7, 14, 22], {"episode_gap_days": 7}, [0, 22], "events_in_episode", 2),
        ([-3, 2], {"episode_gap_days": 7}, [], "events_in_episode", 1),
        ([5], {"observe_from": "exposure"}, [], "events_of_unexposed", 1),
    ],
)
def test_events(events, keys, kept, reason, count):
    series = cleaned(person(events), **keys)
    assert numbers(series.events.day) == [(one,) for one in kept]
    assert series.attrition[reason] == count
    dropped = sum(n for name, n in series.attrition.items() if name.startswith("events_"))
    assert series.attrition["event_records"] - dropped == len(kept)


@pytest.mark.parametrize(
    ("periods", "death", "keys", "observed", "reason"),
    [
        ([(0, 20), (21, 30)], None, {}, [(0, 30)], "periods_merged"),
        ([(0, 50), (5, 8), (52, 60)], None, {}, [(0, 50), (52, 60)], "periods_merged"),
        ([(0, None)], None, {}, [(0, 200)], "periods_still_open"),
        ([(0, 9999)], None, {"study_end": day(70)}, [(0, 70)], "periods_still_open"),
        ([(0, 20), (40, 39)], None, {}, [(0, 20)], "periods_ending_before_start"),
        ([(0, 20), (None, 39)], None, {}, [(0, 20)], "periods_without_start"),
        ([(0, 99)], 30, {}, [(0, 30)], "periods_ended_by_death"),
        ([(0, 99)], 30, {"observe_past_death": True}, [(0, 99)], "periods_continued_past_death"),
        ([(0, 30)], 30, {"observe_past_death": True}, [(0, 200)], "periods_continued_past_death"),
        ([(0, 20), (21, 30)], None, {"run_in_days": 5}, [(5, 30)], "periods_merged"),
    ],
)
def test_observation(periods, death, keys, observed, reason):
    series = cleaned(person([10], periods, death=death), **keys)
    assert numbers(series.periods.start, series.periods.end) == observed
    assert series.attrition[reason] == 1


@pytest.mark.parametrize(
    ("exposures", "gap", "kept", "doses", "reason"),
    [
        ([(1, 9), (1, 4)], None, [(1, 9)], [1], "exposures_same_start"),
        ([(1, 0), (5,)], None, [(5, 5)], [1], "exposures_ending_before_start"),
        ([(None,), (5, None, 2)], None, [(5, 5)], [2], "exposures_without_start"),
        ([(1, 5), (8, 9), (13, 14)], 2, [(1, 9), (13, 14)], [1, 2], "exposures_merged"),
    ],
)
def test_exposures(exposures, gap, kept, doses, reason):
    series = cleaned(person([10], exposures=exposures), {"merge_gap_days": gap})
    rows = series.exposures["a"]
    assert (numbers(rows.start, rows.end), rows.dose.tolist()) == (kept, doses)
    assert series.attrition[reason] == 1


def test_unknown_persons_and_missing_birth_dates_are_left_out():
    design = Design.parse(design_of(), "design")
    tables = frames([person([1]), person([2], birth=None), person([3], exposures=[(1,)])])
    tables["persons"] = tables["persons"].iloc[:2]
    series = clean(FrameSource(tables).read(Request.of(design)), design, day(200))
    assert numbers(series.events.day) == [(1,)]
    assert series.attrition["events_without_birth_date"] == 1
    for table in ("events", "periods", "exposures"):
        assert series.attrition[f"{table}_of_unknown_persons"] == 1
