from datetime import UTC, date, datetime, timedelta

from jobs.once import run_once
from tests.support.mail import text_of
from tests.support.site import monitor
from tests.support.web import client_of


def move(site, signal, state, why="because"):
    return site.run("signal", "set", signal, state, "--why", why, "--by", "safety team")


def test_a_signal_goes_through_its_states_and_keeps_a_trail(any_site):
    site = any_site.configure(monitor=[monitor(cusum=None)])
    site.once()
    assert "it can become: under_review" in move(site, 1, "closed").err
    assert "did you mean 'confirmed'" in move(site, 1, "confirm").err
    assert [move(site, 1, "refuted", " ").status, move(site, 9, "refuted").status] == [2, 2]
    for state in ("under review", "confirmed", "closed"):
        assert move(site, 1, state, "'; DROP TABLE signals; --").status == 0
    steps = site.json("signal", "show", 1)["steps"]
    assert [step["state"] for step in steps] == ["detected", "under_review", "confirmed", "closed"]
    assert (steps[1]["by"], steps[1]["why"]) == ("safety team", "'; DROP TABLE signals; --")
    assert "closed for good" in move(site, 1, "under_review").err
    assert (site.json("signal", "list"), len(site.json("signal", "list", "--all"))) == ([], 1)
    assert "confirmed" in site.status()["conditions"]
    assert site.json("verify")["ok"]


def test_a_crossing_adds_to_an_open_signal_and_opens_a_new_one_after_it_closed(any_site):
    site = any_site.configure(monitor=[monitor(sprt=None)])
    site.once("2020-01-15")
    assert [(s["id"], s["crossings"]) for s in site.json("signal", "list")] == [(1, 2)]
    move(site, 1, "refuted")
    move(site, 1, "closed")
    site.once("2020-07-15")
    assert [(s["id"], s["look"], s["state"]) for s in site.json("signal", "list")] == [
        (2, 3, "detected")
    ]


def test_reminders_repeat_until_someone_picks_the_signal_up(site):
    site.configure(monitor=[monitor(cusum=None)]).once()

    def sent_after(days):
        later = datetime.now(UTC) + timedelta(days)
        with site.service(now=lambda: later, as_of=date(2022, 1, 15)) as service:
            return run_once(service).alerts_sent

    assert [sent_after(days) for days in (6, 7, 8, 14)] == [0, 1, 0, 1]
    assert site.mail.messages[-1]["Subject"] == "Reminder, awaiting review: harm (HARM after VAX)"
    move(site, 1, "under_review")
    assert sent_after(30) == 0


def test_a_label_reaches_the_page_and_the_email_and_is_no_part_of_the_protocol(site):
    site.once("2019-07-15")
    labelled = monitor()
    labelled["design"]["outcome"] = {"codes": ["HARM"], "label": "<Palsy>"}
    site.configure(monitor=[labelled]).once()
    assert "Is <Palsy>" in text_of(site.mail.messages[-1])
    with client_of(site) as client:
        assert "Is &lt;Palsy&gt;" in client.get("/monitors/harm").text


def test_a_fault_in_weighing_the_news_keeps_no_email_back(site, monkeypatch):
    monkeypatch.setattr("jobs.finding_notices.news_in", lambda *_: 1 / 0)
    assert site.run("once", "--as-of", "2019-07-15").status == 1
    assert site.mail.only("Signal: harm")
