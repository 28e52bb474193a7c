"""Cumulative looks, their boundary, late records and systematic error, without a store."""

import json
import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from surveillance.cases.days import to_day
from surveillance.errors import InputError
from surveillance.likelihood.curve import KNOTS, Curve
from surveillance.protocol.delay import Delay
from surveillance.sequential.arrivals import Arrivals, completeness
from surveillance.sequential.look import request_for
from surveillance.sequential.null_distribution import NullDistribution
from surveillance.sequential.randomness import stream
from surveillance.sequential.replay import Past, Replay
from surveillance.sequential.score_maxsprt import Likelihoods, ScoreMaxSprt
from surveillance.sequential.score_spending import ScoreSpending
from surveillance.simulation.boundaries import boundaries_from
from surveillance.studies.fitting import fit_study
from tests.simulation.examples import binomial_look
from validation.campaign import monitor, results_of
from validation.campaign_world import CONTROLS, World

AT = np.array(KNOTS)
SPRT = {"relative_incidence": 2, "alpha": 1e-9, "beta": 1e-9}
CUSUM = {"relative_incidence": 3, "threshold": 2}
CALIBRATED = {
    "maxsprt": {"systematic_error": True},
    "negative_controls": [str(code + 1) for code in range(CONTROLS)],
}


def binomial_curve(count, events, share):
    chance = share * np.exp(AT) / (1 + share * np.expm1(AT))
    value = count * AT - events * np.log1p(share * np.expm1(AT))
    return Curve(np.column_stack([value, count - events * chance, -events * chance * (1 - chance)]))


def looks_of(watched, world, count, past=None, first=1):
    intervals = [watched.calendar.interval(number) for number in range(first, count + 1)]
    records, arrived = world.draw(stream(5), watched.allows_for_bias)
    replay = Replay(watched, boundaries_from(watched, None), past)
    for interval in intervals:
        known = replace(records, events=records.events.take(arrived <= to_day(interval.due)))
        yield from replay.from_records(known, [interval], interval.due)


@pytest.mark.parametrize("kind", ["sccs", "scri"])
def test_a_look_is_one_study_of_the_days_and_exposures_so_far(kind):
    pre, ages = ({"name": "pre", "from": -14, "to": -1},), {"age_cuts_years": [50]}
    watched = monitor(kind, interval="5 weeks", windows=pre, design=ages, sprt=SPRT, cusum=CUSUM)
    world = World(ri=1.5)
    taken = list(looks_of(watched, world, 4))
    (look, result), (_, before) = taken[-1], taken[-2]
    assert look.interval.due == look.interval.end + timedelta(1)

    records, _ = world.draw(stream(5), False)
    begun = records.exposures.take(records.exposures.start <= to_day(look.interval.end))
    design = watched.design.variant(study_start=watched.first_day, study_end=look.interval.end)
    fit = fit_study(replace(records, exposures=begun), design, look.interval.end, None)
    estimate = fit.estimates["v.risk"]
    assert (look.cases, result.figures["events_in_window"]) == (fit.cases, estimate.events)
    assert result.figures["ri"] == pytest.approx(estimate.ri, rel=2e-3)
    assert result.steps["sprt"].statistic == pytest.approx(look.evidence.log_ratio(math.log(2)))
    change = look.evidence.log_ratio(math.log(3)) - before.evidence.log_ratio(math.log(3))
    assert result.steps["cusum"].increment == pytest.approx(change)
    peak = look.evidence.log_ratio(estimate.log_ri)
    assert look.evidence.highest_log_ratio(4.0) == pytest.approx(peak, abs=1e-7) and peak > 0


@pytest.mark.parametrize(
    "keys",
    [
        {"sprt": SPRT, "cusum": CUSUM, "delay": {"learn": True}, "design": {"season": "quarter"}},
        CALIBRATED,
        {**CALIBRATED, "kind": "scri", "looks": "interval"},
    ],
)
def test_a_resumed_run_and_a_run_on_frozen_looks_equal_an_unbroken_one(keys):
    watched, world = monitor(interval="3 weeks", **keys), World(late_days=14)
    taken = list(looks_of(watched, world, 6))
    notes = [json.loads(json.dumps(result.notes)) for _, result in taken]
    frozen, last = [look.frozen() for look, _ in taken], taken[3][1]
    past = Past(last.steps, last.pooled, notes[3], lambda: frozen[:4], lambda: notes[:4])
    resumed = [result for _, result in looks_of(watched, world, 6, past, first=5)]
    replay = Replay(watched, boundaries_from(watched, None))
    thawed = [replay.from_frozen(*pair) for pair in zip(frozen, notes, strict=True)]
    assert "barrier" in notes[3]
    for again in (resumed, thawed[4:]):
        for (_, wanted), found in zip(taken[4:], again, strict=True):
            assert (found.steps, found.notes) == (wanted.steps, wanted.notes)
            assert found.adjusted_estimate == wanted.adjusted_estimate


@pytest.mark.parametrize(("events", "share"), [(12, 0.5), (400, 0.02), (40, 0.8)])
def test_the_law_of_the_count_is_near_the_exact_one(events, share):
    biases = np.array([0, 0.4])
    law = NullDistribution(binomial_curve(5, events, share), 5, biases)
    exact = stats.binom(events, share * np.exp(biases) / (1 + share * np.expm1(biases)))
    count = stats.binom.isf(0.02, events, share)
    mid_p = exact.sf(count) + exact.pmf(count) / 2
    assert law.deviates(count) == pytest.approx(stats.norm.isf(mid_p), abs=0.05)


def test_the_boundary_of_large_counts_is_that_of_lan_and_demets():
    spending, deviates = ScoreSpending(), []
    for look in range(1, 6):
        law = NullDistribution(binomial_curve(0, 400_000 * look, 0.5), 0, np.zeros(1))
        barrier = spending.find(law, np.ones(1), 0.025 * look / 5, 0.5)
        spending.pass_under(barrier)
        deviates += barrier.deviates
    steps = np.arange(1, 6)
    correlation = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    assert deviates[0] == pytest.approx(stats.norm.isf(0.005), abs=1e-3)
    unsignalled = stats.multivariate_normal(cov=correlation, seed=1).cdf(deviates)
    assert 1 - unsignalled == pytest.approx(0.025, abs=2e-4)
    assert spending.find(law, np.ones(1), spending.spent, 0.5) is None


def test_a_signal_is_a_statistic_at_or_above_its_boundary():
    steps = [r.steps["maxsprt"] for _, r in looks_of(monitor(), World(ri=3), 14) if r.steps]
    assert [step.decision for step in steps[-2:]] == ["continue", "signal"]
    assert all((s.statistic >= s.upper) == (s.decision == "signal") for s in steps if s.upper)


@pytest.mark.parametrize("looks", ["interval", "cumulative"])
def test_max_expected_ends_the_test_when_so_many_are_expected(looks):
    watched = monitor("sccs", looks, "4 weeks", maxsprt={"max_expected": 6, "alpha": 1e-4})
    expected, decisions = [], []
    for _, result in looks_of(watched, World(), 5):
        expected.append(result.figures["expected_in_window"])
        decisions += [step.decision for step in result.steps.values()]
    so_far = np.cumsum(expected) if looks == "interval" else np.array(expected)
    assert decisions == ["continue"] * int((so_far < 6).sum()) + ["no_signal"]


@pytest.mark.parametrize(("in_window", "decision"), [(30, "no_signal"), (31, "signal")])
def test_no_bias_of_the_controls_makes_a_signal_of_the_count_that_is_expected(in_window, decision):
    rule = {"alpha": 0.05, "max_events": 90, "min_events": 1, "spending": 1.0}
    test = ScoreMaxSprt(rule | {"systematic_error": True}, (), None)
    curve, controls = binomial_curve(in_window, 90, 1 / 3), [binomial_curve(60, 500, 1 / 3)] * 20
    step, _ = test.step(
        None, binomial_look(90, in_window, 2.0), Likelihoods(curve, curve, controls)
    )
    assert step.decision == decision


def test_a_bias_that_the_controls_share_gives_no_signal_and_a_real_harm_does():
    def signals(world, **keys):
        watched = monitor(interval="13 weeks", **keys)
        return any(
            r.steps["maxsprt"].decision == "signal"
            for _, r in results_of(world, watched, 1)
            if r.steps
        )

    biased = World(bias=(0.9, 0.05))
    assert signals(biased) and not signals(biased, **CALIBRATED)
    assert signals(replace(biased, ri=4), **CALIBRATED)


@pytest.mark.parametrize("delay", ["exponential", "fixed"])
def test_the_delay_is_learned_from_successive_reads(delay):
    random = np.random.default_rng(1)
    day = random.integers(-200, 84, 6000)
    late = np.round(
        random.exponential(14, 6000) if delay == "exponential" else random.normal(14, 4, 6000)
    )
    reads = [Arrivals.of(day[day + late <= on], on, 0, (-200, on - 1)) for on in range(7, 85, 7)]
    learning = Delay(learn=True)
    assert completeness(learning, reads[:1]) is None
    assert completeness(Delay(learn=True, mean_days=3), reads[:1]).origin == "stated"
    found = completeness(learning, reads)
    assert found.mean_days == pytest.approx(14, abs=1.5)
    ages = [7, 14, 28]
    assert found.shares[ages] == pytest.approx([(late <= age).mean() for age in ages], abs=0.06)

    prompt = [Arrivals.of(day, on, 0, (-200, on - 1)) for on in range(7, 85, 7)]
    assert completeness(Delay(learn=True, mean_days=14), prompt).shares[1] > 0.9


def weekly_reads(day, late, weeks):
    days = range(7, 7 * weeks + 1, 7)
    return [Arrivals.of(day[day + late <= on], on, 0, (-200, on - 1)) for on in days]


@pytest.mark.parametrize("backlog", ["cleared", "left"])
def test_a_delay_that_has_changed_is_followed_within_three_reads(backlog):
    random, events = np.random.default_rng(1), 50_000
    day = random.integers(-200, 200, events)
    # From day 140 on, records take a mean of 5 days in place of 20.
    slow, fast = (random.exponential(mean, events) for mean in (20, 5))
    cleared = np.where(day + slow < 140, slow, np.maximum(140 - day, 0) + fast)
    late = np.round(cleared if backlog == "cleared" else np.where(day < 140, slow, fast))
    reads = weekly_reads(day, late, 24)

    def error(count):
        """Of the share taken to be in, over the last three weeks."""
        recent = (day >= 7 * count - 21) & (day < 7 * count)
        found = completeness(Delay(learn=True), reads[:count]).shares[1:22].mean()
        return abs(found / (day + late <= 7 * count)[recent].mean() - 1)

    assert max(map(error, (19, 23, 24))) < 0.07
    assert completeness(Delay(learn=True), reads[:21]).mean_days < 25


def test_a_rare_outcome_starts_from_the_delay_of_all_events():
    random = np.random.default_rng(1)
    day, late = random.integers(-200, 56, 20_000), np.round(random.exponential(20, 20_000))
    rare = [weekly_reads(day[at : at + 10], late[at : at + 10], 8) for at in range(0, 100, 10)]
    assert completeness(Delay(learn=True), rare[0]) is None
    found = [completeness(Delay(learn=True), own, weekly_reads(day, late, 8)) for own in rare]
    assert {one.origin for one in found} == {"learned with all events"}
    assert np.mean([one.mean_days for one in found]) == pytest.approx(20, abs=3)


@pytest.mark.long
def test_prompt_controls_are_not_given_the_delay_of_a_late_outcome():
    def bias(**keys):
        watched = monitor(interval="4 weeks", **CALIBRATED, **keys)
        *_, (look, _) = looks_of(watched, World(), 4)
        return sum((Curve(np.array(one)) for one in look.inputs["controls"]), Curve.flat())

    as_it_is = bias().estimate().ri
    assert bias(delay={"mean_days": 30}).estimate().ri == pytest.approx(as_it_is, rel=0.1)


def test_late_records_lower_what_is_expected_by_as_much_as_is_missing():
    def expected(world, **keys):
        *_, (_, result) = looks_of(monitor(interval="4 weeks", **keys), world, 3)
        return result.figures["expected_in_window"] / result.figures["events"]

    late = World(late_days=14)
    stated = expected(late, delay={"mean_days": 14})
    assert 0.5 < stated / expected(late) < 0.8
    listed = {"arrived": [[7, 0.41], [14, 0.65], [28, 0.87], [45, 0.96], [90, 1]]}
    assert expected(late, delay=listed) == pytest.approx(stated, rel=0.05)


def test_controls_are_read_with_the_outcome_only_where_the_boundary_needs_them():
    def read(**keys):
        watched = monitor(**keys)
        return len(request_for(watched, [watched.calendar.interval(1)]).outcome)

    assert (read(**CALIBRATED), read(negative_controls=["1"])) == (1 + CONTROLS, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"looks": "interval", "baseline_days": 30}, 'baseline_days needs looks = "cumulative"'),
        ({"looks": "interval", "delay": {"learn": True}}, 'delay needs looks = "cumulative"'),
        ({"delay": {}}, "give mean_days"),
        ({"delay": {"arrived": [[7, 0.5]]}}, "where all records are in"),
        ({"maxsprt": {"max_events": 50}}, "either max_expected"),
        ({"sprt": {**SPRT, "calibrate": True}}, "independent and alike"),
        ({**CALIBRATED, "negative_controls": ["1"] * 5}, "at least 5 different"),
        ({"kind": "concurrent", "delay": {"learn": True}}, "remove delay"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        monitor(**keys)
