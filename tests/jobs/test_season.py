"""A safety team's season: what they are told, and when."""

import re

import pytest

from tests.support.mail import text_of
from tests.support.review import PASSWORD, REVIEWER
from tests.support.season import SCAN, Season, programme, week
from tests.support.web import client_of, fields

pytestmark = pytest.mark.long


def subjects(site, reader="safety@example.org"):
    return [one["Subject"] for one in site.mail.messages if one["To"] == reader]


def judge(site, signal, *states):
    for state in states:
        site.json("signal", "set", signal, state, "--why", "because", "--by", "team")


def found(site):
    with client_of(site) as client:
        return client.get("/api/findings").json


def until_a_signal(site):
    return next(n for n in range(1, 20) if site.once(week(n)) and site.json("signal", "list"))


def only_everyone(**keys):
    return programme(subgroups={"all": {}}, **keys)


def test_one_harm_gives_at_most_four_emails_and_none_repeats_another(tmp_path, mail):
    written = programme()
    written["subgroups"]["young-men"]["recipients"] = ["cardiology@example.org"]
    site = Season().pericarditis().site(tmp_path, mail, programme=[written], scan=[SCAN])
    for number in range(1, 27):
        site.once(week(number))
        for signal in site.json("signal", "list"):
            if signal["state"] == "detected":
                judge(site, signal["id"], "under_review")
    assert sorted(subjects(site)) == [
        "Higher in young men: Pericarditis after Robinvax",
        "Signal: Pericarditis (I30) after Robinvax",
        "Signal: Pericarditis after Robinvax",
    ]
    assert subjects(site, "cardiology@example.org")[0] == "Signal: Pericarditis after Robinvax"

    harm, cluster = sorted(found(site), key=lambda one: one["id"])
    signals = site.json("signal", "list")
    assert len(signals) > 6 and {one["finding"] for one in signals} == {harm["id"], cluster["id"]}
    crossings = sum(
        look[test]["decision"] == "signal"
        for name in {one["monitor"] for one in signals} - {"tree"}
        for look in site.looks(name)
        for test in ("cusum", "maxsprt")
        if look[test]
    )
    assert crossings == sum(one["crossings"] for one in signals) - 1 > 12
    # 70 cases were planted, in 20,000 doses.
    for one in (harm, cluster):
        low, high = one["absolute_risk"]["per_100k_doses_ci"]
        assert one["absolute_risk"]["doses"] == 20_000 and 200 < low < 350 < high < 500
    assert harm["dossier"]["look"] == 26 and len(harm["subgroups"]) == 4
    listed = site.json("signal", "cases", harm["signals"][0], "-o", tmp_path / "cases.csv")
    assert listed["look"] == 26 and listed["events_in_window"] > 45

    judge(site, harm["id"], "confirmed", "closed")
    site.configure(programme=[{**written, **programme(["I30", "I31"], version=2)}])
    site.once(week(27))
    assert len(subjects(site)) == 3
    assert [one["id"] for one in site.json("signal", "list")] == [cluster["id"]]
    assert {one["version"] for one in site.json("signal", "list", "--all")} == {1, 2}
    assert site.json("verify")["ok"]


@pytest.mark.parametrize("closed", [True, False])
def test_a_refuted_finding_reopens_once_it_has_outgrown_what_was_seen(tmp_path, mail, closed):
    site = Season().pericarditis().site(tmp_path, mail, programme=[only_everyone(cusum=None)])
    first = until_a_signal(site)
    seen = found(site)[0]["events_in_window"]
    judge(site, 1, "refuted", *(["closed"] if closed else []))
    site.once(week(first + 1))
    assert found(site)[0]["verdict"] == "refuted" and len(subjects(site)) == 1
    site.once(week(20))
    site.once(week(21))
    assert subjects(site)[1:] == ["Reopened: Pericarditis after Robinvax"]
    told = " ".join(text_of(site.mail.messages[-1]).split())
    then, now = map(int, re.search(r"have grown from (\d+) to (\d+)", told).groups())
    assert then == seen and now > 4 * seen
    assert site.status("autumn-robin-pericarditis-all")["state"] == "signal"
    judge(site, 1, "refuted", "closed")
    site.once(week(26))
    assert len(subjects(site)) == 2 and site.json("verify")["ok"]


def test_much_stronger_evidence_is_told_once(tmp_path, mail):
    site = Season().pericarditis().site(tmp_path, mail, programme=[only_everyone()])
    for number in (until_a_signal(site) + 1, 18, 22):
        site.once(week(number))
    assert subjects(site)[1:] == ["Stronger evidence: Pericarditis after Robinvax"]


def test_a_confirmed_harm_is_news_again_in_another_season(tmp_path, mail):
    site = Season().pericarditis().site(tmp_path, mail, programme=[only_everyone()])
    site.once(week(6))
    judge(site, 1, "confirmed", "closed")
    site.configure(programme=[only_everyone(name="winter", start=week(7))]).once(week(16))
    assert subjects(site)[1:] == ["Reopened: Pericarditis after Robinvax"]
    judge(site, 1, "under_review")
    assert [one["state"] for one in found(site)] == ["under_review"]


def test_convulsions_are_not_hidden_by_a_labelled_fever(tmp_path, mail):
    season = Season().harm("R50", 260, days=(1, 2)).harm("R51", 60, days=(1, 2))
    season.harm("R56", 28, season.dose > 60, days=(1, 2))
    site = season.site(tmp_path, mail, scan=[{**SCAN, "known": ["R51"]}])
    site.once(week(8))
    [fever] = found(site)
    judge(site, fever["id"], "refuted", "closed")
    with client_of(site.configure(web={"reviewer": [REVIEWER]})) as client:
        signing_in = {"user": "first", "password": PASSWORD, **fields(client.get("/sign-in"))}
        client.post("/sign-in", data=signing_in)
        form = {"action": "known", "why": "In the label", **fields(client.get("/signals/1"))}
        assert "No longer known" in client.post("/signals/1", data=form, follow_redirects=True).text
    site.configure(web={"reviewer": None})
    site.once(week(24))
    assert subjects(site)[1:] == ["Signal: Convulsions (R56) after Robinvax"]
    with client_of(site) as client:
        assert "R51 Headache" in client.get("/scans/tree").text.partition("Known already")[2]
    assert site.configure(scan=[SCAN]).json("verify")["ok"]


def test_the_digest_and_the_overview_say_the_rest_and_say_it_once(tmp_path, mail):
    written = programme()
    written["outcomes"]["typo"] = {"outcome": ["X99"]}
    site = Season().pericarditis().site(tmp_path, mail, programme=[written])
    site.configure(email={"weekly_digest": "monday"}).once(week(6))
    [digest] = (m for m in mail.messages if "digest" in m["Subject"] and "safety" in m["To"])
    told = " ".join(text_of(digest).split())
    assert "Pericarditis after Robinvax (finding 1): detected." in told
    assert "autumn-robin-pericarditis-men (CUSUM)" in told.partition("Crossed this week")[2]
    with client_of(site) as client:
        for page in (client.get(path).text for path in ("/", "/programmes/autumn")):
            assert page.count("Pericarditis after Robinvax") == 1
            assert page.count("has been due since") == page.count("X99") == 1
        assert "autumn-robin-typo-men" in client.get("/?q=typo").text
        assert client.get("/signals/1/days.svg").mimetype == "image/svg+xml"


def test_a_monitor_without_a_signal_says_what_it_rules_out(tmp_path, mail):
    site = Season().site(tmp_path, mail, programme=[only_everyone()])
    site.once(week(20))
    risk = site.status("autumn-robin-pericarditis-all")["absolute_risk"]
    low, high = risk["per_100k_doses_ci"]
    assert risk["doses"] == 20_000 and low < 0 < high < 100
    with client_of(site) as client:
        assert f"at most {high:.0f}" in client.get("/monitors/autumn-robin-pericarditis-all").text
        assert f"at most {high:.0f}" in client.get("/programmes/autumn/report.html").text
