"""Cumulative monitors through the real commands, pages and emails."""

import re
import warnings

import numpy as np
import pytest

import surveillance
from tests.feeds.feed_data import campaign, weekly
from tests.support.databases import load_frames
from tests.support.mail import text_of
from tests.support.site import Site
from tests.support.web import client_of

MAXSPRT = {"alpha": 0.05, "max_expected": 10, "min_events": 3}
JUNE = "2021-06-28"


def cumulative(**keys):
    exposure = {
        "name": "vax",
        "codes": ["SPIKEVAX"],
        "windows": [{"name": "risk", "from": 1, "to": 21}],
    }
    usual = {"looks": "cumulative", "baseline_days": 364, "cusum": None, "maxsprt": MAXSPRT}
    return weekly(design={"kind": "sccs", "exposure": [exposure]}, **(usual | keys))


@pytest.fixture
def site(tmp_path, mail):
    return Site(tmp_path, mail, tables=campaign()).configure(monitor=[cumulative()])


def test_a_harm_signals_and_the_looks_are_resumed_verified_and_rechecked(any_site):
    site = any_site
    load_frames(campaign(), site.source_url)
    site.configure(monitor=[cumulative()])
    assert [site.once(day)["looks"] for day in ("2021-02-01", JUNE)] == [4, 21]
    looks = site.looks("rare")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        keys = {key: value for key, value in cumulative().items() if value is not None}
        unbroken = surveillance.run_monitor(keys, campaign(), as_of=JUNE)
    assert [look["events"] for look in looks] == list(unbroken["events"])
    assert looks[-1]["estimate"]["ri"] == pytest.approx(unbroken["estimate"].iloc[-1], rel=1e-3)
    assert site.status("rare")["state"] == "signal"
    assert site.json("verify")["ok"]

    site.in_source("DELETE FROM events WHERE code = 'RARE' AND event_date < '2020-03-01'")
    assert site.run("recheck").status == 0
    assert site.looks("rare") == looks
    site.once("2021-07-05")
    assert site.looks("rare")[-1]["events"] < looks[-1]["events"]
    assert site.json("verify")["ok"]


def test_the_page_the_email_and_the_metrics_lead_with_the_same_estimate(site):
    site.once(JUNE)
    last = site.looks("rare")[-1]
    assert (
        last["estimate"]["ci"][0] < last["pooled"]["profile_ci"][0] < 5 < last["estimate"]["ci"][1]
    )
    letter = text_of(site.mail.only("Signal"))
    assert "allowing for repeated looks" in letter
    with client_of(site) as client:
        page = client.get("/monitors/rare").text
        metric = re.search(r'surveil_estimate{monitor="rare"} (.*)', client.get("/metrics").text)
        shown = client.get("/api/monitors/rare/looks").json
    assert f"{last['estimate']['ri']:.2f}" in page
    assert float(metric[1]) == pytest.approx(last["estimate"]["ri"])
    assert shown[-1]["events"] == last["events"]
    assert not any(isinstance(look["events"], int) for look in shown[:-1]), "differences are small"


def test_a_dossier_describes_the_study_of_the_look(site):
    site.once(JUNE)
    report, look = site.json("report", "rare", "--look", 25), site.looks("rare")[-1]
    assert (report["events"], report["about"]["first_day"]) == (look["events"], "2020-01-06")
    assert report["estimate"]["ri"] == pytest.approx(look["pooled"]["ri"], rel=1e-3)


@pytest.mark.long
def test_late_records_hold_no_look_and_their_delay_is_learned(tmp_path, mail):
    tables = campaign(others_a_week=300)
    events = tables["events"].assign(code=lambda rows: np.where(rows.index % 8, rows.code, "RARE"))
    late = np.random.default_rng(1).exponential(14, len(events)).astype("timedelta64[D]")
    arrival = events.event_date.to_numpy("datetime64[D]") + late
    site = Site(tmp_path, mail, tables=tables)
    site.configure(monitor=[cumulative(delay={"mean_days": 10, "learn": True})])
    for today in np.datetime64("2021-01-11") + 7 * np.arange(12):
        load_frames({"events": events[arrival < today]}, site.source_url)
        assert site.once(str(today))["looks"] == 1, site.status("rare")["conditions"]
    with client_of(site) as client:
        said = re.search(
            r"arrive (\d+) days late on average \((.*?)\)", client.get("/monitors/rare").text
        )
    assert (int(said[1]), said[2]) == (pytest.approx(14, abs=3), "learned")
    assert site.json("verify")["ok"]
    assert site.once(str(today + 7))["looks"] == 0, "a feed that stops is not taken for a late one"


@pytest.mark.long
def test_the_evidence_of_the_controls_is_frozen_with_the_look(tmp_path, mail):
    tables = campaign(others_a_week=60)
    events = tables["events"]
    tables["events"] = events.assign(
        code=np.where(events.code == "RARE", "RARE", [f"C{n % 6}" for n in events.index])
    )
    controls = [[f"C{number}"] for number in range(6)]
    biased = {**MAXSPRT, "systematic_error": True}
    site = Site(tmp_path, mail, tables=tables)
    site.configure(
        monitor=[cumulative(negative_controls=controls, maxsprt=biased, interval="3 months")]
    )
    site.once("2021-04-10")
    site.once("2021-07-10")
    looks = site.looks("rare")
    site.in_source("DELETE FROM events WHERE code <> 'RARE'")
    assert site.json("verify")["ok"]
    assert (len(looks), looks[0]["maxsprt"]["decision"]) == (2, "signal")
    with client_of(site) as client:
        assert "allows for the bias" in client.get("/monitors/rare").text


def test_a_recheck_restates_the_look_that_signalled_and_the_latest(site):
    site.once(JUNE)
    [signalled] = [one["look"] for one in site.json("signal", "list")]

    def recheck():
        [summary] = site.json("recheck")
        with client_of(site) as client:
            assert "The latest look, and any that gave" in client.get("/monitors/rare").text
            restated = client.get("/api/monitors/rare").json["restatement"]["looks"]
        assert [look["look"] for look in restated] == [signalled, 25]
        return summary

    assert 1 < signalled < 25
    assert recheck() == {"monitor": "rare", "looks": 2, "late": 0, "vanished": 0, "differences": []}

    def delete_cases_up_to(day):
        days = f"event_date BETWEEN '2021-01-04' AND '{day}'"
        site.in_source(f"DELETE FROM events WHERE code = 'RARE' AND {days}")

    # Without its first cases the harm signals later, which is no other decision.
    delete_cases_up_to(site.looks("rare")[signalled - 1]["end"])
    summary = recheck()
    assert summary["vanished"] > 0 and summary["differences"] == []

    delete_cases_up_to(JUNE)
    [difference] = recheck()["differences"]
    assert difference == {
        "look": signalled,
        "test": "maxsprt",
        "recorded": "signal",
        "restated": "continue",
    }
