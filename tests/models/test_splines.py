import math

import numpy as np
import pytest

from surveillance.cases.cleaning import clean
from surveillance.cases.splitting import split
from surveillance.models.standard import tabulate_series
from surveillance.sequential.evidence import Evidence
from tests.support.cohorts import fitted, vaccinated
from validation.published import TODAY, design_of

RISK = {"risk": (0, 14)}
DAYS = np.arange(1, 366)
WINTER_PEAK = np.exp(1.5 * np.cos(2 * np.pi * (DAYS - 30) / 365))
ALL = {"age_spline_df": 5, "season_spline_df": 4, "calendar_spline_df": 3}


@pytest.fixture(scope="module")
def confounded():
    def in_winter(rng, cases):
        return rng.integers(5, 60, cases)

    return vaccinated(1, 3000, 365, ri=2, by_day=WINTER_PEAK, exposure_day=in_winter)


@pytest.mark.parametrize("key", ["age_spline_df", "season_spline_df", "calendar_spline_df"])
def test_a_spline_removes_confounding_by_time(confounded, key):
    assert fitted(confounded, design_of(RISK)).estimates["x.risk"].ci[0] > 4
    estimate = fitted(confounded, design_of(RISK, **{key: 7})).estimates["x.risk"]
    assert abs(estimate.log_ri - math.log(2)) < 2.5 * estimate.se


def test_the_age_curve_follows_the_true_one(confounded):
    curve = fitted(confounded, design_of(RISK, age_spline_df=7)).age_curve
    truth = np.interp(curve.age_days, DAYS, WINTER_PEAK)
    error = np.log(curve.value) - np.log(truth)
    assert np.abs(error - np.median(error)).mean() < 0.1


def test_the_curve_of_age_groups_is_their_rate_ratio():
    records = vaccinated(2, 400)
    curve = fitted(records, design_of({"never": (900, 901)}, age_cuts_days=[51, 500])).age_curve
    young = (records.events.day <= 50).sum()
    assert curve.age_days == (1, 51, 201)
    assert curve.value == pytest.approx((young / 50 / ((400 - young) / 150), 1, 1))


def test_splines_lose_no_day():
    design = design_of(RISK, **ALL)
    segments = split(clean(vaccinated(3, 50, 900, births=4000), design, TODAY), design)
    days = segments.end - segments.start + 1
    assert days.min() > 0
    assert (np.bincount(segments.person, days) == 900).all()


@pytest.mark.parametrize("cases", [0, 1, 2, 5, 12, 40])
@pytest.mark.parametrize(("days", "births"), [(2, 1), (30, 300), (180, 20_000)])
def test_a_look_with_few_events_has_a_finite_increment(cases, days, births):
    design = design_of(RISK, **ALL)
    series = clean(vaccinated(cases, cases, days, births=births), design, TODAY)
    increment = Evidence(tabulate_series(series, design).table, "x.risk").log_ratio(math.log(2))
    assert abs(increment) <= cases * math.log(2) + 1e-6


def test_a_simplified_spline_is_reported():
    fit = fitted(vaccinated(1, 12), design_of(RISK, age_spline_df=6))
    assert "age_spline_df = 6; 2 was used" in fit.notes[-1]
