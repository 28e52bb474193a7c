"""A hub gives what one database, or one fit, of all the sites' people gives."""

import json
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from surveillance.cases.frozen import thaw
from surveillance.cases.table import CellTable, Parameter
from surveillance.sequential.evidence import Evidence
from surveillance.store import looks
from tests.support.network import Network, take_looks
from tests.support.reference import CASES, assert_matches, expected, needs_cases
from tests.support.site import monitor, population

MAXSPRT = {"alpha": 0.01, "max_events": 400}
COMPARED = ("events", "events_in_window", "expected_in_window", "sprt", "cusum", "maxsprt")


def assert_same_as_single(network, name="harm", keys=(*COMPARED, "estimate", "pooled")):
    single = network.single()
    take_looks(single)
    network.deliver().hub.once()
    wanted = [{key: look[key] for key in keys} for look in single.looks(name)]
    assert_matches(network.hub.looks(name), wanted, 1e-6)
    assert network.hub.json("verify")["ok"]
    return wanted


@needs_cases
@pytest.mark.long
def test_the_weekly_scri_split_among_three_sites(tmp_path):
    case = CASES / "monitor-scri-weekly"
    [written] = tomllib.loads((case / "surveillance.toml").read_text())["monitor"]
    files = (CASES / "data" / "convulsions").glob("*.csv")
    tables = {path.stem: pd.read_csv(path, dtype=str) for path in files}
    network = Network(tmp_path, [{**written, "start": str(written["start"])}], tables)
    wanted = expected(case.name)
    for site in network.sites.values():
        site.configure(export={"checks": True}).once(wanted["as_of"])
        assert site.json("export", "-o", site.folder / "out")["warnings"] == []
    network.hub.once(wanted["as_of"])
    assert_matches(network.hub.looks(wanted["monitor"]), wanted["result"], 1e-6)


def test_every_test_and_estimate_on_interval_looks(tmp_path):
    wanted = assert_same_as_single(Network(tmp_path, [monitor(maxsprt=MAXSPRT)]))
    for test in ("sprt", "cusum", "maxsprt"):
        assert "signal" in [look[test] and look[test]["decision"] for look in wanted]


@pytest.mark.long
def test_cumulative_looks(tmp_path):
    written = monitor(looks="cumulative", maxsprt=MAXSPRT)
    assert_same_as_single(Network(tmp_path, [written]))


@pytest.mark.long
def test_negative_controls_are_pooled_too(tmp_path):
    tables = population(cases_a_year=120)
    events, codes = tables["events"], [f"SAFE{n}" for n in range(5)]
    safe = events["code"] == "SAFE"
    events.loc[safe, "code"] = np.resize(codes, safe.sum())
    written = monitor(maxsprt={**MAXSPRT, "systematic_error": True}, negative_controls=codes)
    wanted = assert_same_as_single(Network(tmp_path, [written], tables))
    assert any(look["maxsprt"] and look["maxsprt"]["upper"] for look in wanted)


def one_fit(tables):
    """One table, in which only the tested window's parameter is common to the sites."""
    tested = [(t.design, np.arange(len(t.parameters)) == t.index_of("vax.risk")) for t in tables]
    common = sparse.vstack([design[:, is_tested] for design, is_tested in tested])
    own = sparse.block_diag([design[:, ~is_tested] for design, is_tested in tested])
    names = [Parameter("age", str(n)) for n in range(own.shape[1])]
    days, events = (
        sparse.block_diag([getattr(t, part) for t in tables], "csr") for part in ("days", "events")
    )
    design = sparse.hstack([common, own], "csr")
    table = CellTable(days, events, design, (Parameter("exposure", "vax.risk"), *names))
    return Evidence(table, "vax.risk")


@pytest.mark.parametrize("kind", ["interval", "cumulative"])
@pytest.mark.long
def test_each_site_has_its_own_nuisance_parameters(tmp_path, kind):
    design = {"season": "quarter", "age_cuts_years": [10, 15, 20]}
    slow = {"alpha": 1e-6, "max_events": 10_000, "min_events": 500}
    written = monitor(design=design, interval="1 year", looks=kind, sprt=None, maxsprt=slow)
    network = Network(tmp_path, [written]).deliver()
    network.hub.once()
    by_site = []
    for site in network.sites.values():
        with site.service() as service, service.store.reading() as connection:
            rows = looks.look_rows(connection, 1, "frozen_table")
        by_site.append([thaw(row.frozen_table) for row in rows])
    found = network.hub.looks()
    assert len(found) == 3
    for number, look in enumerate(found):
        first = number if kind == "cumulative" else 0
        fit = one_fit([table for tables in by_site for table in tables[first : number + 1]])
        so_far = sum(one["cusum"]["increment"] for one in found[: number + 1])
        assert so_far == pytest.approx(fit.log_ratio(math.log(3)), abs=1e-6)
        assert look["maxsprt"]["statistic"] == pytest.approx(fit.highest_log_ratio(1), abs=1e-5)


@pytest.mark.long
def test_a_site_whose_own_test_has_ended_still_sends_its_evidence(tmp_path):
    hasty = {"relative_incidence": 1.5, "alpha": 0.45, "beta": 0.45}
    network = Network(tmp_path, [monitor(outcome="SAFE", sprt=hasty)]).deliver(names=["north"])
    last = network.sites["north"].looks()[-1]
    assert last["sprt"] is None
    sent = json.loads(network.file("north", last["look"]).read_text())["evidence"]["log_ratios"]
    assert sent["1.5"] != 0
    assert sent["3"] == pytest.approx(last["cusum"]["increment"])


@pytest.mark.long
def test_a_programme_with_a_list_of_each_sites_own(tmp_path):
    programme = {
        **{key: monitor()[key] for key in ("start", "interval", "sprt", "cusum")},
        "name": "p",
        "window": "risk",
        "windows": [{"name": "risk", "from": 1, "to": 28}],
        "design": {"study_end": "2021-12-31"},
        "exposures": {"vax": {"codes": {"list": "vax"}}},
        "outcomes": {"harm": {"outcome": ["HARM"]}, "safe": {"outcome": ["SAFE"]}},
    }
    network = Network(tmp_path, [], programme=[programme], codes={"vax": {"codes": ["VAX"]}})
    network.sites["east"].configure(codes={"vax": {"codes": ["J07"]}})
    network.sites["east"].in_source("UPDATE exposures SET code = 'J07'")
    assert_same_as_single(network, "p-vax-safe")
    assert network.hub.status("p-vax-harm")["state"] == "signal"
