"""A test that ends says what it has ruled out, or that it has ruled out nothing."""

import pytest

from tests.support.mail import text_of
from tests.support.review import programme
from tests.support.site import monitor
from tests.support.web import client_of

ALONE = {"sprt": None, "cusum": None, "design": {"study_end": None}}
USED_UP = {**ALONE, "maxsprt": {"alpha": 0.05, "max_events": 100}}


@pytest.fixture
def late_launch(site):
    site.in_source("DELETE FROM exposures WHERE start_date < '2020-01-01'")
    return site.configure(monitor=[monitor(**USED_UP)])


@pytest.mark.long
def test_a_maxsprt_used_up_by_unexposed_cases_is_inconclusive(late_launch):
    site = late_launch
    [status] = site.once("2019-07-15")["monitors"]
    assert (status["state"], status["maxsprt"]["state"]) == ("inconclusive", "inconclusive")
    assert site.looks()[0]["maxsprt"]["decision"] == "no_signal"
    assert "does not show safety" in text_of(site.mail.only("Inconclusive: harm (MaxSPRT)"))
    assert "inconclusive" in site.run("looks", "harm").out
    with client_of(site) as client:
        page, metrics = client.get("/monitors/harm").text, client.get("/metrics").text
    assert "Inconclusive" in page and "no signal" not in page.lower()
    for state, value in (("inconclusive", 1), ("no_signal", 0)):
        assert f'test_state{{monitor="harm",state="{state}",test="maxsprt"}} {value}' in metrics

    for as_of in ("2020-07-15", "2021-01-15", "2022-01-15"):
        assert "possible_harm" in site.once(as_of)["monitors"][0]["conditions"]
    assert site.mail.only("Ended without an answer: harm")["To"] == "ops@example.org"
    assert site.mail.subjects[2:] == ["Possible harm: harm (its tests have ended)"]
    assert site.json("verify")["ok"]


def test_a_catch_up_never_heads_an_estimate_of_harm_with_no_signal(late_launch):
    late_launch.once()
    [told] = late_launch.mail.messages
    assert told["Subject"] == "Inconclusive, and possible harm: harm (its tests have ended)"
    assert "Review it as you would a signal" in text_of(told)


def test_a_real_no_signal_says_what_it_rules_out(site):
    planned = {**ALONE, "maxsprt": {"alpha": 0.05, "max_events": 400}}
    site.configure(monitor=[monitor("max", "SAFE", **planned), monitor("safe")])
    found = {status["monitor"]: status for status in site.once()["monitors"]}
    last = [look for look in site.looks("max") if look["maxsprt"]][-1]
    limit = last["pooled"]["profile_ci"][1]
    assert (found["max"]["state"], found["max"]["maxsprt"]["rules_out"]) == ("ended", limit)
    for name, words in (("max", f"{limit:.3g} or more"), ("safe", "of 3 or more")):
        assert words in text_of(site.mail.only(f"No signal: {name}"))
        assert words in str(found[name]["conditions"])


def test_a_programmes_ending_is_named_for_people(site):
    one = programme(
        interval="6 months",
        sprt={"relative_incidence": 3, "alpha": 0.01, "beta": 0.01},
        exposures={"vax": {"codes": ["VAX"], "label": "Robinvax"}},
        outcomes={"safe": {"outcome": ["SAFE"], "label": "Stye"}},
        subgroups={"all": {"label": "everyone"}},
    )
    site.configure(monitor=[], programme=[one]).once()
    told = site.mail.only("No signal: Stye after Robinvax: everyone (SPRT)")
    assert "Monitor autumn-vax-safe-all." in text_of(told)


def test_a_study_that_ends_before_its_test_can_decide_is_inconclusive(site):
    short = monitor("safe", design={"study_end": "2019-01-10"})
    assert site.configure(monitor=[short]).once()["monitors"][0]["state"] == "inconclusive"
