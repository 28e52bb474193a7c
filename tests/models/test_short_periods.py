"""Case-crossover and sequence symmetry."""

import math

import numpy as np
import pytest
from scipy import stats

import surveillance
from surveillance.models.sequence_symmetry import sequence_ratio
from tests.support.cohorts import fitted, frames, rows, vaccinated
from validation.published import design_of, records_of


def with_onsets(days_before, event_day=100):
    people = np.arange(len(days_before))
    onsets = rows([(p, event_day - lag) for p, lags in enumerate(days_before) for lag in lags])
    return records_of(people * 0 + 200, onsets, (people, people * 0 + event_day))


def test_one_control_period_gives_the_ratio_of_discordant_pairs():
    in_case, in_control = [[0], [14], [7], [3], [2, -5]], [[15], [29]]
    concordant = [[30], [-1], [], [1, 20]]
    design = design_of({"risk": (0, 14)}, kind="case-crossover")
    estimate = fitted(with_onsets(in_case + in_control + concordant), design).estimates["x.risk"]
    assert (estimate.ri, estimate.se) == pytest.approx((5 / 2, math.sqrt(1 / 5 + 1 / 2)))


@pytest.mark.parametrize(("event_day", "cases"), [(29, 0), (30, 1)])
def test_the_control_period_must_be_observed(event_day, cases):
    fit = fitted(with_onsets([[3]], event_day), design_of({"r": (0, 14)}, kind="case-crossover"))
    assert (fit.cases, fit.attrition["events_without_control_period"]) == (cases, 1 - cases)


def test_several_periods_and_windows_agree_with_conditional_logistic_regression():
    from statsmodels.discrete.conditional_models import ConditionalLogit

    records = vaccinated(6, 300)
    design = design_of(
        {"a": (0, 6), "b": (7, 14)}, kind="case-crossover", control_periods=3, period_days=20
    )
    lag = (records.events.day - records.exposures.start)[records.events.day - 74 >= 1]
    lags = (lag[:, None] - 20 * np.arange(4)).ravel()
    exposed = np.column_stack([(lags >= 0) & (lags <= 6), (lags >= 7) & (lags <= 14)]).astype(float)
    day = np.arange(len(lags))
    peer = ConditionalLogit(1 * (day % 4 == 0), exposed, groups=day // 4).fit(method="newton")
    found = fitted(records, design).estimates.values()
    assert [each.log_ri for each in found] == pytest.approx(peer.params, abs=1e-4)
    assert [each.se for each in found] == pytest.approx(peer.bse, abs=1e-3)


@pytest.mark.parametrize(("first", "mirror"), [(0, (-15, -1)), (1, (-14, -1))])
def test_sequence_ratio_against_counting_every_pair(first, mirror):
    rng = np.random.default_rng(8)
    # People 300 on are exposed and no cases; the first 100 have a second exposure and event.
    start, event = rng.integers(1, 100, 500), (1 + 119 * rng.random(300) ** 0.5).astype(int)
    records = records_of(
        np.full(500, 200),
        (np.r_[:500, :100], np.r_[start, start[:100] + 9]),
        (np.r_[:300, :100], np.r_[event, event[:100] + 9]),
    )
    design = design_of({"risk": (first, 14)}, kind="sequence-symmetry").written()
    found = surveillance.fit(design, frames(records)).to_dict()["estimates"]["x.risk"]

    def sides(lags):
        return [((lags >= low) & (lags <= high)).sum() for low, high in ((first, 14), mirror)]

    after, before = sides(event - start[:300])
    null_ratio = np.divide(*sides(event[:, None] - start))
    assert (found["events"], found["events_before"]) == (after, before)
    assert found["null_ratio"] == pytest.approx(null_ratio)
    assert found["ri"] == pytest.approx(after / before / null_ratio)
    share = np.array(stats.binomtest(after, after + before).proportion_ci())
    assert found["ci"] == pytest.approx(share / (1 - share) / null_ratio)


def test_the_interval_is_one_sided_without_pairs_on_one_side():
    odds = 0.025 ** (1 / 6) / (1 - 0.025 ** (1 / 6))
    assert (sequence_ratio(6, 0, 2).ri, sequence_ratio(0, 6, 2).ri) == (math.inf, 0)
    assert sequence_ratio(6, 0, 2).ci == pytest.approx((odds / 2, math.inf))
    assert sequence_ratio(0, 6, 2).ci == pytest.approx((0, 1 / odds / 2))
    assert math.isnan(sequence_ratio(0, 0, 2).ri)
