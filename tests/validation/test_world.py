"""The preset and the dossier on a campaign that has every complication at once."""

import re
import tomllib

import pandas as pd
import pytest

import surveillance
from surveillance.cases.alike import pooled
from surveillance.diagnostics.advice import advise_monitor
from surveillance.models import standard
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for, take_look
from surveillance.sources.frames import FrameSource
from tests.support.command import surveil
from tests.support.site import toml
from validation import world
from validation.first_lines import without_the_preset
from validation.preset import written
from validation.world_source import START, WorldSource

BY_NAME = {outcome.name: outcome for outcome in world.OUTCOMES}


def frames(truth, day):
    return {name: pd.DataFrame(columns) for name, columns in world.known(truth, day).items()}


def once(folder, truth, day, monitors):
    world.write(truth, day, folder / "data")
    (path := folder / "surveillance.toml").write_text(
        f'source.files = "data"\nmonitor = {toml(monitors)}'
    )
    surveil("once", "-c", path, "--as-of", world.START + day, "--json").json()
    return path


@pytest.mark.long
def test_one_seed_through_the_real_command(tmp_path):
    truth, monitors = world.make(1), [written(outcome, 300_000) for outcome in world.OUTCOMES]
    for day in (10, 38, 66, 94, 150):
        path = once(tmp_path, truth, day, monitors)
    status = surveil("status", "-c", path, "--json").json()
    assert {one["looks"] for one in status} == {21}
    signalled = {one["monitor"] for one in surveil("signal", "list", "-c", path, "--json").json()}
    harms = {outcome.name for outcome in world.OUTCOMES if outcome.harm}
    assert len(signalled & harms) >= 5 and len(signalled - harms) <= 2
    assert surveil("verify", "-c", path, "--json").json()["ok"]


@pytest.mark.long
def test_a_dossier_allows_for_late_records_as_its_look_did(tmp_path):
    late = world.Outcome("HARM", "harm", "harm", 1500, repeats=2, harm=(4, 1, 21, "all"))
    wave = world.Outcome("WAVE", "wave", "wave", 2500, hospital=False, wave=6)
    truth = world.make(1, 40_000, [late, wave])
    monitors = [
        {"name": one.name, **without_the_preset(one, 40_000).protocol()} for one in (late, wave)
    ]
    headlines = {}
    for day in range(10, 67, 7):
        path = once(tmp_path, truth, day, monitors)
        for signal in surveil("signal", "list", "-c", path, "--json").json():
            if (name := signal["monitor"]) not in headlines:
                shown = surveil("signal", "show", signal["id"], "-c", path, "--json").json()
                headlines[name] = shown["dossier"]["headline"]
                look = surveil("looks", name, "-c", path, "--json").json()[-1]
                in_dossier = float(re.search(r"\d+\.\d\d", headlines[name])[0])
                assert in_dossier == pytest.approx(look["pooled"]["ri"], rel=0.01)
    last = surveil("looks", "harm", "-c", path, "--json").json()[-1]
    report = surveil("report", "harm", "-c", path, "--look", last["look"], "--json").json()
    assert report["estimate"]["ri"] == pytest.approx(last["pooled"]["ri"], rel=0.01)
    assert "week by week" in headlines["wave"]
    assert ", but" not in headlines["harm"]


def test_the_simulations_source_holds_what_the_files_would():
    truth = world.make(1, 5_000, [BY_NAME["bronchitis"], BY_NAME["sepsis"]])
    monitor = Monitor.parse(written(BY_NAME["bronchitis"], 5_000), "test")
    look = monitor.calendar.interval(9)
    quick, from_text = (
        take_look(source.read(request_for(monitor, [look])), monitor, look).frozen()
        for source in (WorldSource(truth, 66), FrameSource(frames(truth, 66)))
    )
    assert quick == from_text


def test_day_zero_of_a_second_dose_fails_its_check_until_a_window_outranks_the_first():
    tables = frames(world.make(1, 8_000, [world.Outcome("X", "", "", 2000, visit=40)]), 200)

    def status(*more):
        windows = [{"name": "risk", "from": 1, "to": 21}, *more]
        exposure = {"name": "v", "codes": ["LARK", "WREN"], "windows": windows}
        design = {"outcome": ["X"], "exposure": [exposure], "study_end": "2026-03-01"}
        design["study_start"] = str(START)
        return surveillance.fit(design, tables).diagnostics["day_zero"].status

    assert (status(), status({"name": "day0", "from": 0, "to": 0})) == ("fail", "pass")


def test_fit_gives_the_advice_of_check_and_a_check_fails_on_deaths_after_several_doses():
    death = world.Outcome("X", "", "", 9000, fatal=1)
    tables = frames(world.make(1, 20_000, [death]), 210)
    dead = tables["persons"][tables["persons"]["death_date"] != ""]
    tables["events"] = dead.assign(code="X", event_date=dead["death_date"])
    design = tomllib.loads(f"""
        outcome = ["X"]
        observe_from = "exposure"
        observe_past_death = true
        study_start = {START}
        study_end = 2026-03-01
        [[exposure]]
        name = "v"
        codes = ["LARK", "WREN"]
        windows = [{{ name = "risk", from = 0, to = 13 }}]
    """)
    found = surveillance.fit(design, tables)
    assert "There are several doses" in repr(found)
    assert any("event-dependent-exposure" in line for line in found.to_dict()["advice"])
    assert found.diagnostics["pre_exposure"].status == "fail"


def test_check_warns_of_a_pre_exposure_window_beside_calendar_weeks():
    keys = without_the_preset(BY_NAME["gbs"]).written()
    keys["design"]["calendar"] = "week"
    assert "Remove that window" in advise_monitor(Monitor.parse(keys, "test"))[0]


@pytest.mark.parametrize("ages", [{}, {"age_cuts_years": [40, 65]}])
def test_pooling_alike_cases_leaves_a_weighted_look_as_it_was(monkeypatch, ages):
    common = world.Outcome("X", "x", "", 9000)
    keys = written(common, 8_000) | {"delay": {"mean_days": 20}}
    keys["design"] |= ages
    monitor, truth = Monitor.parse(keys, "test"), world.make(1, 8_000, [common])
    truth["birth"] = truth["birth"] // 3000 * 3000  # so that some share a birthday
    look = monitor.calendar.interval(9)
    records = WorldSource(truth, 66).read(request_for(monitor, [look]))
    found = []
    monkeypatch.setattr(standard, "pooled", lambda *a, **k: found.append(pooled(*a, **k)))
    one_by_one = take_look(records, monitor, look)
    monkeypatch.undo()
    assert len(found[0].persons) < 0.8 * one_by_one.cases
    assert take_look(records, monitor, look).frozen() == one_by_one.frozen()
