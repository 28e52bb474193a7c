from dataclasses import replace

import numpy as np
import pytest

import surveillance
from surveillance.cases.cleaning import clean
from surveillance.cases.event_ages import range_cover, tree_leaves
from surveillance.cases.records import Periods
from surveillance.models.standard import fit_standard
from tests.support.cohorts import fitted, frames, rows, vaccinated
from validation.published import TODAY, design_of, records_of

WINDOWS = {"early": (0, 4), "late": (5, 14)}


def numbers(estimate):
    return [estimate.events, estimate.log_ri, estimate.se, *estimate.profile_ci]


@pytest.mark.parametrize("size", [1, 2, 7, 16, 37])
def test_tree_nodes_cover_each_range_exactly(size):
    first, stop = np.triu_indices(size + 1)
    items = np.arange(size)
    covered = (range_cover(first, stop, size) @ tree_leaves(size)).toarray()
    assert (covered == ((items >= first[:, None]) & (items < stop[:, None]))).all()


@pytest.mark.parametrize(
    ("cases", "births", "windows", "keys"),
    [
        (1, 1, WINDOWS, {}),
        (3, 1, WINDOWS, {}),
        (6, 200, WINDOWS, {}),
        (25, 900, WINDOWS, {}),
        (60, 30, WINDOWS, {"season": "month"}),
        (40, 50, {"ever": (0, "forever")}, {}),
        (4, 1, {"ever": (0, "forever")}, {}),
        (60, 20, {"risk": (0, 14), "control": (20, 40)}, {"kind": "scri"}),
    ],
)
def test_structured_solver_equals_a_row_per_case_and_age(cases, births, windows, keys):
    design = design_of(windows, model="semiparametric", **keys)
    records = vaccinated(cases, cases, days=70, births=births)
    expanded = fit_standard(clean(records, design, TODAY), design).estimates
    for name, estimate in fitted(records, design).estimates.items():
        assert numbers(estimate) == pytest.approx(numbers(expanded[name]), rel=1e-4, nan_ok=True)


def test_gaps_in_observation_and_repeat_events():
    rng, people = np.random.default_rng(5), np.arange(30)
    twice = np.repeat(people, 2)
    events = twice, np.tile([0, 60], 30) + rng.integers(1, 41, 60)
    records = records_of(
        np.full(30, 100), (people, rng.integers(1, 99, 30)), events, -rng.integers(90, size=30)
    )
    records = replace(records, periods=Periods(twice, np.tile([1, 61], 30), np.tile([40, 100], 30)))
    design = design_of(WINDOWS, model="semiparametric")
    expanded = fit_standard(clean(records, design, TODAY), design).estimates["x.late"]
    assert numbers(fitted(records, design).estimates["x.late"]) == pytest.approx(
        numbers(expanded), rel=1e-4
    )


def test_an_endless_window_at_one_age_is_not_estimable():
    people = np.arange(4)
    records = records_of(np.full(4, 50), (people, np.full(4, 20)), (people, 10 * people + 5))
    fit = fitted(records, design_of({"ever": (0, "forever")}, model="semiparametric"))
    assert np.isnan(fit.estimates["x.ever"].log_ri)
    assert "cannot be estimated" in fit.notes[0]


def test_a_window_without_events_has_a_finite_upper_limit():
    events = rows([(0, 30), (1, 12), (2, 40)])
    records = records_of(np.full(3, 50), rows([(0, 10), (1, 28), (2, 5)]), events)
    estimate = fitted(records, design_of({"w": (0, 4)}, model="semiparametric")).estimates["x.w"]
    assert estimate.ri == 0
    assert 0 == estimate.profile_ci[0] < estimate.profile_ci[1] < 100


@pytest.mark.long
def test_a_look_pools_more_ages_than_it_can_hold():
    records = vaccinated(1, 1300, days=1500, births=9000)
    design = design_of({"risk": (0, 14)}, model="semiparametric")
    exact = fitted(records, design).estimates["x.risk"]
    assert 1.5 < exact.profile_ci[0] < 3 < exact.profile_ci[1] < 6
    look = fit_standard(clean(records, design, TODAY), design, profiled=False)
    assert look.attrition["ages_pooled"] > 1000
    pooled = look.estimates["x.risk"]
    assert pooled.events == exact.events
    assert (pooled.log_ri, pooled.se) == pytest.approx((exact.log_ri, exact.se), abs=0.01)


@pytest.mark.long
def test_a_monitor_of_adults_takes_its_look():
    design = design_of({"risk": (0, 14)}, model="semiparametric").written()
    monitor = {"name": "m", "start": "1970-01-01", "interval": "1 year", "window": "x.risk"}
    monitor |= {"sprt": {"relative_incidence": 3, "alpha": 0.01, "beta": 0.01}, "design": design}
    tables = frames(vaccinated(1, 1500, days=364, births=20_000))
    (look,) = surveillance.run_monitor(monitor, tables, as_of="1971-03-01").to_dict("records")
    assert (look["events"], look["sprt_decision"]) == (1500, "signal")
