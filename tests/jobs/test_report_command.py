import numpy as np
import pytest

from tests.support.command import surveil
from tests.support.reference import CASES, expected, needs_cases
from validation.flaws import World, draw

DESIGN = """
outcome = ["E"]
exposure = [{ name = "drug", codes = ["D"], windows = [
  { name = "early", from = 1, to = 14 }, { name = "late", from = 15, to = 27 }] }]
"""
MONITOR = """
[[monitor]]
name = "drug/harm"
start = 2021-01-01
interval = "6 months"
window = "drug.early"
cusum = { relative_incidence = 2, threshold = 3 }
[monitor.design]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, rows in draw(World(people=400), np.random.default_rng(1)).items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    source = '[source]\nfiles = "."\n'
    (tmp_path / "harm.toml").write_text(f"{source}[design]{DESIGN}")
    loaded = 'complete_through = "2022-03-01"\n'
    (tmp_path / "surveillance.toml").write_text(source + loaded + MONITOR + DESIGN)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_monitors_report_is_one_file_and_needs_no_store(folder):
    before = set(folder.iterdir())
    ran = surveil("report", "drug/harm")
    assert (ran.status, set(folder.iterdir()) - before) == (0, {folder / "drug-harm-report.html"})
    assert ran.out.splitlines()[0] in (folder / "drug-harm-report.html").read_text("utf-8")


def test_it_ends_at_the_latest_look_that_the_source_covers_or_the_one_asked_for():
    assert surveil("report", "drug/harm", "--json").json()["about"]["last_day"] == "2021-12-31"
    first = surveil("report", "drug/harm", "--json", "--look", 1).json()
    assert first["about"]["last_day"] == "2021-06-30"


def test_a_studys_report_agrees_with_its_fit(folder):
    fit = surveil("fit", "harm.toml", "--json").json()
    found = surveil("report", "harm.toml", "--json", "-o", "out.html").json()
    assert found["diagnostics"] == fit["diagnostics"]
    assert found["estimate"]["ci"] == fit["estimates"]["drug.early"]["profile_ci"]
    assert (folder / "out.html").exists()
    late = surveil("report", "harm.toml", "--json", "--window", "drug.late").json()
    assert late["estimate"]["ri"] == fit["estimates"]["drug.late"]["ri"]


def test_json_is_masked_too():
    bars = surveil("report", "harm.toml", "--json").json()["histogram"]["bars"]
    counts = {bar["events"] for bar in bars}
    assert "<5" in counts and not counts & {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["drug/harn"], "did you mean 'drug/harm'"),
        (["drug/harm", "--look", 3], "complete only through 2022-03-01; choose --look from 1 to 2"),
        (["drug/harm", "--window", "drug.late"], "--window is for a study"),
        (["harm.toml", "--look", 1], "--look is for a monitor"),
        (["harm.toml", "--window", "drug.lat"], "did you mean 'drug.late'"),
        (["harm.toml", "-o", "absent/out.html"], "a folder that exists"),
        (["harm.toml", "-o", "harm.toml"], "would overwrite"),
        (["absent.toml"], "absent.toml"),
    ],
)
def test_a_mistake_gets_its_remedy(arguments, words):
    ran = surveil("report", *arguments)
    assert ran.status == 2 and words in ran.err


@needs_cases
def test_the_first_look_of_the_mmr_monitor():
    config = CASES / "monitor-mmr-convulsions" / "surveillance.toml"
    found = surveil("report", "mmr-convulsions", "-c", config, "--look", 1, "--json").json()
    look = expected("monitor-mmr-convulsions")["result"][0]
    assert (found["events"], found["estimate"]["events"]) == (
        look["events"],
        look["events_in_window"],
    )
    assert "no check fails" in found["headline"]
