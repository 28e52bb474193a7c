import math

import numpy as np
import pandas as pd
import pytest

import surveillance
from surveillance.likelihood.excess import excess
from surveillance.store import looks, monitors
from tests.support.network import Network, take_looks
from tests.support.review import two_brands
from tests.support.site import monitor

RISK = {"name": "risk", "from": 1, "to": 28}
CONTROL = {"name": "later", "from": 29, "to": 90, "control": True}


def doses_at_last_look(site, name="harm"):
    with site.service() as service, service.store.reading() as connection:
        doses = looks.last_look(connection, monitors.find_monitor(connection, name)).doses
    return {key: doses[key] for key in ("given", "followed")}


def test_a_study_counts_the_doses_within_its_limits_in_cases_or_not():
    tables = two_brands()
    second = tables["exposures"][::2].assign(start_date="2022-06-01")
    tables["exposures"] = pd.concat([tables["exposures"], second, second])
    exposure = {"name": "vax", "codes": ["LARK"], "windows": [RISK], "by_dose": True}
    design = {"outcome": ["HARM"], "exposure": [exposure], "subgroup": {"sex": "M"}}
    fit = surveillance.fit(
        {**design, "study_start": "2020-01-01", "study_end": "2021-06-30"}, tables
    )
    given = tables["exposures"].merge(tables["persons"]).query("code == 'LARK' and sex == 'M'")
    first = given.groupby("person_id").start_date.min()
    found = fit.attributable["vax.risk.dose1"]
    assert found["doses"] == first.between("2020-01-01", "2021-06-30").sum()
    assert found["per_100k_doses"] == pytest.approx(1e5 * found["events"] / found["doses"])
    assert "cases only" in found["caveat"] and "Per 100,000 doses" in repr(fit)


def test_a_look_counts_a_dose_by_the_part_of_its_window_that_it_holds(any_site):
    exposure = {"name": "vax", "codes": ["VAX"], "windows": [RISK, CONTROL]}
    scri = monitor("scri", "HARM", design={"kind": "scri", "exposure": [exposure]})
    for as_of in ("2019-07-15", "2020-01-15"):
        take_looks(site := any_site.configure(monitor=[monitor(), scri]), as_of)
    day = pd.to_datetime(site.tables["exposures"].start_date)
    days = sum(((day + pd.Timedelta(days=lag)).dt.year == 2019).sum() for lag in range(1, 29))
    assert doses_at_last_look(site) == {
        "given": day.between("2018-12-04", "2019-12-31").sum(),
        "followed": pytest.approx(days / 28, abs=0.1),
    }
    ended = ((day + pd.Timedelta(days=90)).dt.year == 2019).sum()
    assert doses_at_last_look(site, "scri")["followed"] == ended


@pytest.mark.long
def test_a_hub_adds_up_its_sites_doses(tmp_path):
    network = Network(tmp_path).deliver()
    take_looks(single := network.single())
    for as_of in ("2020-01-15", "2022-01-15"):
        take_looks(network.hub, as_of)
    hub, whole = doses_at_last_look(network.hub), doses_at_last_look(single)
    assert (hub["given"], hub["followed"]) == pytest.approx(tuple(whole.values()), abs=0.6)
    assert network.hub.json("verify")["ok"]


@pytest.mark.parametrize(("baseline", "ri", "control"), [(3, 1, 8), (10, 6, 1), (40, 1.5, 3)])
def test_the_interval_of_the_excess_holds_the_truth(baseline, ri, control):
    """`control` is the length of the control period, in windows."""
    from scipy.stats import beta

    random, held = np.random.default_rng(1), []
    n, m = random.poisson(baseline * ri, 2000), random.poisson(baseline * control, 2000) + 1e-9
    shares = np.nan_to_num(beta.ppf(0.025, n, m + 1)), beta.ppf(0.975, n + 1, m).clip(0, 1 - 1e-12)
    for events, low, high in zip(n.tolist(), *(control * p / (1 - p) for p in shares), strict=True):
        found = excess(events, math.nan, (low, high), 100_000)
        held.append(found.low <= baseline * (ri - 1) <= found.high)
    assert 0.94 < np.mean(held) < 0.999
