"""Every reference case through the command line, from files and from PostgreSQL."""

import re
import shutil
import tomllib

import pandas as pd
import pytest

import surveillance
from tests.support.command import surveil
from tests.support.databases import load_folder
from tests.support.reference import CASES, FIELD, assert_matches, cases_with, expected, needs_cases


@pytest.fixture(params=["files", pytest.param("postgresql", marks=pytest.mark.long)])
def located(request, tmp_path):
    """Gives a case's file, as it is or pointed at a database that holds its data."""

    def locate(path):
        if request.param == "files":
            return path
        url, text = request.getfixturevalue("postgres_url"), path.read_text()
        load_folder(path.parent / tomllib.loads(text)["source"]["files"], url)
        moved = re.sub("files = .*", f'url = "{url}"', text)
        (tmp_path / path.name).write_text(
            f'{moved}\n[store]\nurl = "{url}"' if "monitor" in text else moved
        )
        return tmp_path / path.name

    return locate


@needs_cases
@pytest.mark.parametrize("case", cases_with("study.toml"))
def test_study(case, located):
    found = surveil("fit", located(CASES / case / "study.toml"), "--json").json()
    assert_matches(found, expected(case)["result"], expected(case)["tolerance"])


FIELD_STUDIES = cases_with("study.toml", FIELD)


def check_field_case(case, path):
    wanted, ran = expected(case, FIELD), surveil("fit", path, "--json")
    found = ran.json()
    if "result" in wanted:
        assert_matches(found, wanted["result"], wanted["tolerance"])
    else:
        assert [word for word in wanted["says"] if word not in ran.err] == []
    assert ran.err.count("nothing") <= 1


@pytest.mark.parametrize("case", [case for case in FIELD_STUDIES if "omop" not in case])
def test_field_study(case, located, tmp_path):
    for code_list in (FIELD / case).glob("codes.*"):
        shutil.copy(code_list, tmp_path)
    check_field_case(case, located(FIELD / case / "study.toml"))


@pytest.mark.parametrize("case", [case for case in FIELD_STUDIES if "omop" in case])
def test_field_study_on_omop(case):
    check_field_case(case, FIELD / case / "study.toml")


@needs_cases
@pytest.mark.parametrize("case", cases_with("surveillance.toml"))
def test_monitor(case, located, tmp_path, monkeypatch):
    wanted, config = expected(case), located(CASES / case / "surveillance.toml")
    if config.parent != tmp_path:
        monkeypatch.setenv("SURVEIL_STORE_URL", f"sqlite:///{tmp_path}/store.sqlite")
    monkeypatch.setenv("SURVEIL_CONFIG", str(config))
    halfway = wanted["result"][len(wanted["result"]) // 2]["end"]
    for as_of in (halfway, wanted["as_of"]):
        assert surveil("once", "--as-of", as_of, "--json").json()["looks"] > 0
    found = surveil("looks", wanted["monitor"], "--json").json()
    assert_matches(found, wanted["result"], wanted["tolerance"])
    assert surveil("verify", "--json").json()["ok"]


@needs_cases
def test_a_monitor_in_a_notebook():
    case = "monitor-mmr-convulsions"
    written = tomllib.loads((CASES / case / "surveillance.toml").read_text())["monitor"][0]
    tables = {path.stem: pd.read_csv(path) for path in (CASES / "data/convulsions").iterdir()}
    looks = surveillance.run_monitor(written, tables, expected(case)["as_of"])
    wanted = [look["cusum"] for look in expected(case)["result"]]
    assert list(looks["cusum_statistic"]) == pytest.approx(
        [w["statistic"] for w in wanted], abs=1e-4
    )
    assert list(looks["cusum_decision"]) == [w["decision"] for w in wanted]
    assert looks["sprt_decision"].count() == 1
    with pytest.raises(surveillance.InputError, match="future"):
        surveillance.run_monitor(written, tables, "2999-01-01")
