import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from surveillance.cases.days import MISSING
from surveillance.cases.records import Periods
from surveillance.cases.segments import Segments
from surveillance.models import mixtures
from surveillance.models.censored_observation import weigh
from surveillance.models.mixtures import FAMILIES, Mixture
from surveillance.studies.bootstrap import percentile_limits
from tests.support.cohorts import fitted, rows, vaccinated
from validation.published import design_of, first_days, records_of

RISK = {"risk": (0, 14)}
CENSORED = design_of(RISK, model="event-dependent-exposure")


def two_doses(cases, censored=True):
    rng, people = np.random.default_rng(3), np.arange(cases)
    doses = rng.integers(10, 50, (cases, 1)) + np.array([0, 40])
    lag = np.arange(1, 151) - doses[:, :, None]
    event = first_days(rng, 1e-9 * np.where(((lag >= 0) & (lag <= 14)).any(axis=1), 3, 1))
    person, dose = np.nonzero((doses <= event[:, None]) | (not censored))
    return records_of(np.full(cases, 150), (person, doses[person, dose]), (people, event))


def test_doses_withheld_after_the_event_bias_only_the_standard_model():
    records = two_doses(4000)
    adapted = fitted(records, CENSORED).estimates["x.risk"]
    assert abs(adapted.log_ri - math.log(3)) < 2.5 * adapted.se
    assert fitted(records, design_of(RISK)).estimates["x.risk"].ci[0] > 3.3


def test_exposures_after_the_event_are_ignored():
    assert (
        fitted(two_doses(200), CENSORED).estimates
        == fitted(two_doses(200, False), CENSORED).estimates
    )


def test_one_dose_gives_the_post_exposure_estimate():
    records = vaccinated(2, 300)
    after = fitted(records, design_of(RISK, observe_from="exposure")).estimates["x.risk"]
    adapted = fitted(records, CENSORED).estimates["x.risk"]
    assert (adapted.events, adapted.log_ri) == pytest.approx((after.events, after.log_ri), abs=1e-5)


def test_a_death_does_not_shorten_the_planned_observation():
    records = two_doses(200)
    dead = replace(records, persons=replace(records.persons, death=records.events.day))
    planned = CENSORED.variant(max_age_days=150)
    assert fitted(dead, planned).estimates == fitted(records, planned).estimates


def test_observation_that_runs_to_today_is_pointed_out():
    death = np.array([30, MISSING])
    records = records_of(np.array([30, 90]), rows([(0, 20)]), rows([(0, 25), (1, 9)]), death=death)
    assert "until 2020-01-01" in fitted(records, design_of(RISK, observe_past_death=True)).notes[0]


@pytest.mark.parametrize(("event_days", "ri"), [((40, 90), 0), ((12, 65), math.inf)])
def test_roots_at_infinity(event_days, ri):
    records = records_of(
        np.full(2, 100), rows([(0, 10), (1, 60)]), (np.arange(2), np.array(event_days))
    )
    assert fitted(records, CENSORED).estimates["x.risk"].ri == ri


def test_doses_are_compared_by_a_wald_test():
    exposure = CENSORED.written()["exposure"][0] | {"by_dose": True}
    fit = fitted(two_doses(600), CENSORED.variant(exposure=[exposure]))
    (test,) = fit.comparisons
    assert (test.test, test.df, test.estimates) == ("wald", 1, ("x.risk.dose1", "x.risk.dose2"))
    assert test.p > 0.01


class Backwards:
    def map(self, function, tasks, label):
        return [function(task) for task in reversed(tasks)][::-1]


def test_bootstrap_agrees_with_the_sandwich_in_any_order_of_work():
    records, design = two_doses(300), CENSORED.variant(bootstrap={"replicates": 100, "seed": 4})
    estimate = fitted(records, design).estimates["x.risk"]
    assert estimate.bootstrap_ci == pytest.approx(estimate.ci, rel=0.15)
    assert fitted(records, design, workers=Backwards()).estimates["x.risk"] == estimate


def test_failed_replicates_widen_the_bootstrap_interval():
    values = np.linspace(-1, 1, 199)
    assert percentile_limits(values) == pytest.approx(np.exp(values[[4, -5]]))
    assert percentile_limits(np.append(values, [np.nan] * 9)) == (0, math.inf)


def test_without_deaths_the_weighted_model_is_the_standard_one():
    records = vaccinated(4, 100)
    weighted = fitted(records, design_of(RISK, model="event-dependent-observation"))
    assert weighted.estimates == fitted(records, design_of(RISK)).estimates
    assert "standard model" in weighted.notes[0]


def one_case(first_day, last_day):
    return Segments.whole(Periods(*np.array([[0], [first_day], [last_day]])))


def test_constant_weights_give_whole_days():
    no_hazard = Mixture(FAMILIES[1], np.array([30.0, 0, 30, 0]), 0)
    segments, weights = weigh(
        one_case(5, 90), no_hazard, np.array([0]), np.array([90]), np.array([False])
    )
    days = segments.end - segments.start + 1
    assert days.sum() == 86
    assert weights / weights.max() == pytest.approx(days / days.max())


@pytest.mark.parametrize("days_each", [1000, 5])
@pytest.mark.parametrize("died", [True, False])
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_weights_are_integrals_of_scipys_distributions(family, died, days_each):
    scale, shape = (75, 8) if family.of == "age" else (3, 0.6)
    weibull = family.distribution == "Weibull"
    law, size = (stats.weibull_min, scale) if weibull else (stats.gamma, scale / shape)
    contribution, end = law.pdf if died else law.sf, 25_000

    def weight(days_before):
        interval, age = days_before / 365.25, (end - days_before) / 365.25
        other = contribution(interval, shape, scale=size)
        if family.of == "age":
            other = contribution(age + interval, shape, scale=size) / law.sf(age, shape, scale=size)
        return 0.25 * math.exp(-interval / 0.05) / (0.05 if died else 1) + 0.75 * other

    mixture = Mixture(family, np.log([0.05, 1 / 3, scale, shape]), 0)
    starts = np.arange(end - 999, end, days_each)
    pieces = Segments.whole(Periods(0 * starts, starts, starts + days_each - 1))
    segments, weights = weigh(pieces, mixture, np.array([0]), np.array([end]), np.array([died]))
    some = [0, 5, -1, *np.flatnonzero(segments.end == end - 40)]
    exact = np.array(
        [
            integrate.quad(weight, end - segments.end[i], end - segments.start[i] + 1)[0]
            for i in some
        ]
    )
    assert weights[some] / weights[0] == pytest.approx(exact / exact[0], rel=1e-5)


@pytest.mark.parametrize("shape", [0.05, 1.4, 42, 148])
def test_the_gamma_tail_of_many_values_is_scipys(shape):
    x = shape * np.geomspace(0.01, 3, 20_000)
    exact = stats.gamma.logsf(x, shape)
    assert mixtures._log_gamma_tail(shape, x) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("family", mixtures.FAMILIES)
def test_a_mixture_started_on_a_sample_reaches_the_maximum_of_all_cases(monkeypatch, family):
    random, cases = np.random.default_rng(1), 1_500
    age = random.uniform(40, 90, cases)
    caused = random.random(cases) < 0.1
    death = random.exponential(np.where(caused, 0.03, np.exp((100 - age) / 12)))
    end = random.uniform(0.1, 3, cases)
    task = family, mixtures.Endings(age, np.minimum(death, end) + 0.002, death < end)
    whole = mixtures.fit_mixture(task)
    monkeypatch.setattr(mixtures, "_WORTH_SAMPLING", 1_000)
    monkeypatch.setattr(mixtures, "_SAMPLED", 150)
    assert mixtures.fit_mixture(task).log_likelihood == pytest.approx(
        whole.log_likelihood, abs=1e-4
    )
