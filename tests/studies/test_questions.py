"""Subgroups, comparisons, attributable events and the ratio of two outcomes."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surveillance
from surveillance.errors import InputError
from tests.cases import people
from tests.support.cohorts import fitted, frames, vaccinated
from validation.published import design_of

RISK = {"risk": (0, 14)}
SEX = np.tile(["F", "M", "F", "M", None], 80)


def fixed_day(rng, cases):
    return np.full(cases, 50)


@pytest.fixture(scope="module")
def tables():
    return frames(vaccinated(1, 400, exposure_day=fixed_day), sex=SEX)


def fit(tables, windows=RISK, **keys):
    return surveillance.fit(design_of(windows, **keys).written(), tables)


def lags(tables):
    return (tables["events"].event_date - tables["exposures"].start_date).dt.days


@pytest.mark.parametrize("keys", [{}, {"model": "event-dependent-exposure"}])
def test_without_shared_terms_a_modifier_equals_separate_subgroups(tables, keys):
    modified = fit(tables, effect_modifier="sex", **keys).estimates
    assert set(modified) == {"x.risk", "x.risk[sex=F]", "x.risk[sex=M]", "x.risk[no sex]"}
    assert modified["x.risk"] == fit(tables, **keys).estimates["x.risk"]
    for sex in "FM":
        alone = fit(tables, subgroup={"sex": sex}, **keys)
        assert alone.attrition["events_outside_subgroup"] == 240
        assert modified[f"x.risk[sex={sex}]"].ci == pytest.approx(
            alone.estimates["x.risk"].ci, 1e-5
        )


def test_modification_is_the_g_test_of_a_two_by_two_table(tables):
    counts = pd.crosstab(SEX, lags(tables).between(0, 14))
    peer = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood")
    (test,) = fit(tables, effect_modifier="sex").comparisons
    assert (test.statistic, test.df, test.p) == pytest.approx((peer.statistic, 1, peer.pvalue))


def test_windows_are_compared_by_their_days(tables):
    counts = np.array([lags(tables).between(*days).sum() for days in ((0, 9), (10, 39))])
    peer = stats.power_divergence(counts, counts.sum() * np.array([0.25, 0.75]), lambda_=0)
    (test,) = fit(tables, {"a": (0, 9), "b": (10, 39)}, compare=[["x.a", "x.b"]]).comparisons
    assert (test.statistic, test.p) == pytest.approx((peer.statistic, peer.pvalue))


def test_the_semiparametric_test_is_close_to_the_standard_one_without_an_age_effect():
    records, design = (
        vaccinated(2, 500),
        design_of({"a": (0, 14), "b": (15, 40)}, compare=[["x.a", "x.b"]]),
    )
    free, standard = (
        fitted(records, design.variant(model=model)).comparisons[0].statistic
        for model in ("semiparametric", None)
    )
    assert free == pytest.approx(standard, rel=0.15)


def test_a_window_that_nobody_reaches_is_not_tested(tables):
    result = fit(tables, RISK | {"far": (900, 910)}, compare=[["x.risk", "x.far"]])
    assert not result.comparisons
    assert "No test compares x.risk, x.far" in result.notes[-1]


def test_attributable_events_are_observed_minus_expected(tables):
    observed = lags(tables).between(0, 14).sum()
    excess = observed - (400 - observed) * 15 / 185
    found = fit(tables).attributable["x.risk"]
    assert (found["events"], found["fraction"]) == pytest.approx((excess, excess / observed))
    assert found["events_ci"][0] < excess < found["events_ci"][1] < observed


def test_ratio_of_two_outcomes(tables):
    events = tables["events"].assign(code=np.tile(["Y", "Z"], 200))
    both = tables | {"events": events}
    first, second = (fit(both, outcome=code).estimates["x.risk"] for code in "YZ")
    result = fit(both, second_outcome="Z")
    ratio = result.to_dict()["outcome_ratios"]["x.risk"]
    assert ratio["ratio"] == pytest.approx(first.ri / second.ri)
    assert ratio["se"] == pytest.approx(math.sqrt(first.se**2 + second.se**2))
    assert "First outcome against the second" in repr(result)


def test_an_attribute_that_the_source_lacks(tables):
    with pytest.raises(InputError, match="region"):
        fit(tables, effect_modifier="region")


@pytest.mark.parametrize(
    "keys",
    [
        {"effect_modifier": {"age_cuts_years": [40]}},
        {"effect_modifier": "age", "age_cuts_years": [40]},
    ],
)
def test_age_bands_have_their_own_estimates(keys):
    def cases(birth, inside, outside):
        return [
            people.person([on], exposures=[(0,)], birth=birth)
            for on in [5] * inside + [50] * outside
        ]

    tables = people.frames(cases(-10_000, 4, 9) + cases(-20_000, 1, 9))
    estimates = surveillance.fit(people.design_of(**keys), tables).estimates
    assert estimates["a.w0[age=under 40 years]"].ri == pytest.approx(4)
    assert estimates["a.w0[age=40 years and over]"].ri == pytest.approx(1)
