"""The campaign preset: what it fills in, how it sizes its test, and that both stay frozen."""

import tomllib
from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest

from surveillance.errors import InputError
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sequential.replay import Replay
from surveillance.sequential.sizing import has_levelled_off, sizing_rule
from surveillance.sequential.steps import share_allowed
from surveillance.series.monitor.past import SourcePast
from surveillance.settings.configuration import load_configuration
from surveillance.simulation.boundaries import boundaries_for
from surveillance.sources.frames import FrameSource
from surveillance.store import looks, monitors
from surveillance.store.withdrawal import alpha_spent
from tests.support.network import Network, take_looks
from tests.support.site import Site
from tests.support.web import client_of
from validation import world
from validation.world_source import START

PEOPLE = 20_000
HARM = world.Outcome("HARM", "harm", "harm", 1500, hospital=False, harm=(4, 1, 21, "all"))
PROGRAMME = """
[source]
files = "data"
[[programme]]
name = "autumn"
preset = "campaign"
start = 2026-09-07
exposures.lark = { codes = ["LARK"], planned_doses = 300_000 }
outcomes.myocarditis = { outcome = ["I40*"] }
outcomes.anaphylaxis = { outcome = ["T78.2"], from = 0, to = 1 }
"""


def written(planned=PEOPLE, design=None, **keys):
    exposure = {"name": "v", "codes": ["LARK", "WREN"], "planned_doses": planned}
    design = {"outcome": ["HARM"], "exposure": [exposure], **(design or {})}
    return {"name": "harm", "preset": "campaign", "start": str(START), "design": design, **keys}


def programme(tmp_path, more=""):
    (path := tmp_path / "surveillance.toml").write_text(PROGRAMME + more)
    return load_configuration(path).monitors_by_name


def day(number):
    return str(START + timedelta(number))


@pytest.fixture(scope="module")
def tables():
    known = world.known(world.make(1, PEOPLE, [HARM]), world.LAST)
    return {name: pd.DataFrame(columns) for name, columns in known.items()}


def rule_of(tables, **keys):
    monitor, source = Monitor.parse(written(**keys), "test"), FrameSource(tables)
    return boundaries_for(monitor, [monitor], source.read, past=SourcePast(source).rate)["maxsprt"]


def test_the_released_preset_never_changes(tmp_path):
    """Running monitors would be refused as changed. Give better choices another name."""
    assert programme(tmp_path)["autumn-lark-myocarditis"].protocol() == tomllib.loads("""
        start = "2026-09-07"
        interval = "1 week"
        lag_days = 3
        planned_doses = 300_000
        looks = "cumulative"
        baseline_days = 365
        delay = { learn = true }
        window = "lark.risk"
        maxsprt = { alpha = 0.05, min_events = 3 }
        [design]
        outcome = ["I40*"]
        episode_gap_days = 180
        calendar = "week"
        [[design.exposure]]
        name = "lark"
        codes = ["LARK"]
        windows = [
          { name = "day0", from = 0, to = 0, priority = 1 }, { name = "risk", from = 1, to = 21 }
        ]
    """)


def test_a_window_that_holds_day_zero_keeps_it(tmp_path):
    [window] = programme(tmp_path)["autumn-lark-anaphylaxis"].design.windows
    assert window.written() == {"name": "risk", "from": 0, "to": 1}


def test_given_keys_win_also_where_they_are_defaults_that_are_not_stored(tmp_path):
    more = "lag_days = 0\ndelay = false\nmaxsprt = { alpha = 0.01 }\ndesign.calendar = false\n"
    monitor = programme(tmp_path, more)["autumn-lark-myocarditis"]
    stored = Monitor.parse({"name": "m", **monitor.protocol()}, "store")
    for one in (monitor, stored):
        assert (one.lag_days, one.delay, one.design.calendar) == (0, None, None)
        assert (one.maxsprt.alpha, one.maxsprt.min_events) == (0.01, 3)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"planned": None}, "needs planned_doses"),
        ({"planned": 0}, "planned_doses: should be greater"),
        ({"preset": "campain"}, "preset: should be 'campaign'"),
        ({"to": -3}, "never holds a day"),
        ({"design": {"exposure": 3}}, "must be a list"),
    ],
)
def test_mistakes_are_named(keys, says):
    with pytest.raises(InputError, match=says):
        Monitor.parse(written(**keys), "test")


def test_the_size_follows_the_rate_before_the_start(tables):
    usual = PEOPLE * 21 * HARM.rate / 1e5 / 365.25
    rule, events = rule_of(tables), tables["events"]
    assert rule["max_expected"] == pytest.approx(usual, rel=0.2)
    assert rule_of({**tables, "events": events[events["event_date"] < day(0)]}) == rule
    men = rule_of(tables, design={"subgroup": {"sex": "M"}})
    assert men["max_expected"] == pytest.approx(usual / 2, rel=0.25)


def test_a_short_past_a_rare_outcome_and_no_past(tables):
    events = tables["events"]
    short = rule_of({**tables, "events": events[events["event_date"] > day(-90)]})
    assert short["max_expected"] == pytest.approx(rule_of(tables)["max_expected"], rel=0.3)
    assert rule_of(tables, design={"outcome": ["RARE"]})["max_expected"] == 1
    none = rule_of({**tables, "events": events[events["event_date"] >= day(0)]})
    assert (none["max_expected"], none["past"]["person_days"]) == (10, 0)


def test_alpha_is_never_used_up(tables):
    rule = rule_of(tables)
    shares = [share_allowed(rule, 0, s * rule["max_expected"]) for s in (0, 0.5, 1, 2, 10, 1000)]
    assert shares == sorted(set(shares))
    assert (shares[0], shares[-1] < 1) == (0, True)


@pytest.mark.parametrize(
    ("information", "is_level"),
    [
        ([2, 4, 6, 8, 10, 12], False),
        ([2, 8, 8.1, 8.2, 8.3], True),
        ([2, 8, 8.1, 8.2, 8.3, 12, 16], True),
        ([8, 8.1, 8.2], False),
        ([8, 8.2, 8.3, 8.5], False),
        ([3.9] * 9, False),
    ],
)
def test_information_levels_off_after_three_weeks_and_well_into_the_plan(information, is_level):
    rule = sizing_rule(Monitor.parse(written(), "test"), None) | {"max_expected": 10}
    assert has_levelled_off(rule, information) == is_level


@pytest.mark.long
def test_a_campaign_that_has_run_its_course_spends_most_of_what_is_left(tmp_path):
    known = world.known(world.make(2, PEOPLE, [replace(HARM, harm=())]), world.LAST)
    site = Site(tmp_path, tables={name: pd.DataFrame(columns) for name, columns in known.items()})
    site.configure(monitor=[written(planned=30_000)])
    for today in (150, 206):
        take_looks(site, day(today))
    with site.service() as service, service.store.reading() as connection:
        rule, given_up = (
            monitors.boundaries_of(connection, 1)["maxsprt"],
            alpha_spent(connection, 1),
        )
        notes = [look.row.notes for look in looks.history(connection, 1, "notes")]
    spent = sum(noted["barrier"]["alpha"] for noted in notes if "barrier" in noted) / 0.05
    by_counts = share_allowed(rule, 0, site.looks()[-1]["expected_in_window"])
    assert by_counts < 0.7 and spent == pytest.approx(1 - (1 - by_counts) / 4, abs=0.01)
    assert given_up == pytest.approx(spent, abs=0.001)
    assert site.json("verify")["ok"]


def test_events_without_control_days_spend_no_alpha(tables):
    windows = [{"name": "risk", "from": 1, "to": 21}]
    windows.append({"name": "control", "from": 40, "to": "forever", "control": True})
    keys = written(design={"kind": "concurrent"})
    keys["design"]["exposure"][0]["windows"] = windows
    monitor, source = Monitor.parse(keys, "test"), FrameSource(tables)
    rules = boundaries_for(monitor, [monitor], source.read, past=SourcePast(source).rate)
    look = monitor.calendar.interval(7)
    records = source.read(request_for(monitor, [look]))

    def spent():
        [(_, result)] = Replay(monitor, rules).from_records(records, [look], look.due)
        return result.notes["barrier"]["alpha"]

    by_information = spent()
    del rules["maxsprt"]["information_per_event"]
    assert by_information < spent() / 2


@pytest.mark.long
def test_a_campaign_that_outruns_its_plan_is_watched_and_later_data_resize_nothing(
    tables, tmp_path
):
    site = Site(tmp_path, tables=tables).configure(monitor=[written(planned=500)])
    take_looks(site, day(17))
    site.in_source(f"DELETE FROM events WHERE event_date < '{day(-200)}'")
    take_looks(site, day(150))
    [signal] = [one for one in site.looks() if (one["maxsprt"] or {}).get("decision") == "signal"]
    with site.service() as service, service.store.reading() as connection:
        rule = monitors.boundaries_of(connection, 1)["maxsprt"]
    assert rule == rule_of(tables, planned=500)
    assert signal["expected_in_window"] > 2 * rule["max_expected"]
    assert site.json("verify")["ok"]


@pytest.mark.long
def test_check_and_the_page_say_what_was_chosen(tables, tmp_path):
    design = {"unobserved_during": {"codes": ["WREN"], "from": 30, "to": 40}}
    site = Site(tmp_path, tables=tables).configure(monitor=[written(design=design)])
    size = f"{rule_of(tables, design=design)['max_expected']:g} events into the window"
    assert size in " ".join(site.run("check").out.split())
    take_looks(site, day(17))
    with client_of(site) as client:
        page = client.get("/monitors/harm").text
    assert size in page and "of WREN are not observed" in page


@pytest.mark.long
def test_a_hub_sizes_its_test_once_from_its_sites_pasts(tables, tmp_path):
    network = Network(tmp_path, [written()], tables)
    for number in (17, 120):
        take_looks(network.deliver(day(number)).hub, day(number))
    with network.hub.service() as service, service.store.reading() as connection:
        noted = [look.notes for look in looks.look_rows(connection, 1, "notes")]
    [size] = {one["size"]["max_expected"] for one in noted if "size" in one}
    assert size == pytest.approx(rule_of(tables)["max_expected"], rel=0.05)
    assert "signal" in [(one["maxsprt"] or {}).get("decision") for one in network.hub.looks()]
    assert network.hub.json("verify")["ok"]
