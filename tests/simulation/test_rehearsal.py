"""`surveil plan --rehearse`, as a user runs it before the first dose."""

import numpy as np
import pandas as pd
import pytest

from surveillance.cases.days import to_day
from surveillance.protocol.campaign import Campaign
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for, take_look
from surveillance.simulation.campaign.panel import Panel
from surveillance.simulation.campaign.sham import SHAM, Stage
from tests.support.site import Site
from validation import world
from validation.world_source import START, WorldSource

PEOPLE = 10_000
OUTCOMES = [
    world.Outcome("PLAIN", "plain", "plain", 2000),
    world.Outcome("RISE", "rise", "trend", 6000, trend=1.2),
    world.Outcome("VISIT", "visit", "visit", 2000, visit=60),
]

pytestmark = pytest.mark.long


def site_on(folder, day, start=START, since="", **outcomes):
    known = world.known(world.make(1, PEOPLE, OUTCOMES), day)
    tables = {name: pd.DataFrame(columns) for name, columns in known.items()}
    tables["events"] = tables["events"][tables["events"]["event_date"] >= since]
    exposures = {"new": {"codes": ["NEW"], "planned_doses": PEOPLE}}
    programme = {"name": "autumn", "preset": "campaign", "start": str(start), "interval": "4 weeks"}
    programme |= {"exposures": exposures, "outcomes": outcomes}
    return Site(folder, tables=tables).configure(monitor=[], programme=[programme])


def rehearsed(site, *flags):
    found = site.json("plan", "autumn", "--rehearse", *flags)
    return {one["monitor"].rpartition("-")[2]: one for one in found["monitors"]}


def test_it_names_a_false_signals_cause_and_the_effect_that_can_be_found(tmp_path):
    site = site_on(
        tmp_path,
        -3,
        plain={"outcome": ["PLAIN"]},
        unadjusted={"outcome": ["RISE"], "calendar": False, "label": "<b>Rising</b>"},
        adjusted={"outcome": ["RISE"]},
        misspelt={"outcome": ["PLAN"]},
    )
    found = rehearsed(site, "-o", tmp_path / "page.html")
    assert [name for name, one in found.items() if one["signals_falsely"]] == ["unadjusted"]
    assert found["unadjusted"]["causes"][0]["check"] == "time_trend"
    assert "check its codes" in found["misspelt"]["not_rehearsed"]
    plain = found["plain"]
    assert plain["first_day"] == "2024-09-09"
    assert plain["expected_in_window"] == pytest.approx(PEOPLE * 21 * 0.02 / 365, rel=0.35)
    assert 2 <= plain["detectable"]["ri"] <= 5 and plain["detectable"]["median_day"] < 140
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;Rising" in page and "postpones a dose" in page
    assert not (tmp_path / "store.sqlite").exists()


def test_an_earlier_product_shows_what_a_sham_cannot(tmp_path):
    visit = {"outcome": ["VISIT"], "from": 0}
    site = site_on(tmp_path, world.LAST, "2026-09-07", visit=visit)
    found = rehearsed(site, "--ri", 3, "--like", "LARK", "--like", "WREN")["visit"]
    assert found["signals_falsely"] and "day_zero" in [one["check"] for one in found["causes"]]
    assert "no exposure has the code" in site.run("plan", "autumn", "--rehearse", "--like", "X").err


@pytest.mark.parametrize(("since", "status"), [("2025-04-01", 0), ("2025-07-15", 2)])
def test_a_short_past_is_used_as_far_as_it_goes(tmp_path, since, status):
    site = site_on(tmp_path, -3, since=since, plain={"outcome": ["PLAIN"]})
    ran = site.run("plan", "autumn", "--rehearse", "--ri", 5)
    assert ran.status == status
    assert ("fewer than 56 days" in ran.err) if status else ("from 2025-0" in ran.out)


def test_a_planted_harm_has_the_size_that_was_asked_for():
    design = {"outcome": ["PLAIN"], "exposure": [{"name": "v", "codes": [SHAM]}]}
    keys = {"name": "m", "preset": "campaign", "start": "2024-09-09", "planned_doses": 1}
    monitor, random = Monitor.parse({**keys, "design": design}, ""), np.random.RandomState(1)
    look, source = (
        monitor.calendar.interval(20),
        WorldSource(world.make(1, 200_000, OUTCOMES[:1]), 0),
    )
    campaign = Campaign(population=1, events_per_100k=1, uptake=((100, 0.8),))
    panel = Panel.of(campaign, to_day(monitor.start), (0, 0), random)
    stage = Stage(monitor, source.read(request_for(monitor, [look])), panel)
    for ri in (1, 2.5):
        found = take_look(stage.draw(ri, random), monitor, look).evidence.curve().estimate()
        assert found.low < ri < found.high < 1.5 * found.low
