"""Joint tests, interactions, dependent outcomes, the split table, and sample size by age."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surveillance
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from tests.cases import people
from tests.support.cohorts import frames, vaccinated
from tests.support.command import surveil
from tests.support.studies import in_files
from validation import two_outcomes
from validation.published import design_of


def co_administered(counts=(30, 6, 8, 12)):
    """A on days 10 to 29 and B on days 20 to 39. Events in neither, A, B and both."""
    days = np.repeat([70, 15, 35, 25], counts).tolist()
    doses = [(10,), (20, None, None, "B")]
    return people.frames([people.person([day], exposures=doses) for day in days])


def two_exposures(**keys):
    design = people.design_of((0, 19), **keys)
    design["exposure"].append(design["exposure"][0] | {"name": "b", "codes": ["B"]})
    return design


def test_an_interaction_is_a_ratio_of_rates():
    result = surveillance.fit(two_exposures(interactions=[["b", "a"]]), co_administered())
    model, (neither, a, b, both) = result.interactions, (30 / 70, 0.6, 0.8, 1.2)
    assert model.alone["a.w0"].ri == pytest.approx(a / neither)
    assert model.ratios["a.w0:b.w0"].ri == pytest.approx(both * neither / (a * b))
    together = model.together["a.w0:b.w0"]
    assert (together.ri, together.se) == pytest.approx((both / neither, math.sqrt(1 / 12 + 1 / 30)))
    assert result.estimates == surveillance.fit(two_exposures(), co_administered()).estimates
    assert "a.w0:b.w0" in repr(result)


@pytest.mark.long
def test_a_dossier_shows_the_interaction(tmp_path):
    study = in_files(tmp_path, co_administered(), two_exposures(interactions=[["a", "b"]]))
    [shown] = surveil("report", study, "--json").json()["interactions"]
    assert (shown["together"]["ri"], shown["ratio"]["ri"]) == pytest.approx((2.8, 15 / 14))
    assert surveil("report", study, "-o", tmp_path / "dossier.html").status == 0
    assert "2.80" in (tmp_path / "dossier.html").read_text()


def test_both_together_can_be_known_where_one_alone_is_not():
    tables = co_administered((30, 0, 8, 12))
    model = surveillance.fit(two_exposures(interactions=[["a", "b"]]), tables).interactions
    assert (model.alone["a.w0"].ri, model.ratios["a.w0:b.w0"].ri) == (0, math.inf)
    assert model.together["a.w0:b.w0"].ri == pytest.approx(1.2 / (30 / 70))


def test_exposures_that_never_meet_are_not_tested():
    doses = [(10,), (50, None, None, "B")]
    tables = people.frames([people.person([day], exposures=doses) for day in (15, 55, 90)])
    result = surveillance.fit(two_exposures(interactions=[["a", "b"]]), tables)
    assert math.isnan(result.interactions.ratios["a.w0:b.w0"].ri)
    assert "These data cannot test a:b against no effect." in result.notes


def test_the_joint_test_is_a_g_test_of_the_windows_that_hold_days():
    days = [5] * 9 + [15] * 0 + [50] * 21
    tables = people.frames([people.person([day], exposures=[(0,)]) for day in days])
    design = people.design_of((0, 9), (10, 19), (500, 510), no_effect="a")
    (test,) = surveillance.fit(design, tables).no_effect
    statistic = 2 * (9 * math.log(9 / 3) + 21 * math.log(21 / 24))
    assert (test.statistic, test.df) == pytest.approx((statistic, 2))
    assert test.p == pytest.approx(stats.chi2.sf(statistic, 2))


@pytest.mark.parametrize("model", ["semiparametric", "event-dependent-exposure"])
def test_the_joint_test_of_one_window_agrees_with_its_interval(model):
    design = design_of({"risk": (0, 14)}, model=model, no_effect=["x"]).written()
    result = surveillance.fit(design, frames(vaccinated(1, 200, ri=1.6)))
    (test,), found = result.no_effect, result.estimates["x.risk"]
    assert (test.statistic, test.df) == pytest.approx(((found.log_ri / found.se) ** 2, 1), rel=0.25)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"no_effect": ["a.w1"]}, "no term 'a.w1'"),
        ({"no_effect": ["age"]}, "estimates age"),
        ({"interactions": ["a", "b"]}, "a list of two names"),
        ({"interactions": [["a", "a.w0"]]}, "never both vary"),
        ({"interactions": [["a", "age"]], "age_spline_df": 3}, "by groups"),
        ({"risk_curve": {"exposure": "c"}}, "no exposure 'c'"),
        ({"risk_curve": {"to": 3}}, "at least 7 days"),
        ({"risk_curve": {}, "model": "semiparametric"}, "the standard model"),
    ],
)
def test_questions_without_a_meaning(keys, message):
    with pytest.raises(InputError, match=message):
        Design.parse(two_exposures(**keys), "design")


def test_the_robust_variance_is_that_of_paired_proportions():
    """With one event of each outcome a case, McNemar's table gives both variance and test."""
    pairs = [(5, 5)] * 14 + [(5, 50)] * 6 + [(50, 5)] * 4 + [(50, 50)] * 36
    tables = people.frames([people.person([a], exposures=[(0,)], priors=[b]) for a, b in pairs])
    result = surveillance.fit(people.design_of(second_outcome="P"), tables)
    inside = np.array(pairs) == 5
    share = inside.mean(axis=0)
    influence = (inside - share) / (60 * share * (1 - share))
    robust = np.linalg.norm(influence[:, 0] - influence[:, 1])
    assert result.outcome_ratios["a.w0"].robust_se == pytest.approx(robust)
    assert result.independence.z == pytest.approx(np.corrcoef(inside.T)[0, 1] * math.sqrt(60))
    assert (result.independence.cases_with_both, result.independence.p) == (60, 0.001)
    assert "not independent" in result.notes[-1]
    assert "95% CI, robust" in repr(result)


def test_a_model_without_the_check_says_so():
    tables = people.frames([people.person([5], exposures=[(0,)], priors=[50])] * 3)
    result = surveillance.fit(people.design_of(second_outcome="P", model="semiparametric"), tables)
    assert "assumes that the two outcomes are independent" in result.notes[-1]


@pytest.mark.long
def test_size_and_power_of_the_independence_test():
    def rejected(shared, runs):
        fits = (two_outcomes.fitted(two_outcomes.simulated(s, 100, shared)) for s in range(runs))
        return np.mean([fit.independence.p <= 0.05 for fit in fits])

    assert 0.01 <= rejected(0, 150) <= 0.09
    assert rejected(0.6, 30) > 0.8


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"age_cuts_days": [40], "season": "month"},
        {"age_spline_df": 2},
        {"model": "semiparametric"},
        {"model": "event-dependent-exposure"},
        {"kind": "case-crossover"},
    ],
)
def test_the_split_table_refits_elsewhere(keys):
    import statsmodels.api as sm

    design = design_of({"risk": (0, 14)}, **keys).written()
    result = surveillance.fit(design, frames(vaccinated(3, 40, days=120)))
    rows = result.split_table().astype({"stratum": "category"})
    terms = pd.get_dummies(rows.drop(columns=["days", "events"]), drop_first=True, dtype=float)
    peer = sm.GLM(rows.events, sm.add_constant(terms), sm.families.Poisson(), exposure=rows.days)
    assert peer.fit().params["x_risk"] == pytest.approx(result.estimates["x.risk"].log_ri, abs=1e-5)


@pytest.mark.long
def test_the_command_writes_the_split_table_and_spares_the_source(tmp_path):
    design = two_exposures()
    design["exposure"][0]["name"] = "=a"
    study = in_files(tmp_path, co_administered(), design)
    for name, read in (("rows.csv", pd.read_csv), ("rows.parquet", pd.read_parquet)):
        assert surveil("fit", study, "--split-table", tmp_path / name).status == 0
        rows = read(tmp_path / name)
        assert (rows.days.sum(), rows.events.sum(), len(rows)) == (5600, 56, 4 * 56)
    assert (tmp_path / "rows.csv").read_text().startswith("stratum,days,events,'=a,b\n")
    refused = surveil("fit", study, "--split-table", tmp_path / "Events.csv")
    assert (refused.status, "the source is read from there" in refused.err) == (2, True)


def test_age_groups_without_an_effect_leave_the_sample_size():
    plain = "sample-size", "--risk-days", 21, "--observation-days", 365, "--ri", 2.5
    grouped = surveil(*plain, "--age-group", "100:1:0.5", "--age-group", "265:1:0.25")
    assert grouped.out.startswith("143 events needed")
    assert "300 days in all" in surveil(*plain, "--age-group", "300:1:1").err
    assert "three numbers" in surveil(*plain, "--age-group", "365:1").err
