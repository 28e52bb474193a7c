"""One site must not pass for all."""

import math

import numpy as np
import pytest
from scipy import stats

from surveillance.likelihood.curve import KNOTS, Curve
from surveillance.sequential.heterogeneity import heterogeneity
from tests.support.network import Network
from tests.support.site import monitor, population


def normal(log_ri, se):
    knots = np.array(KNOTS)
    value = (log_ri**2 - (knots - log_ri) ** 2) / 2
    return Curve(np.column_stack([value, log_ri - knots, -np.ones(len(knots))]) / se**2)


@pytest.mark.parametrize("log_ris", [[0.5, 0.6, 0.4, 0.55], [0.0, 0.1, 1.6, -0.2]])
def test_normal_likelihoods_give_cochrans_q_and_the_normal_models_posterior(log_ris):
    log_ris, se = np.array(log_ris), np.array([0.1, 0.2, 0.3, 0.15])
    found = heterogeneity([Curve.flat(), *map(normal, log_ris, se)])
    q = (((log_ris - np.average(log_ris, weights=se**-2)) / se) ** 2).sum()
    assert (found.q, found.df) == (pytest.approx(q, abs=2e-3), 3)
    assert found.p == pytest.approx(stats.chi2.sf(q, 3), rel=2e-3)

    mean, tau = np.meshgrid(np.arange(-4, 4, 0.004), np.arange(0.005, 2.5, 0.01))
    density = stats.norm.pdf(mean, 0, 2) * stats.norm.pdf(tau, 0, 0.5)
    for log_ri, error in zip(log_ris, se, strict=True):
        density *= stats.norm.pdf(log_ri, mean, np.hypot(tau, error))
    below = density.sum(axis=0).cumsum() / density.sum()
    wanted = np.interp([0.5, 0.025, 0.975], below, mean[0])
    assert [math.log(value) for value in found.random_effects] == pytest.approx(wanted, abs=0.005)


def test_one_site_cannot_be_compared():
    assert heterogeneity([normal(1, 0.1), Curve.flat()]) is None


@pytest.mark.long
@pytest.mark.parametrize("everywhere", [True, False])
def test_whether_a_signal_stands_without_each_site(tmp_path, everywhere):
    written = monitor(
        interval="1 year",
        cusum=None,
        sprt={"relative_incidence": 1.3, "alpha": 0.05, "beta": 0.05},
    )
    network = Network(tmp_path, [written], population())
    for name in () if everywhere else ("south", "east"):
        network.sites[name].in_source("UPDATE exposures SET start_date = '2020-03-01'")
    assert network.deliver().hub.once()["monitors"][0]["state"] == "signal"
    found = network.hub.json("sites", "harm")
    without = {site["site"]: site["signals_without"]["sprt"] for site in found["sites"]}
    assert bool(without["north"]) == everywhere
    assert (found["heterogeneity"]["p"] > 0.05) == everywhere
    assert (found["random_effects"]["ci"][0] > 1) == everywhere
    said = "the others still show an increase" if everywhere else "rests on site 'north'"
    assert said in network.hub.run("sites", "harm").out
