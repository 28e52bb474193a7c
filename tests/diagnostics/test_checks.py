"""Each check on populations with and without its flaw, and against outside calculations."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surveillance.cases.records import Request
from surveillance.diagnostics import examination as checks
from surveillance.diagnostics.checks import power, recurrence
from surveillance.errors import SourceError
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from tests.support.command import surveil
from tests.support.reference import CASES, needs_cases
from validation.diagnostics import CLEAN, PLANTED, run_once
from validation.flaws import LAST_DAY, World, design, draw

PRE = {"name": "pre", "from": -30, "to": -1}


def drawn(**world):
    return draw(World(**world), np.random.default_rng(1))


def diagnosed(tables, written, population=None):
    source, parsed = FrameSource(tables), Design.parse(written, "design")
    records = source.read(Request.of(parsed))
    return checks.diagnose(records, parsed, LAST_DAY, population or source.population)


@pytest.mark.parametrize("scenario", PLANTED, ids=lambda scenario: scenario.label)
def test_a_planted_flaw_fails_its_check(scenario):
    found = run_once(scenario, 1)[scenario.check]
    assert found.status == "fail"
    assert found.figure and "estimate" in found.bias and found.remedy


@pytest.mark.parametrize("scenario", CLEAN, ids=lambda scenario: scenario.label)
def test_a_clean_population_passes_six_checks(scenario):
    statuses = sorted(found.status for found in run_once(scenario, 1).values())
    assert statuses == ["not_evaluated"] + 6 * ["pass"]


@pytest.mark.parametrize(
    ("check", "world", "mended"),
    [
        ("day_zero", {"exposed_same_day": 0.02}, design(1, 27)),
        (
            "day_zero",
            {"exposed_same_day": 0.02},
            design(windows=[{"name": "d0", "from": 0, "to": 0}]),
        ),
        ("pre_exposure", {"postpones_exposure": 0.8}, design(windows=[PRE])),
        ("pre_exposure", {"postpones_exposure": 0.8}, design(model="event-dependent-exposure")),
        ("observation_end", {"fatal": 0.3}, design(model="event-dependent-observation")),
        ("observation_end", {"fatal": 0.3}, design(observe_past_death=True)),
        ("time_trend", {"winter_to_summer": 3}, design(season="month")),
        ("time_trend", {"growth": 3}, design(calendar="quarter")),
        ("recurrence", {"recorded_again": 0.2}, design(episode_gap_days=21)),
    ],
)
def test_the_remedy_turns_a_failure_into_a_pass(check, world, mended):
    tables = drawn(**world)
    assert diagnosed(tables, design())[check].status == "fail"
    assert diagnosed(tables, mended)[check].status == "pass"


def test_clustering_beyond_the_episode_gap_still_fails():
    assert (
        diagnosed(drawn(recorded_again=0.2), design(episode_gap_days=3))["recurrence"].status
        == "fail"
    )


def test_direction_of_bias_follows_the_data():
    assert "too high" in diagnosed(drawn(postpones_exposure=0.8), design())["pre_exposure"].bias
    assert "too low" in diagnosed(drawn(prompts_exposure=0.1), design())["pre_exposure"].bias
    early = design(first_event_only=True, observe_from="exposure", annual_incidence=0.3)
    assert diagnosed(drawn(), early)["rare_outcome"].bias.startswith("The estimate is too high, by")


def test_a_strong_true_effect_from_day_zero_is_no_spike():
    assert diagnosed(drawn(effect=20), design())["day_zero"].status == "pass"


def test_day_zero_is_the_exact_binomial_comparison():
    tables = drawn(exposed_same_day=0.01)
    tables["exposures"] = tables["exposures"].query("start_date < '2022-12-01'")
    pairs = tables["events"].drop_duplicates().merge(tables["exposures"], on="person_id")
    lag = (pairs["event_date"] - pairs["start_date"]).dt.days
    exact = stats.binomtest(int((lag == 0).sum()), int(lag.between(0, 7).sum())).proportion_ci()
    figure = diagnosed(tables, design())["day_zero"].figure
    assert figure.ci == pytest.approx([7 * share / (1 - share) for share in exact])


def test_the_pre_exposure_figure_is_that_of_a_fit_with_the_window():
    tables = drawn(postpones_exposure=0.8)
    probed, fitted = (
        diagnosed(tables, d)["pre_exposure"].figure for d in (design(), design(windows=[PRE]))
    )
    assert (probed.value, *probed.ci) == pytest.approx((fitted.value, *fitted.ci), rel=1e-5)


def test_an_scri_fails_on_a_deficit_only_if_its_control_window_holds_it():
    tables = drawn(postpones_exposure=0.8)
    for first, last, status in ((-60, -1, "fail"), (28, 90, "pass")):
        control = {"name": "control", "from": first, "to": last, "control": True}
        assert (
            diagnosed(tables, design(kind="scri", windows=[control]))["pre_exposure"].status
            == status
        )


def test_records_that_stop_early_are_told_from_deaths():
    tables = drawn()
    tables["events"] = tables["events"].query("event_date < '2022-12-05'")
    found = diagnosed(tables, design())["observation_end"]
    assert found.status == "fail" and "lag_days" in found.remedy


def test_rare_outcome_takes_its_denominator_from_the_population():
    tables = drawn()
    share = tables["events"]["person_id"].nunique() / len(tables["persons"])
    found = diagnosed(tables, design(first_event_only=True))["rare_outcome"]
    assert found.figure.value == pytest.approx(-math.log(1 - share))


def test_a_source_of_cases_only_needs_a_stated_incidence():
    tables = drawn()
    cases = tables["events"]["person_id"]
    tables = {name: rows[rows["person_id"].isin(cases)] for name, rows in tables.items()}
    found = diagnosed(tables, design(first_event_only=True))["rare_outcome"]
    assert found.status == "not_evaluated" and "annual_incidence" in found.summary
    for incidence, status in ((0.04, "pass"), (0.06, "fail")):
        stated = design(first_event_only=True, annual_incidence=incidence)
        found = diagnosed(tables, stated)["rare_outcome"]
        assert (found.status, found.figure.value) == (
            status,
            pytest.approx(2 * incidence, rel=1e-3),
        )


def test_minimum_detectable_inverts_the_published_sample_size():
    # Whitaker et al. 2009, section 2.6: 110 events for 2.5, with 21 risk days of 365.
    for events, is_enough in ((109, False), (110, True)):
        found = power.minimum_detectable(np.array([21 / 365]), np.array([events]))
        assert (found <= 2.5) == is_enough


def test_nobody_exposed_has_no_power():
    tables = drawn(people=500)
    tables["exposures"] = tables["exposures"].assign(code="other")
    found = diagnosed(tables, design())
    assert (found["power"].status, found["power"].figure.value) == ("fail", math.inf)
    assert found["pre_exposure"].status == found["day_zero"].status == "not_evaluated"


def test_without_cases_nothing_is_evaluated():
    found = diagnosed(drawn(people=100), design(outcome=["other"]))
    assert [each.status for each in found.values()] == 7 * ["not_evaluated"]


def test_a_broken_check_or_source_loses_nothing_else_and_quotes_no_value(monkeypatch):
    def unreachable(request):
        raise SourceError("the source is down")

    monkeypatch.setattr(recurrence, "check", lambda subject: int("person 007"))
    found = diagnosed(drawn(), design(first_event_only=True), unreachable)
    assert found["recurrence"].summary == "It could not be run: internal error (ValueError)."
    assert "the source is down" in found["rare_outcome"].summary
    assert found["power"].status == "pass"


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "case-crossover"},
        {"kind": "sequence-symmetry"},
        {"model": "semiparametric"},
        {"age_spline_df": 3, "season_spline_df": 3},
        {"observe_from": "exposure", "first_event_only": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("people", [12, 2000])
def test_every_check_runs_for_any_method_and_size(keys, people):
    found = diagnosed(drawn(people=people, events_each=0.3), design(**keys))
    assert not [each.summary for each in found.values() if "could not be run" in each.summary]


def test_gaps_in_observation_do_not_look_like_a_flaw():
    tables = draw(replace(World(), events_each=2, people=1500), np.random.default_rng(1))
    periods = tables["observation_periods"]
    tables["observation_periods"] = pd.concat(
        [
            periods.assign(end_date=pd.Timestamp("2021-05-31")),
            periods.assign(start_date=pd.Timestamp("2022-04-01")),
        ]
    )
    assert "fail" not in [found.status for found in diagnosed(tables, design()).values()]


@needs_cases
def test_fit_reports_all_seven_as_json_and_text():
    study = CASES / "itp-first-event" / "study.toml"
    found = surveil("fit", study, "--json").json()["diagnostics"]
    assert list(found) == list(checks.CHECKS)
    assert found["pre_exposure"]["status"] == "fail"
    assert found["rare_outcome"]["status"] == "not_evaluated"
    assert checks.pre_exposure.TITLE in surveil("fit", study).out
