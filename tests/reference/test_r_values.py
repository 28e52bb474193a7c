"""The values of R SCCS and gnm in ../shared/estimators."""

import json

import pandas as pd
import pytest

import surveillance
from tests.support.studies import ESTIMATORS, fit_json, needs_estimators, one_table, written

pytestmark = needs_estimators

ITP = {"person": "case", "start": "sta", "end": "end", "event": "itp", "exposures": {"M": "mmr"}}


def reference(name):
    return json.loads((ESTIMATORS / f"{name}.json").read_text())


def assert_as_in_r(found, rows):
    pairs = [value for each in found for value in (each["log_ri"], each["se"])]
    assert pairs == pytest.approx([row[k] for row in rows for k in ("log_ri", "se")], abs=1e-6)


def mmr(*windows):
    listed = [{"name": f"w{a}", "from": a, "to": b} for a, b in windows]
    return {"outcome": ["itp"], "exposure": [{"name": "mmr", "codes": ["M"], "windows": listed}]}


def test_likelihood_ratio_tests(tmp_path):
    wanted = reference("lrtsccs_itpdat")
    design = mmr((0, 14), (15, 28), (29, 42)) | {
        "age_cuts_days": [427, 488, 549, 610, 671],
        "no_effect": ["mmr", "age"],
        "compare": [["mmr.w0", "mmr.w15", "mmr.w29"]],
    }
    fit = fit_json(written(tmp_path, one_table("itpdat.csv", **ITP), design))
    assert_as_in_r([*fit["estimates"].values(), *fit["adjustments"].values()], wanted["full"])
    names = "no_exposure_effect", "no_age_effect", "one_window_0_42"
    for test, name in zip([*fit["no_effect"], *fit["comparisons"]], names, strict=True):
        for key in ("statistic", "df", "p"):
            assert test[key] == pytest.approx(wanted[name][key], abs=1e-6)


def test_a_window_with_age(tmp_path):
    design = mmr((0, 42)) | {"age_cuts_days": [488], "interactions": [["mmr", "age"]]}
    model = fit_json(written(tmp_path, one_table("itpdat.csv", **ITP), design))["interactions"]
    found = [each for key in ("alone", "adjustments", "ratios") for each in model[key].values()]
    assert_as_in_r(found, reference("interaction_agegroup_itpdat")["estimates"])


def test_two_exposures(tmp_path):
    wanted, drugs = reference("interaction_two_exposures_addat"), ("ns", "ad")
    columns = ITP | {
        "event": "bleed",
        "exposures": {d: {"start": d, "end": f"end{d}"} for d in drugs},
    }
    on = [{"name": "on", "from": 0, "to": "end"}]
    design = {
        "outcome": ["bleed"],
        "exposure": [{"name": drug, "codes": [drug], "windows": on} for drug in drugs],
        "age_cuts_days": wanted["age_cuts_days"],
        "interactions": [drugs],
    }
    model = fit_json(written(tmp_path, one_table("addat.csv", **columns), design))["interactions"]
    found = [each for key in ("alone", "adjustments", "ratios") for each in model[key].values()]
    assert_as_in_r(found, wanted["estimates"])


def test_the_curve_has_the_shape_of_rs(tmp_path):
    design = mmr((0, 42)) | {"age_cuts_days": [427, 488, 549, 610, 671], "risk_curve": {"to": 42}}
    curve = fit_json(written(tmp_path, one_table("itpdat.csv", **ITP), design))["risk_curve"]
    theirs = [row["ri"] for row in reference("smoothexposccs_itpdat")["curve"]]
    assert all(a < b < c for a, b, c in zip(curve["low"], theirs, curve["high"], strict=True))
    assert curve["ri"][0] < curve["ri"][28] > 3


def test_a_daily_measurement_from_data_frames():
    """Each event is a case, who is observed for its week."""
    days = pd.read_csv(ESTIMATORS / "pmdat.csv").assign(week=lambda d: (d.day - 1) // 7)
    days["date"] = pd.to_datetime(days.day, unit="D")
    events = days.loc[days.index.repeat(days.asma), ["week", "date"]].reset_index(drop=True)
    events = events.rename_axis("person_id").reset_index()
    readings = events[["person_id", "week"]].merge(days)
    tables = {
        "persons": events[["person_id"]].assign(birth_date="1960-01-01"),
        "observation_periods": readings.groupby("person_id").date.agg(
            start_date="min", end_date="max"
        ),
        "exposures": readings.assign(code="PM").rename(columns={"date": "start_date"}),
        "events": events.assign(code="asthma").rename(columns={"date": "event_date"}),
    }
    today = [{"name": "today", "from": 0, "to": 0}]
    exposure = {"name": "pm", "codes": ["PM"], "measurement": "pm10", "windows": today}
    fit = surveillance.fit({"outcome": ["asthma"], "exposure": [exposure]}, tables).to_dict()
    assert_as_in_r(fit["estimates"].values(), reference("quantitative_pmdat")["estimates"])


def test_sample_sizes():
    for case in reference("samplesize")["cases"]:
        shares = {"exposed": case["p"]}
        if "agegrp" in case:
            days = pd.Series([case["astart"], *case["agegrp"], case["aend"] + 1]).diff()[1:]
            shares = {"age_groups": list(zip(days, [1, *case["eage"]], case["p"], strict=True))}
        found = surveillance.sample_size(
            risk_days=case["risk"],
            observation_days=case["aend"] - case["astart"] + 1,
            ri=case["eexpo"],
            power=case["power"],
            alpha=case["alpha"],
            **shares,
        )
        assert found.events == case["events"], case
