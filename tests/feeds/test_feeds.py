"""Feeds that stop, thin out or change, through the real commands."""

import warnings

import pytest

import surveillance
from surveillance.errors import SourceError
from surveillance.series import readiness
from surveillance.sources.sql import feed as sql_feed
from surveillance.sources.sql import source
from surveillance.sources.sql.backends import postgres_sampling
from tests.feeds.feed_data import campaign, weekly
from tests.support.databases import load_frames
from tests.support.mail import text_of
from tests.support.site import Site, wait_for
from tests.support.web import client_of

DECEMBER = "2021-12-06"
AFTER_MARCH = "event_date > '2021-03-28'"


@pytest.fixture
def site(tmp_path, mail):
    return Site(tmp_path, mail, tables=campaign()).configure(monitor=[weekly()])


@pytest.fixture
def postgres_site(tmp_path, mail, postgres_server):
    urls = postgres_server.new_database(), postgres_server.new_database()
    return Site(tmp_path, mail, *urls, tables=campaign()).configure(monitor=[weekly()])


def standing(site, as_of=DECEMBER):
    return site.once(as_of)["monitors"][0]


def test_a_sound_feed_gets_all_its_looks_and_no_warning(any_site):
    status = standing(any_site)
    assert (status["looks"], status["state"], any_site.mail.subjects) == (48, "monitoring", [])


def test_an_extract_that_ended_holds_the_looks_until_it_is_loaded(any_site):
    site = any_site
    site.in_source(f"DELETE FROM events WHERE {AFTER_MARCH}")
    for _ in range(2):
        status = standing(site)
    assert (status["looks"], status["data_through"]) == (12, "2021-03-28")
    assert "no record from 2021-03-29 to 2021-12-05" in status["conditions"]["data_warning"]
    assert "Look 13 (2021-03-29 to 2021-04-04) is held" in status["conditions"]["waiting"]
    [told] = site.mail.messages
    assert (told["To"], told["Subject"]) == ("ops@example.org", "Not working, data missing: rare")
    with client_of(site) as client:
        assert "Looks are held" in client.get("/data").text
        assert client.get("/data/events.svg").status_code == 200
        assert client.get("/api/data").json[0]["newest_record"] == "2021-03-28"
        assert 'surveil_look_held{monitor="rare"} 1.0' in client.get("/metrics").text

    load_frames(site.tables, site.source_url)
    assert (standing(site)["looks"], site.mail.subjects[-1]) == (48, "Recovered: rare")
    assert site.json("verify")["ok"]


@pytest.mark.parametrize(
    ("lost", "looks"),
    [
        (f"{AFTER_MARCH} AND rowid % 3 > 0", 12),
        (f"{AFTER_MARCH} AND rowid % 200 > 0", 12),
        ("event_date BETWEEN '2021-03-31' AND '2021-04-30'", 12),
        ("event_date > '2021-12-01'", 47),
        ("event_date > '2020-06-01'", 0),
    ],
    ids=["a third left", "stray records", "a hole", "four days behind", "ended before the start"],
)
@pytest.mark.long
def test_a_table_loaded_only_in_part_holds_the_look(site, lost, looks):
    site.in_source(f"DELETE FROM events WHERE {lost}")
    status = standing(site)
    assert (status["looks"], "waiting" in status["conditions"]) == (looks, True)


def test_days_within_the_lag_are_not_missing(site):
    site.in_source("DELETE FROM events WHERE event_date > '2021-11-07'")
    status = standing(site.configure(monitor=[weekly(lag_days=28)]))
    assert (status["looks"], status["state"]) == (44, "monitoring")


def test_a_table_too_sparse_to_tell_gets_its_looks_but_claims_no_missing_day(site):
    site.in_source(f"DELETE FROM events WHERE {AFTER_MARCH} OR code = 'OTHER' OR rowid % 8 > 0")
    status = standing(site, "2021-04-26")
    assert (status["looks"], status["covered_through"]) == (16, "2021-04-25")
    assert status["data_through"] <= "2021-03-28"
    with client_of(site) as client:
        assert f"<dd>{status['data_through']}<small>" in client.get("/monitors/rare").text


def test_a_cohort_that_ages_out_is_warned_of_and_not_held(site):
    fallen = "(julianday(event_date) - julianday('2021-01-01')) / 2.4"
    site.in_source(f"DELETE FROM events WHERE rowid % 100 < {fallen}")
    status = standing(site)
    assert (status["looks"], status["state"]) == (48, "data_warning")


def test_complete_through_overrides_the_judgement(site):
    site.in_source(f"DELETE FROM events WHERE {AFTER_MARCH}")
    status = standing(site.configure(source={"complete_through": "2021-12-05"}))
    assert (status["looks"], status["data_through"]) == (48, "2021-03-28")
    assert "no record from 2021-03-29" in status["conditions"]["data_warning"]


@pytest.mark.long
def test_an_accepted_drop_is_the_new_level_and_a_later_stop_still_holds(any_site):
    site = any_site
    assert site.run("accept", "--why", "nothing is held").status == 2
    site.in_source(f"DELETE FROM events WHERE {AFTER_MARCH} AND person_id > 'patient-0250'")
    assert standing(site, "2021-06-07")["looks"] == 12
    [accepted] = site.json("accept", "--why", "A hospital left", "--by", "data team")
    assert "about 30% of its usual records" in accepted["accepted"][0]
    site.in_source("DELETE FROM events WHERE event_date > '2021-10-03'")
    assert standing(site, "2021-09-06")["state"] == "monitoring"
    assert standing(site)["looks"] == 39
    with client_of(site) as client:
        trail = client.get("/api/monitors/rare").json["trail"]
    assert ("data team", "A hospital left") in {(entry["by"], entry["why"]) for entry in trail}
    assert site.json("verify")["ok"]
    site.in_store("UPDATE monitor_steps SET reason = 'other' WHERE action = 'accepted'")
    assert "step 2 does not match its hash" in site.run("verify").err


@pytest.mark.parametrize("strays", ["", "AND rowid % 60 > 0"])
@pytest.mark.long
def test_an_accepted_stop_never_looks_calm(site, strays):
    site.in_source(f"DELETE FROM events WHERE {AFTER_MARCH} {strays}")
    standing(site)
    site.json("accept", "rare", "--why", "The extract is final")
    status = standing(site)
    assert (status["looks"], status["state"]) == (48, "data_warning")
    assert site.run("accept", "--why", "again").status == 2


SINCE_JUNE = {"events": "event_date >= '2021-06-01'", "exposures": "start_date >= '2021-06-01'"}


@pytest.mark.parametrize(
    ("change", "table", "words"),
    [
        ("DELETE FROM exposures", "exposures", "exposures table has no record from 2021-0"),
        ("UPDATE exposures SET code = 'Spikevax'", "exposures", "have the code 'Spikevax'"),
        ("UPDATE events SET code = lower(code)", "events", "have the code 'rare'"),
        ("UPDATE events SET person_id = upper(person_id)", "events", "belong to nobody"),
        ("UPDATE exposures SET person_id = upper(person_id)", "exposures", "belong to nobody"),
        ("UPDATE observation_periods SET end_date = '2021-05-31'", None, "outside every observ"),
    ],
)
@pytest.mark.long
def test_a_change_in_the_feed_is_one_data_warning_until_accepted(site, change, table, words):
    site.in_source(f"{change} WHERE {SINCE_JUNE.get(table, 'true')}")
    assert standing(site, "2021-05-31")["state"] == "monitoring"
    for as_of, looks in (("2021-07-05", 26), ("2021-10-04", 39)):
        status = standing(site, as_of)
        assert (status["looks"], status["state"]) == (looks, "data_warning")
        assert words in status["conditions"]["data_warning"]
    told = text_of(site.mail.only("Data warning: rare"))
    assert words in told and "patient-" not in told.lower()
    site.json("accept", "--why", "Known")
    assert standing(site)["state"] == "monitoring"


def test_lists_with_rules_are_judged_and_searched_too(site):
    site.tables["events"]["position"] = "1"
    site.tables["events"].loc[lambda rows: rows.event_date > "2021-06", "code"] = "rare"
    for name, table in site.tables.items():
        table.to_csv(site.folder / f"{name}.csv", index=False)
    outcome = ["NEVER", {"codes": ["RARE"], "where": {"position": ["1"]}}]
    site.configure(
        source={"url": None, "files": "."}, monitor=[weekly(design={"outcome": outcome})]
    )
    assert "have the code 'rare'" in standing(site, "2021-07-05")["conditions"]["data_warning"]
    with client_of(site) as client:
        found = [client.get(f"/?q={term}").text for term in ("never", "position")]
    assert ["1 monitor found" in page for page in found] == [True, False]


def test_a_quarter_of_events_losing_their_person_is_a_warning(postgres_site, monkeypatch):
    # The database draws the sample. Of the usual one, the page masks the count once in 60 runs.
    monkeypatch.setattr(sql_feed, "_TRACED", 600)
    postgres_site.in_source(
        "UPDATE events SET person_id = upper(person_id) "
        "WHERE event_date >= '2021-06-01' AND person_id < 'patient-0243'"
    )
    assert "belong to nobody in persons" in standing(postgres_site)["conditions"]["data_warning"]
    with client_of(postgres_site) as client:
        assert 0.1 < client.get("/api/data").json[0]["dropped"]["unknown_person"]["recent"] < 0.5


def test_a_loss_that_was_always_there_is_no_rise(site, monkeypatch):
    monkeypatch.setattr(sql_feed, "_ALL_TRACED_UP_TO", 10_000)  # a sample can rise by chance
    site.in_source("DELETE FROM persons WHERE person_id < 'patient-0200'")
    assert standing(site)["state"] == "monitoring"


def test_records_that_begin_to_lack_a_date_are_a_warning(site):
    standing(site, "2021-05-31")
    site.in_source("INSERT INTO events SELECT person_id, 'OTHER', NULL FROM persons LIMIT 20")
    assert "no readable date" in standing(site, "2021-06-07")["conditions"]["data_warning"]


def test_a_feed_that_cannot_be_judged_never_passes_for_sound(site, monkeypatch):
    def timed_out(*_):
        raise SourceError("timed out")

    monkeypatch.setattr(readiness, "FeedReading", type("Unread", (), {"__init__": timed_out}))
    assert (site.run("once", "--as-of", DECEMBER).status, site.looks("rare")) == (1, [])
    status = standing(site.configure(source={"complete_through": "2021-12-05"}))
    assert (status["looks"], status["state"]) == (48, "data_warning")


@pytest.mark.long
@pytest.mark.parametrize("in_date_order", [False, True])
def test_a_sample_clears_a_look_but_only_the_whole_table_holds_one(
    postgres_site, monkeypatch, in_date_order
):
    site, asked = postgres_site, []
    site.in_source(
        "INSERT INTO events SELECT 'patient-0' || (100 + n % 800), 'OTHER', "
        "DATE '2020-01-06' + (n * 7919 % 728)::int FROM generate_series(1, 200000::bigint) n"
        + " ORDER BY 3"
        * in_date_order,
        "UPDATE events SET code = 'rare' WHERE code = 'RARE' AND event_date >= '2021-06-01'",
        "CREATE INDEX ON events (code text_pattern_ops, event_date)",
        "ANALYZE events",
    )

    def noting(catalogue, request, feed=source.feed_in_database):
        counts = feed(catalogue, request)
        asked.extend([counts.share < 1] * (request.table == "events" and not request.codes))
        return counts

    monkeypatch.setattr(source, "feed_in_database", noting)
    monkeypatch.setitem(postgres_sampling.SAMPLE_ROWS, "events", 40_000)
    assert "code 'rare'" in standing(site, "2021-09-06")["conditions"]["data_warning"]
    assert asked == ([True, False] if in_date_order else [True])
    site.in_source("DELETE FROM events WHERE event_date > '2021-10-03' AND random() < 0.6")
    assert (standing(site)["looks"], asked[-2:]) == (39, [True, False])


@pytest.mark.long
def test_a_daemon_does_not_read_a_held_feed_at_every_poll(site):
    site.in_source(f"DELETE FROM events WHERE {AFTER_MARCH}")
    polls, readings = set(), set()

    def has_polled_often():
        for line in daemon.get("/metrics")[1].splitlines():
            if line.startswith('surveil_task_last_success_timestamp_seconds{task="looks"'):
                polls.add(line)
            if line.startswith('surveil_feed_read_timestamp_seconds{table="events"'):
                readings.add(line)
        return len(polls) >= 30

    with site.daemon() as daemon:
        wait_for(has_polled_often)
        assert site.mail.subjects == ["Not working, data missing: rare"]
        assert 0 < len(readings) < 15
        site.json("accept", "--why", "The extract is final")
        wait_for(lambda: len(site.looks("rare")) > 12)


def test_run_monitor_warns():
    tables, written = campaign(), {k: v for k, v in weekly().items() if v is not None}
    with warnings.catch_warnings(action="error"):
        surveillance.run_monitor(written, tables, "2021-04-26")
    tables["events"] = tables["events"].query("event_date <= '2021-03-28'")
    with pytest.warns(UserWarning, match="no record from 2021-03-29.*would hold look 13"):
        assert len(surveillance.run_monitor(written, tables, "2021-04-26")) == 16


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ("2021-01-04", []),
        ("2020-02-03", ["before the first exposure, on 2021-01-0"]),
        ("2018-01-01", ["2.0 years before the events begin", "before the first exposure"]),
        ("2999-01-01", ["years ahead"]),
    ],
)
@pytest.mark.long
def test_check_warns_of_a_start_with_nothing_to_look_at(site, start, words):
    found = site.configure(monitor=[weekly(start=start)]).json("check")["warnings"]
    found = [text for text in found if "start = " in text]
    assert all(wanted in text for wanted, text in zip(words, found, strict=True))
