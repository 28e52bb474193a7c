import itertools
import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

from surveillance.api.planning import binomial_maxsprt
from surveillance.cases.frozen import freeze, thaw
from surveillance.errors import InputError
from surveillance.protocol.sequential_tests import MaxSprt
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.maxsprt import Counts, Spending, maxsprt_boundaries
from surveillance.sequential.null_counts import null_counts_of, poisson_binomial
from surveillance.sequential.randomness import stream
from surveillance.sequential.running_tests import RunningTests
from tests.simulation.examples import (
    AGE_GROUPS,
    SCRI,
    binomial_look,
    design,
    look_of,
    monitor,
    simulated_looks,
)


def rule(alpha=0.05, max_events=1000, min_events=1, spending=1.0):
    test = MaxSprt(alpha=0.05, max_events=max_events, min_events=min_events, spending=spending)
    return {"maxsprt": maxsprt_boundaries(test, alpha, seed=1)}


def steps_of(boundaries, looks):
    series = RunningTests(boundaries)
    return [steps["maxsprt"] for steps in map(series.advance, looks) if steps]


def test_flat_boundaries_match_the_manual_of_r_sequential():
    grouped = binomial_maxsprt([5] * 5, 3.5, alpha=0.05)
    assert (grouped.critical_value, round(grouped.type_i_error, 8)) == (1.9852, 0.04775995)
    assert binomial_maxsprt([10, 10, 15, 15], 3.5, alpha=0.05).critical_value == 1.99202
    singly = binomial_maxsprt([1] * 25, 2, alpha=0.01, relative_incidence=5)
    assert (singly.critical_value, round(singly.type_i_error, 9)) == (4.59581, 0.009755004)
    assert round(singly.power, 7) == 0.8855869
    given = binomial_maxsprt([1] * 30, 1, critical_value=2)
    assert (round(given.power, 6), round(given.events_to_signal, 4)) == (0.658732, 10.7893)


def test_a_flat_boundary_that_nothing_can_reach_has_no_power():
    result = binomial_maxsprt([2], 1, alpha=0.05)
    assert (result.type_i_error, result.power, result.expected_events) == (0, 0, 2)
    with pytest.raises(InputError, match="either alpha or critical_value"):
        binomial_maxsprt([2], 1)


def test_poisson_binomial_of_many_events_is_binomial():
    wanted = stats.binom.pmf(np.arange(701), 700, 0.3)
    assert poisson_binomial(np.full(700, 0.3)) == pytest.approx(wanted, abs=1e-13)


def test_every_path_through_the_real_series_adds_up_to_the_alpha_spent():
    sizes, z, boundaries = (4, 0, 3, 4), 3.0, rule(max_events=11)
    signalled = np.zeros(len(sizes))
    for counts in itertools.product(*(range(size + 1) for size in sizes)):
        steps = steps_of(boundaries, map(binomial_look, sizes, counts, itertools.repeat(z)))
        for step in steps:
            reached = step.upper is not None and step.statistic >= step.upper
            assert reached == (step.decision == "signal")
        assert steps[-1].decision != "continue"
        if steps[-1].decision == "signal":
            signalled[len(steps) - 1] += stats.binom.pmf(counts, sizes, 1 / (1 + z)).prod()
    spending = Spending(boundaries["maxsprt"])
    for size, total in zip(sizes, np.cumsum(signalled), strict=True):
        spending.decide(Counts(size), poisson_binomial(np.full(size, 1 / (1 + z))))
        assert total == pytest.approx(spending.spent)
        assert total <= 0.05 * spending.counts.events / 11
    assert signalled.sum() > 0.03


@pytest.mark.parametrize(("alpha", "decision"), [(1 / 32, "signal"), (0.03124, "no_signal")])
def test_a_tail_equal_to_the_allowance_is_spent(alpha, decision):
    (step,) = steps_of(rule(alpha, max_events=5), [binomial_look(5, 5, 1.0)])
    assert step.decision == decision
    assert step.statistic == pytest.approx(5 * math.log(2), abs=1e-7)
    assert step.upper == (step.statistic if decision == "signal" else None)


def test_min_events_counts_events_in_the_window():
    looks = [binomial_look(2, 2, 500.0), binomial_look(4, 0, 500.0), binomial_look(1, 1, 500.0)]
    assert [step.decision for step in steps_of(rule(max_events=20), looks)] == ["signal"]
    later = steps_of(rule(max_events=20, min_events=3), looks)
    assert [step.decision for step in later] == ["continue", "continue", "signal"]
    assert later[0].upper is None


def test_events_that_say_nothing_still_end_the_test():
    (step,) = steps_of(rule(max_events=2), [look_of([[9, 0], [9, 0]], [0, 0])])
    assert (step.statistic, step.upper, step.decision) == (0, None, "no_signal")


@pytest.mark.parametrize("seed", range(4))
def test_simulated_counts_match_enumeration_given_the_age_totals(seed):
    random = stream(seed)
    days = random.randint(1, 30, (6, 6)) * (random.random_sample((6, 6)) < [1, 0.5] * 3)
    days[:2, 4:] = days[4:, :2] = 0
    cells = np.array([0, 2, 0, 4, 2, 4])
    exact = np.zeros(7)
    for placed in itertools.product(*map(np.flatnonzero, days)):
        if sorted(cell // 2 for cell in placed) == sorted(cells // 2):
            exact[sum(cell % 2 for cell in placed)] += days[range(6), placed].prod()
    found = null_counts_of(look_of(days, cells), stream(1), 20_000)
    assert np.pad(found, (0, 7 - len(found))) == pytest.approx(exact / exact.sum(), abs=0.006)


def test_two_cases_who_can_only_swap_ages_have_the_conditional_variance():
    # Redrawing both events from the fitted null and refitting would give only half of it.
    found = null_counts_of(look_of([[0, 5, 5, 0], [5, 0, 0, 5]], [1, 3]), stream(1), 20_000)
    assert found == pytest.approx([0.5, 0, 0.5], abs=0.015)


def test_the_statistic_is_the_maximum_of_the_summed_profiles():
    looks = simulated_looks(monitor(design(**AGE_GROUPS), events=25), 3, ri=2.5)
    best = optimize.minimize_scalar(
        lambda b: -sum(look.log_ratio(b) for look in looks), bounds=(0, 8), options={"xatol": 1e-7}
    )
    steps = steps_of(rule(alpha=0.01, max_events=10**5, spending=3), looks)
    assert steps[-1].statistic == pytest.approx(-best.fun, abs=1e-6)
    assert sum(step.increment for step in steps) == pytest.approx(steps[-1].statistic)
    assert -best.fun > 0.5


@pytest.mark.parametrize("written", [SCRI, design(**AGE_GROUPS), design(age_spline_df=3)])
def test_a_series_resumed_from_frozen_looks_takes_identical_steps(written):
    looks, boundaries = simulated_looks(monitor(written, events=30), 4), rule(0.05, 200)
    unbroken = steps_of(boundaries, looks)
    assert len(unbroken) == 4
    assert any(step.upper for step in unbroken)
    thawed = [Evidence(thaw(freeze(look.table)), "v.risk") for look in looks]
    thawed[-1].curve()  # the daemon asks for this first, and `verify` need not
    stored = json.loads(json.dumps(boundaries))
    for taken in (1, 3):
        resumed = RunningTests(stored, {"maxsprt": unbroken[taken - 1]}, lambda n=taken: thawed[:n])
        assert resumed.advance(thawed[taken]) == {"maxsprt": unbroken[taken]}


def test_stored_seeds_keep_their_meaning():
    """A snapshot of our own output. If it changes, `verify` fails on stores that already exist."""
    days = [
        [20, 10, 30, 0, 0, 0],
        [30, 0, 15, 15, 9, 0],
        [0, 0, 10, 20, 30, 0],
        [5, 0, 9, 0, 9, 21],
    ]
    found = null_counts_of(look_of(days, [0, 2, 4, 2]), stream(1, 1), 400)
    assert found == pytest.approx(
        [0.2205277778, 0.3253472222, 0.3266666667, 0.1015972222, 0.0258611111], abs=1e-9
    )


def test_a_look_of_thousands_of_events_finds_a_small_effect():
    (look,) = simulated_looks(monitor(design(**AGE_GROUPS), events=4000), 1, ri=1.4)
    (step,) = steps_of(rule(max_events=3000), [look])
    assert step.decision == "signal"
    assert step.upper == pytest.approx(stats.norm.isf(0.05) ** 2 / 2, abs=0.3)
