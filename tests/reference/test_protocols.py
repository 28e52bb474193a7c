"""The designs of published protocols through the command line, and the recipes for them."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support.command import surveil
from tests.support.databases import load_folder
from tests.support.reference import PROTOCOLS, assert_matches, cases_with, expected

PAGE = (Path(__file__).parents[2] / "docs/how-to/recipes.md").read_text()
RECIPES = dict(re.findall(r"^### ([^\n]*).*?```toml\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
DATA_OF_RECIPE = {
    "Two vaccines at one visit": "coadministered",
    "Days since the most recent dose of any brand": "most-recent-dose",
    "Stages of treatment": "warn-window-past-end",
    "Deaths, with an estimate for each brand": "deaths-two-brands",
    "Excess events per dose": "excess-per-dose",
    "A drug interaction": "only-while-on-drug",
    "A nesting cohort": "only-while-on-drug",
    "Without hospital stays": "only-while-on-drug",
    "Without the pandemic": "pandemic-gap",
    "Each influenza season by itself": "season-as-stratum",
    "Sequence symmetry with a run-in": "symmetry-run-in",
    "A diagnosis confirmed by treatment": "confirmed-by-treatment",
    "A published age curve": "known-age-curve",
    "New diagnoses by category": "scan-incident-by-category",
    "Codes with a national prefix": "scan-danish-codes",
}
# Where the data lack a recipe's records, everyone gets the same one, which dates can stand for.
ONE_RECORD_EACH = {
    "A nesting cohort": ("events", "I48.0,2021-06-01", "study_start = 2021-06-01"),
    "Without hospital stays": (
        "exposures",
        "STAY,2021-05-31,2021-08-31",
        "exclude_dates = [[2021-06-01, 2021-08-31]]",
    ),
}


def copied(case, folder):
    """The study or scan file, among a copy of the case's data."""
    for path in (PROTOCOLS / case).iterdir():
        shutil.copyfile(path, folder / path.name)
    [path] = folder.glob("*.toml")
    return path


def check(path, wanted):
    ran = surveil("scan" if path.stem == "scan" else "fit", path, "--json")
    found, result = ran.json(), wanted.get("result", {})
    if "clusters" in result:  # only the clusters of interest are listed
        by_node = {cluster["node"]: cluster for cluster in found["clusters"]}
        found["clusters"] = [by_node[cluster["node"]] for cluster in result["clusters"]]
    assert result or wanted["says"]
    assert_matches(found, result, wanted.get("tolerance", 0))
    said = ran.err + " ".join(found.get("notes", ()))
    assert [words for words in wanted.get("says", ()) if words not in said] == []
    return said


@pytest.mark.parametrize("source", ["files", pytest.param("postgresql", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.long] if case.startswith("scan-") else [])
        for case in cases_with("expected.json", PROTOCOLS)
    ],
)
def test_protocol(case, source, request, tmp_path):
    path = copied(case, tmp_path)
    if source == "postgresql":
        load_folder(tmp_path, url := request.getfixturevalue("postgres_url"))
        path.write_text(re.sub("files = .*", f'url = "{url}"', path.read_text()))
    check(path, expected(case, PROTOCOLS))


@pytest.mark.long
@pytest.mark.parametrize("title", RECIPES)
def test_recipe(title, tmp_path):
    case, text = DATA_OF_RECIPE[title], f'[source]\nfiles = "."\n{RECIPES[title]}'
    path, wanted = copied(case, tmp_path), expected(case, PROTOCOLS)
    if title == "Stages of treatment":
        wanted = {"result": {"estimates": {"ssri.middle": {"ri": 2.96}}}, "tolerance": 0.002}
    if title in ONE_RECORD_EACH:
        table, record, same_days = ONE_RECORD_EACH[title]
        with (tmp_path / f"{table}.csv").open("a") as file:
            people = pd.read_csv(tmp_path / "persons.csv")["person_id"]
            file.writelines(f"{person},{record}\n" for person in people)
        path.write_text(re.sub(r"\w+_during = .*", same_days, text))
        wanted["result"] = {"estimates": surveil("fit", path, "--json").json()["estimates"]}
    path.write_text(text)
    assert "come after" not in check(path, wanted)
