import pytest

from tests.support.mail import text_of
from tests.support.site import monitor

pytestmark = pytest.mark.long


def test_a_look_waits_until_the_source_is_complete(any_site):
    watched = monitor("safe", sprt=None)
    watched["design"]["exposure"][0]["windows"].append({"name": "pre", "from": -7, "to": -1})
    site = any_site.configure(
        source={"complete_through": "SELECT max(day) FROM loads"}, monitor=[watched]
    )
    site.in_source("CREATE TABLE loads (day date)", "INSERT INTO loads VALUES ('2020-01-06')")
    [status] = site.once("2020-01-11")["monitors"]
    assert (status["looks"], status["state"]) == (1, "waiting")
    assert (
        "through 2020-01-07; it is complete through 2020-01-06" in status["conditions"]["waiting"]
    )
    assert not site.mail.messages

    for as_of in ("2020-01-13", "2020-01-14"):
        assert site.once(as_of)["monitors"][0]["state"] == "overdue"
    assert site.mail.only("Not working: safe")["To"] == "ops@example.org"
    site.in_source("INSERT INTO loads VALUES ('2020-01-07')")
    assert site.once("2020-01-14")["monitors"][0]["state"] == "monitoring"
    assert site.mail.subjects == ["Not working: safe", "Recovered: safe"]


@pytest.mark.parametrize(
    "damage", ["DELETE FROM events", "DELETE FROM observation_periods", "DROP TABLE exposures"]
)
def test_a_broken_source_never_gives_a_look_without_events(any_site, damage):
    any_site.in_source(damage)
    assert any_site.run("once", "--as-of", "2022-01-15").status != 0
    assert any_site.looks() == []
    assert any_site.status()["state"] == "failing"


def test_too_few_events_are_recorded_and_warned_of_once(site):
    site.configure(monitor=[monitor("safe", sprt=None)]).once("2020-07-15")
    site.in_source("DELETE FROM events WHERE event_date >= '2020-07-15' AND code = 'SAFE'")
    site.configure(source={"complete_through": "2021-12-31"})
    assert site.once("2021-01-15")["monitors"][0]["state"] == "data_warning"
    site.once()
    assert [look["data_warning"] for look in site.looks("safe")] == [False] * 3 + [True] * 3
    assert "look 4 had far fewer" in text_of(site.mail.only("Data warning: safe"))


def test_exposures_that_stop_arriving_are_warned_of(site):
    site.in_source("DELETE FROM exposures WHERE start_date >= '2021-06-01'")
    site.configure(monitor=[monitor("safe", sprt=None)]).once()
    assert [look["data_warning"] for look in site.looks("safe")] == [False] * 5 + [True]


def test_a_recheck_restates_without_touching_the_record(any_site):
    site = any_site.configure(monitor=[monitor(cusum=None)], service={"recheck_days": 30})
    in_window = "event_date BETWEEN start_date AND " + (
        "date(start_date, '+28 days')" if "sqlite" in site.source_url else "start_date + 28"
    )
    exposed = f"SELECT person_id FROM events JOIN exposures USING (person_id) WHERE {in_window}"
    site.in_source(
        f"UPDATE events SET code = 'LATE' WHERE code = 'HARM' AND person_id IN ({exposed})"
    )
    site.once("2019-07-15")
    [frozen] = site.looks()
    assert frozen["sprt"]["decision"] == "no_signal"

    events = site.tables["events"].query("code == 'HARM' and event_date < '2019-07'")
    site.in_source("UPDATE events SET code = 'HARM' WHERE code = 'LATE'")
    assert site.once("2019-08-13")["alerts_sent"] == 0
    [status] = site.once("2019-08-14")["monitors"]
    assert status["state"] == "restated"
    told = text_of(site.mail.only("Restated data would decide differently: harm"))
    assert f"came late: {len(events) - frozen['events']} " in told
    assert "“no signal” was recorded; today's data give a signal" in told

    gone = "', '".join(events["person_id"][:20])
    site.in_source(f"DELETE FROM events WHERE person_id IN ('{gone}')")
    [again] = site.json("recheck")
    assert again["vanished"] > 0
    assert frozen["events"] + again["late"] - again["vanished"] == len(events) - 20
    assert len(site.mail.messages) == 2
    assert site.looks() == [frozen]
    assert site.json("verify")["ok"]


def test_a_failed_recheck_is_shown(site):
    site.once()
    site.in_source("DROP TABLE persons")
    assert site.run("recheck").status == 1
    assert "The last recheck failed" in site.status()["warnings"][0]
