"""Inputs that once gave a wrong number, an error or a false reassurance."""

import math
from dataclasses import replace

import numpy as np
import pytest

import surveillance
from surveillance.cases.days import MISSING
from surveillance.diagnostics.examination import diagnose
from tests.cases import people
from tests.support.cohorts import fitted, rows
from tests.support.command import surveil
from tests.support.studies import FAULTS, fit_json, needs_estimators
from validation.late_windows import three_doses
from validation.published import TODAY, design_of, records_of

CENSORED = {"model": "event-dependent-exposure"}


@needs_estimators
def test_a_table_that_cannot_say_who_died():
    ran = surveil("fit", FAULTS / "edo_no_censor.toml")
    assert "records no case's death" in ran.err
    assert "censor in [source.one_table]" in ran.err
    assert "[FAIL] Events at the end of observation" in ran.out
    assert "with event-dependent observation" not in ran.out


@pytest.mark.parametrize(("recorded", "status"), [(0, "fail"), (3, "fail"), (60, "pass")])
def test_the_model_allows_only_for_recorded_deaths(recorded, status):
    rng, everyone = np.random.default_rng(1), np.arange(120)
    day = rng.integers(1, 900, 120)
    last = np.where(everyone < 60, day + 3, 1000)
    records = records_of(last, (everyone, rng.integers(1, 900, 120)), (everyone, day))
    death = np.where(everyone < recorded, last, MISSING)
    records = replace(records, persons=replace(records.persons, death=death))
    design = design_of(
        {"risk": (0, 14)}, model="event-dependent-observation", annual_incidence=0.01
    )
    assert diagnose(records, design, TODAY, None)["observation_end"].status == status


@needs_estimators
def test_the_late_window_of_the_reference():
    low, high = fit_json(FAULTS / "ede_late_window.toml")["estimates"]["v.w1"]["ci"]
    assert 2.8 < low < 3 < high < 3.2


@pytest.mark.parametrize("window", [(14, 41), (0, 41)])
def test_a_window_that_runs_past_the_next_dose(window):
    fit = fitted(three_doses(1, 6000, window), design_of({"risk": window}, **CENSORED))
    assert fit.estimates["x.risk"].log_ri == pytest.approx(math.log(3), abs=0.05)
    assert not fit.notes


def test_equations_without_a_root_give_no_estimate_and_say_so():
    """U = 1 − p₂ − p₁ / RI, and p₁ / RI alone is over 1 for a window this long."""
    two = records_of(np.full(2, 100), rows([(0, 1), (0, 70), (1, 1)]), rows([(0, 72), (1, 90)]))
    fit = fitted(two, design_of({"risk": (0, 59)}, **CENSORED))
    assert math.isnan(fit.estimates["x.risk"].ri)
    assert fit.estimates["x.risk"].interval == (0, math.inf)
    assert any("no solution" in note for note in fit.notes)


@pytest.mark.long
def test_tiny_studies_never_fail_or_claim_certainty():
    for seed in range(150):
        windows = [{"a": (0, 14)}, {"a": (14, 41)}, {"a": (0, 20), "b": (21, 41)}][seed % 3]
        design = design_of(windows, **CENSORED, age_cuts_days=[60, 100][: seed % 2 * 2])
        for each in fitted(three_doses(seed, 2 + seed % 10, (0, 14)), design).estimates.values():
            assert each.interval[1] > 1.5 * each.interval[0]


@pytest.mark.long
@needs_estimators
@pytest.mark.parametrize("name", ["spline_noconv_10", "spline_noconv_27"])
def test_an_age_spline_on_few_cases(name):
    fit = fit_json(FAULTS / f"{name}.toml")
    low, high = fit["estimates"]["mmr.w1"]["profile_ci"]
    assert 0 < low < 1 < (high or math.inf)
    assert any("spline falls to nothing" in note for note in fit["notes"])


@pytest.mark.parametrize(
    ("check", "days", "words"),
    [
        ("observation_end", [290] * 20 + [20, 100, 200] * 25, "in excess in the last 30"),
        ("pre_exposure", [145] + [20, 100, 200] * 14, "scarce in the 30 days before"),
    ],
)
def test_an_interval_that_excludes_one_but_not_the_tolerated_range(check, days, words):
    cases = [people.person([day], [(0, 299)], [(150,)]) for day in days]
    found = surveillance.fit(people.design_of(), people.frames(cases)).diagnostics[check]
    assert found.status == "pass"
    assert found.figure.excludes_one
    assert words in found.summary
    assert "excludes 1, but not the tolerated range" in found.summary
