import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from surveillance.cases.frozen import canonical, freeze, thaw
from surveillance.cases.table import CellTable, Parameter
from surveillance.errors import FitError, StoreError
from surveillance.likelihood import conditional
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.curve import Curve
from surveillance.likelihood.profile import Profile, estimate
from surveillance.sequential.evidence import Evidence

seeds = st.integers(0, 10**6)


def table_of(days, events, design):
    parameters = tuple(Parameter("exposure", f"p{j}") for j in range(np.shape(design)[1]))
    return CellTable(
        *(sparse.csr_array(np.array(m, float)) for m in (days, events, design)), parameters
    )


def random_table(seed, strata, filled=0.7, windows=2, groups=4):
    random = np.random.default_rng(seed)
    design = np.array(
        [
            [*np.eye(windows + 1)[w, 1:], *np.eye(groups)[g, 1:]]
            for w in range(windows + 1)
            for g in range(groups)
        ]
    )
    days = random.integers(1, 60, (strata, len(design))) * (
        random.random((strata, len(design))) < filled
    )
    days[days.sum(axis=1) == 0, 0] = 10
    rates = days * np.exp(design @ random.normal(0, 0.5, design.shape[1]))
    events = random.multinomial(random.integers(1, 3, strata), rates / rates.sum(1, keepdims=True))
    return table_of(days, events, design)


@settings(max_examples=10)
@given(seeds)
def test_the_fit_agrees_with_statsmodels(seed):
    import statsmodels.api as sm

    table = random_table(seed, 80)
    stratum, cell = table.days.nonzero()
    columns = np.hstack([table.design.toarray()[cell], np.eye(80)[stratum]])
    counts, days = (matrix.toarray()[stratum, cell] for matrix in (table.events, table.days))
    peer = sm.GLM(counts, columns, sm.families.Poisson(), exposure=days).fit(tol=1e-12)
    maximum = Likelihood(table).maximise()
    assert maximum.is_finite.all()
    assert maximum.theta == pytest.approx(peer.params[:5], abs=1e-5)
    assert np.sqrt(np.diag(maximum.covariance)) == pytest.approx(peer.bse[:5], abs=1e-5)


@pytest.mark.parametrize(("strata", "groups"), [(30, 4), (60_000, 4), (300, 160)])
def test_derivatives_agree_with_differences(strata, groups):
    likelihood = Likelihood(random_table(1, strata, groups=groups))
    random = np.random.default_rng(2)
    theta, step = random.normal(0, 0.3, likelihood.size), random.normal(0, 1e-5, likelihood.size)
    score, information = likelihood.derivatives(theta)
    rise = likelihood.value(theta + step) - likelihood.value(theta - step)
    assert 2 * score @ step == pytest.approx(rise, rel=1e-5)
    change = likelihood.derivatives(theta - step)[0] - likelihood.derivatives(theta + step)[0]
    assert 2 * information @ step == pytest.approx(change, rel=1e-4, abs=1e-9)


def recession_range(table, index):
    """By linear programming: how far a direction that never lowers ℓ can move a parameter."""
    days, events, design = (m.toarray() for m in (table.days, table.events, table.design))
    rows = [
        design[other] - design[with_event]
        for stratum_days, stratum_events in zip(days, events, strict=True)
        for with_event in np.flatnonzero(stratum_events)
        for other in np.flatnonzero(stratum_days)
    ]
    unit = np.eye(design.shape[1])[index]
    down, up = (linprog(s * unit, rows, np.zeros(len(rows)), bounds=(-1, 1)).fun for s in (1, -1))
    return down < -1e-7, up < -1e-7


@settings(max_examples=150)
@given(seeds, st.integers(1, 9), st.sampled_from([0.15, 0.3, 0.6]))
@pytest.mark.long
def test_infinite_and_unidentified_estimates_are_told_from_finite_ones(seed, strata, filled):
    table = random_table(seed, strata, filled)
    likelihood = Likelihood(table)
    maximum = likelihood.maximise()
    found = estimate(likelihood, maximum, 0, profiled=True)
    kinds = {
        (True, True): "nan",
        (True, False): "-inf",
        (False, True): "inf",
        (False, False): "finite",
    }
    kind = "finite" if math.isfinite(found.log_ri) else str(found.log_ri)
    assert kind == kinds[recession_range(table, 0)]
    for limit in found.profile_ci:
        if 0 < limit < math.inf:
            drop = maximum.value - Profile(likelihood, 0)(math.log(limit)).value
            assert drop == pytest.approx(1.920729, abs=1e-5)


def test_the_supremum_is_reached_along_a_long_chain_of_infinities():
    # Each case links two groups and has its event in the later one, so every gap grows for ever.
    groups = 60
    days = 30 * (np.eye(groups) + np.eye(groups, k=1))[:-1]
    maximum = Likelihood(table_of(days, np.eye(groups, k=1)[:-1], np.eye(groups)[:, 1:])).maximise()
    assert maximum.value == pytest.approx(-(groups - 1) * math.log(30), abs=1e-6)
    assert not maximum.is_finite.any()


@settings(max_examples=40)
@given(seeds, st.sampled_from([12, 40, 300]), st.sampled_from([0.15, 0.6]))
def test_first_steps_on_a_sample_change_no_result(seed, strata, filled):
    def fitted():
        likelihood = Likelihood(random_table(seed, strata, filled))
        found = estimate(likelihood, likelihood.maximise(), 0, profiled=True)
        return found.log_ri, found.se, *found.profile_ci

    exact = fitted()
    with mock.patch.multiple(conditional, _STRATA_WORTH_SAMPLING=10, _STRATA_IN_A_SAMPLE=4):
        assert fitted() == pytest.approx(exact, rel=1e-4, abs=1e-4, nan_ok=True)


def test_a_huge_finite_effect_stays_finite():
    likelihood = Likelihood(table_of([[36_000, 1]], [[1, 500]], [[0], [1]]))
    found = estimate(likelihood, likelihood.maximise(), 0, profiled=True)
    assert found.ri == pytest.approx(500 * 36_000, rel=1e-4)


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(conditional, "_MAX_STEPS", 1)
    with pytest.raises(FitError, match="did not converge"):
        Evidence(random_table(1, 50), "p0").log_ratio(1.0)


@settings(max_examples=25)
@given(seeds, st.sampled_from([40, 400]))
def test_a_pooled_curve_gives_the_profile_estimate(seed, strata):
    table = random_table(seed, strata)
    likelihood = Likelihood(table)
    exact = estimate(likelihood, likelihood.maximise(), 0, profiled=True)
    pooled = (Curve.flat() + Evidence(table, "p0").curve()).estimate()
    assert pooled == pytest.approx((exact.ri, *exact.profile_ci), rel=2e-3)


@settings(max_examples=25)
@given(seeds)
def test_freezing_keeps_the_likelihood_and_forgets_the_order(seed):
    small = random_table(seed, 12)
    rows = np.random.default_rng(seed).integers(0, 12, 30)
    table, shuffled = (
        CellTable(small.days[order], small.events[order], small.design, small.parameters)
        for order in (rows, rows[::-1])
    )
    frozen = freeze(canonical(table))
    assert frozen == freeze(canonical(shuffled))
    assert thaw(frozen).days.shape[0] == len(set(rows))
    increment = Evidence(table, "p0").log_ratio(0.7)
    assert Evidence(thaw(frozen), "p0").log_ratio(0.7) == pytest.approx(increment, abs=1e-8)


def test_a_damaged_frozen_look_is_an_error():
    with pytest.raises(StoreError, match="damaged"):
        thaw(freeze(random_table(1, 5))[:-9])
