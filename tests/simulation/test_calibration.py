import json
import math
from datetime import date

import numpy as np
import pytest

from surveillance.cases.days import to_day
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.sequential.randomness import stream
from surveillance.simulation import boundaries
from surveillance.simulation.boundaries import boundaries_for, pool_for
from surveillance.simulation.population import Cohort, Effect, Outcome, Product, Scenario, generate
from surveillance.simulation.runs import step_runs
from surveillance.simulation.walks import Increments
from surveillance.sources.frames import FrameSource
from tests.simulation.examples import AGE_GROUPS, SCRI, SPRT, design, monitor

CUSUM = {"relative_incidence": 3, "false_alarm_years": 5}


@pytest.fixture(autouse=True)
def fewer_looks(monkeypatch):
    monkeypatch.setattr(boundaries, "_MOST_LOOKS", 40_000)


def scri_increments(events, shape):
    """Λ(log 3) under no effect, where each event is in the window with chance 1/3."""
    random = stream(7)
    totals = random.poisson(events, shape)
    return random.binomial(totals, 1 / 3) * math.log(3) - totals * math.log(5 / 3)


def test_the_chain_agrees_with_gamblers_ruin():
    walk = Increments(np.array([1.0, -1.0]), np.array([0.25, 0.75]))
    assert walk.signal_chance(-2.5, 3.5) == pytest.approx((3**3 - 1) / (3**7 - 1), rel=1e-6)
    assert walk.run_length(1.5) == pytest.approx(4 + 16, rel=1e-6)


def test_calibrated_boundaries_have_their_rates_under_the_real_step_rules():
    watched = monitor(SCRI, 12, sprt={**SPRT, "calibrate": True}, cusum=CUSUM)
    found = json.loads(json.dumps(boundaries_for(watched, [watched], read=None), allow_nan=False))
    sprt = step_runs("sprt", found["sprt"], scri_increments(12, (40_000, 20)))
    assert sprt.signalled.mean() == pytest.approx(0.05, abs=0.004)
    assert found["sprt"]["upper"] < math.log(0.9 / 0.05) - 0.5
    cusum = step_runs("cusum", found["cusum"], scri_increments(12, (4_000, 300)))
    assert cusum.decided_at.mean() / 4 == pytest.approx(5, rel=0.08)
    record = found["cusum"]["calibration"]
    assert record["achieved"] == pytest.approx(5, rel=0.08)
    assert (record["assumptions"]["events_per_interval"], record["seed"]) == (12, 1)


def test_a_boundary_clears_a_value_that_would_signal_too_often():
    # One event in the window scores log 1.8, and comes about every 60 looks: the target is 80.
    watched = monitor(SCRI, 0.05, cusum={**CUSUM, "false_alarm_years": 20})
    found = boundaries_for(watched, [watched], read=None)["cusum"]
    assert math.log(1.8) < found["upper"] < math.log(1.8) + 0.01
    assert found["calibration"]["achieved"] > 40


def history(ri, first_day=date(2010, 1, 1)):
    outcome = Outcome("E", [(1, 200), (2, 200)], effects=[Effect("V", (1, 21), ri)])
    cohort, product = Cohort(20_000, (1, 2)), Product("V", 0.9, (1.05, 1.5))
    scenario = Scenario(first_day, date(2019, 12, 31), [cohort], [product], [outcome])
    return FrameSource(generate(scenario, 1).as_of(date(2019, 12, 31))).read


def test_history_gives_the_event_rate_without_the_effect_that_it_holds():
    events = (
        np.sum(history(ri=1)(Request(("E",), ("V",))).events.day >= to_day(date(2015, 1, 1))) / 20
    )
    pool = pool_for(monitor(design(**AGE_GROUPS)), history(ri=6))
    assert pool.events_per_look == pytest.approx(events, rel=0.03)
    assert pool.expected_in_window == pytest.approx(events * 0.9 * 21 / 365, rel=0.15)
    assert pool.basis["last_day"] == "2019-12-31"
    scri = pool_for(monitor(SCRI, interval="1 week"), history(ri=6))
    assert scri.events_per_look == pytest.approx(events / 13 * 0.9 * 63 / 365, rel=0.2)


def test_a_history_shorter_than_five_years_is_not_diluted():
    read = history(1, first_day=date(2018, 11, 15))
    events = len(read(Request(("E",), ("V",))).events) * 91 / 412
    pool = pool_for(monitor(design(season="month")), read)
    assert pool.events_per_look == pytest.approx(events, rel=0.02)


def test_without_history_or_assumptions_the_error_says_what_to_state():
    watched = monitor(design(), cusum=CUSUM, start="2005-01-01")
    with pytest.raises(InputError, match=r"events_per_interval and coverage in \[monitor.assum"):
        boundaries_for(watched, [watched], history(1))


def test_assumptions_are_protocol_only_where_a_boundary_rests_on_them():
    assert monitor(SCRI, 5).protocol() == monitor(SCRI).protocol()
    changes = monitor(SCRI, 6, cusum=CUSUM).changes_from(monitor(SCRI, 5, cusum=CUSUM))
    assert changes == ["assumptions.events_per_interval was 5.0, now 6.0"]


def members(count, **keys):
    family = {"name": "f", "size": 4}
    return [monitor(SCRI, 12, name=f"m{k}", family=family, **keys) for k in range(count)]


def test_a_family_shares_its_rate_however_many_have_joined():
    tests = {"sprt": SPRT, "cusum": CUSUM, "maxsprt": {"alpha": 0.04, "max_events": 50}}
    family = members(4, **tests)
    found = boundaries_for(family[0], family, read=None)
    assert found == boundaries_for(family[0], family[:1], read=None)
    assert found["sprt"]["upper"] == pytest.approx(math.log(0.9 / 0.0125))
    assert (found["maxsprt"]["alpha"], found["cusum"]["calibration"]["target"]) == (0.01, 20)


def test_a_family_refuses_one_monitor_or_version_too_many_and_a_rate_of_its_own():
    family = members(5)
    with pytest.raises(InputError, match="size 4, but has 5 monitors"):
        boundaries_for(family[4], family, read=None)
    with pytest.raises(InputError, match="counting earlier versions"):
        boundaries_for(family[0].model_copy(update={"version": 2}), family[:4], read=None)
    (laxer,) = members(1, sprt={**SPRT, "alpha": 0.1})
    with pytest.raises(InputError, match=r"sprt.alpha = 0.1 and 'm1' has 0.05"):
        boundaries_for(laxer, family[1:3], read=None)
