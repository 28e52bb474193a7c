"""What was lost is said, with masked counts, and nothing is said of a sound design."""

import json
import tomllib
from importlib.resources import files

import pandas as pd
import pytest

import surveillance
from surveillance.cases.records import Request
from surveillance.errors import SourceError
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from surveillance.sources.losses import loss_warnings
from tests.cases.people import day, design_of, frames, person
from tests.sources.samples import source
from tests.support.command import surveil
from tests.support.databases import load_frames

RISK = {"name": "risk", "from": 1, "to": 28}
PRE = {"name": "pre", "from": -28, "to": -1}
CONTROL = {"name": "control", "from": 29, "to": 56, "control": True}
TWO_DOSES = [person([on], [(-50, 99)], [(0,), (28,)]) for on in (5, 6, 7, 40, 70)]


def windows(*listed, exposure=None, **keys):
    return design_of(exposure={"windows": listed, **(exposure or {})}, **keys)


def said(tables, written, days=(None, 999), window=None, least=0, opened=None):
    design, opened = Design.parse(written, "design"), opened or FrameSource(tables)
    days = tuple(map(day, days))
    records = opened.read(Request.of(design, *days))
    return loss_warnings(opened, records, design, days, window, least)


def test_events_without_control_days():
    tables, scri = frames(TWO_DOSES), windows(RISK, CONTROL, kind="scri")
    assert said(tables, scri)[0].startswith("3 of the 4 events in a.risk had no control days")
    assert said(tables, scri, window="a.risk", least=5)[0].startswith("<5 events in a.risk")
    assert said(tables, {**scri, "stratum": "person"}) == []
    # A monitor has not yet come to exposures whose control window is still running.
    assert said(tables, scri, (-55, 45), "a.risk") == []
    # An SCCS look that lies wholly inside the window.
    assert said(tables, windows(RISK), (1, 7), "a.risk")[0].startswith("3 of the 3 events")


@pytest.mark.parametrize(("others", "is_warned"), [(49, True), (50, False)])
def test_a_monitor_is_not_warned_of_a_few_among_many(others, is_warned):
    compared = [person([5], [(-50, 99)], [(0,)])] * others
    tables = frames([person([5], [(1, 9)], [(0,)]), *compared])
    assert said(tables, windows(RISK))[0].startswith(f"1 of the {others + 1} events")
    assert bool(said(tables, windows(RISK), window="a.risk")) == is_warned


@pytest.mark.parametrize(("baseline_days", "is_advised"), [(None, True), (0, False)])
def test_only_interval_looks_are_advised_to_become_cumulative(baseline_days, is_advised):
    design = Design.parse(windows(RISK, CONTROL, kind="scri"), "design")
    source, days = FrameSource(frames(TWO_DOSES)), (None, day(999))
    records = source.read(Request.of(design, *days))
    warning = loss_warnings(source, records, design, days, "a.risk", 0, baseline_days)[0]
    assert 'stratum = "person"' in warning
    assert ('looks = "cumulative"' in warning) == is_advised


def test_days_that_another_exposure_took():
    tables = frames(TWO_DOSES)
    [pooled] = said(tables, windows(PRE, RISK))
    assert "mainly 'pre', took 48% of the days of a.risk, with 3 of its events" in pooled
    by_dose = windows(PRE, RISK, exposure={"by_dose": True})
    assert "96% of the days of a.risk.dose1" in said(tables, by_dose)[0]
    assert said(tables, by_dose, window="a.risk.dose2") == []
    assert said(tables, windows(PRE, {**RISK, "priority": 1})) == []
    assert said(tables, windows(RISK, {"name": "early", "from": 1, "to": 14}), (None, 27)) == []


def test_what_the_whole_source_shows(url):
    late = [person([on], [(-2000, 99)], [(on + 20,)]) for on in range(7)]
    tables = frames([*late, person(exposures=[(-43_829,)]), person(priors=[1, 2])])
    tables["persons"]["sex"] = ["f"] * 8 + ["unusual"]
    tables["events"]["code"] = tables["events"]["code"].replace("P", "x")
    tables["exposures"]["stop_date"] = None
    load_frames(tables, url)
    written = design_of((1, "end+7"), subgroup={"sex": ["f", "M"]})
    for opened in (FrameSource(tables), source(url=url)):
        near, subgroup, ends, launch = said(tables, written, least=5, opened=opened)
        assert "<5 coded 'x'" in near
        assert "sex = 'M'" in subgroup and "'f' (8)" in subgroup and "unusual" not in subgroup
        assert "7 records" in ends and "'stop_date'" in ends
        assert "with 7 events, precede the source's first a in 2020-01" in launch
    # Someone without the outcome shows that the product was there all along.
    tables["exposures"].loc[7, "start_date"] = day(-1990)
    assert not any("precede" in line for line in said(tables, written))


def test_a_near_match_of_an_exception_is_said():
    tables = frames([person([1, 2, 3], exposures=[(0,)])])
    tables["events"]["code"] = ["I40.0", "I400", "I40.1"]
    [line] = said(tables, design_of(outcome={"codes": "I40*", "except": "I40.0"}))
    assert "nearly match a code in except, and are kept: 1 coded 'I400'" in line


def test_a_failed_search_is_said_and_holds_up_no_look(url, monkeypatch):
    load_frames(frames(TWO_DOSES), url)
    opened, tries = source(url=url), []

    def too_slow(table, patterns):
        tries.append(table)
        raise SourceError("it took too long")

    monkeypatch.setattr(opened, "_counted", too_slow)
    for _ in range(2):
        assert "events could not be searched" in said(None, windows(RISK), opened=opened)[0]
    assert tries == ["events", "exposures"]


def test_every_command_tells(tmp_path, monkeypatch):
    for name, frame in frames(TWO_DOSES).items():
        pd.DataFrame(frame).to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "surveillance.toml").write_text("""
        source = { files = "." }
        [[monitor]]
        name = "m"
        start = 2020-01-01
        interval = "6 months"
        window = "a.risk"
        cusum = { relative_incidence = 2, threshold = 3 }
        [monitor.design]
        outcome = { codes = "X", match = "loose", label = "<Palsy>" }
        kind = "scri"
        [[monitor.design.exposure]]
        name = "a"
        codes = "A"
        windows = [{name="risk", from=1, to=28}, {name="control", from=29, to=56, control=true}]
    """)
    monkeypatch.chdir(tmp_path)
    lost = "events in a.risk had no control days"
    assert f"3 of the 4 {lost}" in " ".join(surveil("check").err.split())
    surveil("once", "--as-of", "2020-07-01")
    assert f"<5 {lost}" in json.dumps(surveil("status", "--json").json())
    assert surveil("report", "m", "--look", "1", "-o", "m.html").status == 0
    page = (tmp_path / "m.html").read_text()
    assert f"&lt;5 {lost}" in page and "Outcome &lt;Palsy&gt;" in page


def test_the_starter_design_is_safe_for_close_doses():
    starter = tomllib.loads((files("jobs") / "starter.toml").read_text())["monitor"][0]["design"]
    doses = [(start, None, None, "MMR") for start in (0, 2, 21)]
    tables = frames([person([on], [(-30, 99)], doses, birth=-400) for on in (8, 12, 60)])
    result = surveillance.fit({**starter, "outcome": "X"}, tables)
    assert (result.estimates["mmr.risk"].events, result.warnings) == (1, ())


@pytest.mark.parametrize(("first", "status"), [(-2, "fail"), (-30, "pass")])
def test_days_that_a_short_pre_exposure_window_leaves_are_judged(first, status):
    events = [*range(-30, 0), *range(-30, 0), *range(40, 300, 10)]
    tables = frames([person([on], [(-100, 300)], [(0,)]) for on in events])
    result = surveillance.fit(windows({**PRE, "from": first}, RISK), tables)
    assert result.diagnostics["pre_exposure"].status == status
