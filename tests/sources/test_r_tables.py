"""What R's tables hold beyond ages: censoring, birth dates as numbers, and measurements."""

import json
import tomllib

import pandas as pd
import pytest

from tests.support.command import surveil
from tests.support.reference import expected
from tests.support.studies import ESTIMATORS, FAULTS, fit_json, needs_estimators, one_table, written

COLUMNS = {"person": "case", "start": "sta", "end": "end", "event": "mi", "exposures": {"A": "on"}}
WINDOW = {"name": "w", "from": 0, "to": 9}
DESIGN = {"outcome": ["mi"], "exposure": [{"name": "a", "codes": ["A"], "windows": [WINDOW]}]}


def fault(name):
    study = tomllib.loads((FAULTS / f"{name}.toml").read_text())
    return study["source"] | {"files": str(FAULTS / f"{name}.csv")}, study["design"]


def fit_rows(folder, text, design=DESIGN, **columns):
    (folder / "rows.csv").write_text(text.replace(" ", "\n"))
    return surveil(
        "fit",
        written(folder, one_table(folder / "rows.csv", **COLUMNS | columns), design),
        "--json",
    )


@pytest.mark.long
@needs_estimators
def test_the_censoring_column_gives_the_reference_case(tmp_path):
    source, design = fault("edo_no_censor")
    source["one_table"]["censor"] = "cen"
    design["age_cuts_days"] = list(range(21900, 33000, 1825))
    fit = fit_json(written(tmp_path, source, design))
    wanted = expected("event-dependent-observation")["result"]["estimates"].values()
    found = [each["log_ri"] for each in fit["estimates"].values()]
    assert found == pytest.approx([each["log_ri"] for each in wanted], abs=0.005)
    assert (fit["diagnostics"]["observation_end"]["status"], fit["warnings"]) == ("pass", [])


def test_censoring_is_a_death_on_the_last_day(tmp_path):
    head = "case,sta,end,mi,on,cen 1,1,99,50,45,0 2,1,60,55,20,TRUE"
    assert fit_rows(tmp_path, head, censor="cen").json()["attrition"]["periods_ended_by_death"] == 1
    for row, message in (("3,1,9,5,,2", "is neither 1"), ("2,1,60,55,30,0", "make them agree")):
        ran = fit_rows(tmp_path, f"{head} {row}", censor="cen")
        assert "row 4, column cen" in ran.err and message in ran.err


@needs_estimators
@pytest.mark.parametrize("name", ["dob_misread", "dob_refused"])
def test_birth_dates_without_their_leading_zero(tmp_path, name):
    source, design = fault(name)
    table = pd.read_csv(source["files"])
    table["dob"] = pd.to_datetime(table.dob.astype(str).str.zfill(8), format="%d%m%Y")
    table.to_csv(tmp_path / "plain.csv", index=False)
    plain = {"files": "plain.csv", "layout": "one-table", "one_table": source["one_table"]}
    wanted = fit_json(written(tmp_path, plain, design))
    assert fit_json(FAULTS / f"{name}.toml")["estimates"] == wanted["estimates"]


def test_birth_dates_of_no_proven_order_are_refused(tmp_path):
    ran = fit_rows(tmp_path, "case,sta,end,mi,on,dob 1,1,99,50,45,3091999", birth_date="dob")
    assert 'set date_format = "%d%m%Y" or "%m%d%Y"' in ran.err


@needs_estimators
def test_rows_that_disagree_in_the_reference():
    (warning,) = fit_json(FAULTS / "feb_per_row_exposure.toml")["warnings"]
    assert "column mmr gives different ages for one dose on the rows of 65 cases" in warning


@pytest.mark.parametrize(
    ("rows", "doses", "warns"),
    [
        ("1,1,99,50,10, 1,1,99,60,11,", "on", True),
        ("1,1,99,50,10, 1,1,99,50,40,", "on", False),
        ("1,1,99,50,10, 1,1,99,50,40, 1,1,99,60,10, 1,1,99,60,40,", "on", False),
        ("1,1,99,50,10,40 1,1,99,60,10,41", ["on", "again"], True),
        ("1,1,99,50,10,40 1,1,99,60,10,40", ["on", "again"], False),
    ],
)
def test_rows_that_disagree_about_a_dose(tmp_path, rows, doses, warns):
    ran = fit_rows(tmp_path, f"case,sta,end,mi,on,again {rows}", exposures={"A": doses})
    assert ("different ages for one dose" in ran.err, ran.status) == (warns, 0)


def test_stacked_doses_with_a_strength(tmp_path):
    design = DESIGN | {"exposure": [DESIGN["exposure"][0] | {"strength": "mg"}]}
    rows = "case,sta,end,mi,on,mg 1,1,100,12,10,2 2,1,100,50,10,2"
    ran = fit_rows(tmp_path, rows, design, exposures={"A": {"start": "on", "strength": "mg"}})
    assert ran.json()["estimates"]["a.w"]["ri"] == pytest.approx(3)


@needs_estimators
@pytest.mark.parametrize(
    ("name", "person", "event"),
    [("quantsccs_bpdat", "case", "head"), ("quantitative_pmdat", "week", "asma")],
)
def test_a_row_for_each_period_gives_rs_values(tmp_path, name, person, event):
    wanted = json.loads((ESTIMATORS / f"{name}.json").read_text())
    table = pd.read_csv(ESTIMATORS / wanted["data"])
    table.assign(week=table.index // 7).to_csv(tmp_path / "rows.csv", index=False)
    terms, now = [row["term"] for row in wanted["estimates"]], [WINDOW | {"to": 0}]
    source = one_table(tmp_path / "rows.csv", person=person, event=event, measurements=terms)
    exposures = [{"name": t, "codes": [t], "measurement": t, "windows": now} for t in terms]
    study = written(
        tmp_path, source, {"outcome": [event], "exposure": exposures, "no_effect": [terms]}
    )
    fit = fit_json(study)
    assert fit["events"] == table[event].sum()
    for found, row in zip(fit["estimates"].values(), wanted["estimates"], strict=True):
        assert (found["log_ri"], found["se"]) == pytest.approx((row["log_ri"], row["se"]), abs=1e-8)
    if "loglik" in wanted:
        gain = wanted["loglik"] - wanted["loglik_null"]
        assert fit["no_effect"][0]["statistic"] == pytest.approx(2 * gain)
        assert surveil("report", study, "-o", tmp_path / "page.html").status == 0
