"""Mistakes in a configuration stop as little as they can, and can be undone."""

import signal
import sqlite3
from contextlib import closing

import pytest

from jobs.cli import running
from surveillance.series import tested
from tests.support.command import surveil
from tests.support.mail import text_of
from tests.support.site import monitor, wait_for
from tests.support.web import client_of

pytestmark = pytest.mark.long

MEMBER = {
    "family": {"name": "pair", "size": 2},
    "sprt": None,
    "cusum": None,
    "maxsprt": {"alpha": 0.04, "max_events": 2000},
}


def draft(site, monitors):
    """Another file beside the site's own, and so on the same store."""
    live, settings = site.path, dict(site.settings)
    site.path = path = site.folder / "draft.toml"
    site.configure(monitor=monitors)
    site.path, site.settings = live, settings
    return path


def trail(site, version, name="harm"):
    with client_of(site) as client:
        entries = client.get(f"/api/monitors/{name}?version={version}").json["trail"]
    return [entry["what"] for entry in entries[::-1] if entry["what"].startswith("Version")]


def test_going_back_to_an_earlier_version_resumes_it(any_site):
    site = any_site.configure(monitor=[monitor("safe")])
    site.once("2020-01-15")
    other = draft(site, [monitor("safe", version=2, interval="1 year")])
    assert "replaced by version 2" in surveil("once", "-c", other, "--as-of", "2020-01-15").err
    [status] = site.once()["monitors"]
    assert (status["version"], status["looks"], len(site.looks("safe"))) == (1, 6, 6)
    assert trail(site, 1, "safe") == [
        f"Version 1 {x}" for x in ("registered", "replaced", "resumed")
    ]
    with client_of(site) as client:
        assert 'surveil_looks_total{monitor="safe"} 6.0' in client.get("/metrics").text
    assert site.json("verify")["ok"]
    site.in_store("UPDATE monitor_status SET retired_at = NULL")
    assert "status: retired_at" in site.run("verify").err


def test_a_command_takes_nothing_from_a_live_daemon(any_site):
    site = any_site.configure(monitor=[monitor("safe")])
    with site.daemon() as daemon:
        wait_for(lambda: site.mail.messages)
        for monitors in ([monitor("safe", lag_days=1)], [monitor()], [monitor("safe", version=2)]):
            ran = surveil("once", "-c", draft(site, monitors))
            assert (ran.status, "a daemon" in ran.err or "has changed" in ran.err) == (2, True)
        other = site.folder / "draft.toml"
        assert "is running it" in surveil("check", "-c", other).err
        assert surveil("withdraw", "safe", "--why", "x", "-c", other).status == 2
        assert [(one["version"], one["state"]) for one in site.json("status")] == [(1, "ended")]
        assert (site.run("once").status, daemon.process.poll()) == (0, None)
    assert surveil("once", "-c", other, "--as-of", "2019-01-02").status == 0


def test_a_new_daemon_takes_over_once_the_old_one_stops(postgres_site):
    site = postgres_site.configure(monitor=[monitor("safe")])
    with site.daemon() as old:
        wait_for(lambda: site.mail.messages)
        with site.configure(monitor=[monitor("safe", version=2)]).daemon() as new:
            assert "Postponed" in new.get("/")[1]
            assert len(new.events("change postponed")) == 1
            old.stop()
            wait_for(lambda: new.events("looks recorded"))
            assert (site.status("safe")["version"], "Postponed" in new.get("/")[1]) == (2, False)


def test_one_refused_monitor_never_stops_the_rest(site):
    site.configure(monitor=[monitor(), monitor("safe")]).once("2019-01-02")
    site.configure(monitor=[monitor(lag_days=20), monitor("safe")])
    for _ in range(2):
        ran = site.run("once", "--as-of", "2022-01-15")
    assert (ran.status, "lag_days was 10, now 20" in ran.err) == (1, True)
    assert (len(site.looks()), len(site.looks("safe")), site.status()["state"]) == (0, 6, "failing")
    assert "lag_days was 10" in text_of(site.mail.only("Not working, refused: harm"))
    site.configure(monitor=[monitor(), monitor("safe")]).once("2019-01-02")
    assert "failing" not in site.status()["conditions"]


def test_a_daemon_starts_despite_a_refused_monitor_and_lets_a_typo_be_mended(site):
    typo, safe = monitor(outcome="HRAM", **MEMBER), monitor("safe", **MEMBER)
    site.configure(monitor=[typo, safe]).once("2019-07-15")
    with site.configure(monitor=[monitor(version=2, **MEMBER), safe]).daemon() as daemon:
        wait_for(lambda: daemon.events("looks recorded"))
        assert "surveil_monitors_refused 1.0" in daemon.get("/metrics")[1]
        assert "surveil withdraw" in daemon.get("/")[1]
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: daemon.events("configuration reloaded"))
        site.json("withdraw", "harm", "--why", "A typo")
        wait_for(lambda: site.json("signal", "list"))


def test_check_and_a_dry_run_list_what_would_happen_and_do_none_of_it(site):
    site.configure(monitor=[monitor(), monitor("safe")])
    assert site.json("once", "--dry-run", "--as-of", "2020-01-15")["looks"][0]["frozen"] == 2
    assert not list(site.folder.glob("store*")) and not site.mail.offered
    site.once("2019-01-02")

    def dump():
        with closing(sqlite3.connect(site.folder / "store.sqlite")) as connection:
            return list(connection.iterdump())

    before = dump()
    site.configure(monitor=[monitor(version=2)])
    for command in (["check"], ["once", "--dry-run"]):
        changes = {tuple(change.values()) for change in site.json(*command)["changes"]}
        assert changes == {
            ("replaced", "harm", 1),
            ("registered", "harm", 2),
            ("retired", "safe", 1),
        }
        assert "looks frozen, from 2019-01-01" in site.run(*command).out
    assert dump() == before


def alpha_of(site, version):
    with closing(sqlite3.connect(site.folder / "store.sqlite")) as connection:
        query = (
            "SELECT json_extract(settings, '$.alpha') FROM boundaries "
            "JOIN monitors ON id = monitor_id WHERE name = 'harm' AND version = ?"
        )
        return connection.execute(query, [version]).fetchone()[0]


@pytest.mark.parametrize("typo", ["outcome", "exposure"])
def test_a_typo_in_a_full_family_is_corrected_by_withdrawing_it(site, typo):
    wrong, safe = monitor(outcome="HRAM" * (typo == "outcome"), **MEMBER), monitor("safe", **MEMBER)
    wrong["design"]["exposure"][0]["codes"] = ["VXA" if typo == "exposure" else "VAX"]
    site.configure(monitor=[wrong, safe]).once("2020-01-15")
    site.configure(monitor=[monitor(version=2, **MEMBER), safe])
    assert "surveil withdraw" in site.run("once", "--as-of", "2020-01-15").err
    assert site.json("withdraw", "harm", "--why", "A typo")["share_given_back"] == 1
    assert site.run("withdraw", "harm", "--why", "Again").status == 2
    site.once("2019-01-02")
    assert alpha_of(site, 2) == 0.02
    assert trail(site, 1)[-1] == "Version 1 withdrawn, keeping 0% of a family member's alpha"
    assert "was withdrawn" in site.configure(monitor=[wrong]).run("once").err
    assert site.json("verify")["ok"]


def test_alpha_that_was_spent_is_not_given_back(site):
    safe = monitor("safe", **MEMBER)
    site.configure(monitor=[monitor(outcome="SAFE", **MEMBER), safe]).once("2021-01-15")
    spent = sum(look["events"] for look in site.looks()) / 2000
    returned = site.json("withdraw", "harm", "--why", "Wrong outcome")["share_given_back"]
    assert 0.7 < returned <= 1 - spent < returned + 0.001
    site.configure(monitor=[monitor(version=2, **MEMBER), safe]).once("2019-07-15")
    assert alpha_of(site, 2) == pytest.approx(0.02 * returned)
    assert site.json("withdraw", "harm", "--why", "It signalled")["share_given_back"] == 0
    site.configure(monitor=[monitor(version=3, **MEMBER)])
    assert "would be exceeded" in site.run("once").err


def test_a_store_in_the_sources_database_is_warned_of(postgres_site):
    site = postgres_site
    assert site.json("check")["warnings"] == []
    site.configure(store={"url": site.source_url.replace("127.0.0.1", "localhost")})
    for command in (["check"], ["once", "--as-of", "2019-01-02"]):
        assert "the source's own database" in site.run(*command).err


@pytest.mark.parametrize(("module", "name"), [(tested, "Replay"), (running, "_past_day")])
def test_running_out_of_memory_gets_a_message(site, monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *_: bytearray(2**62))
    ran = site.run("once", "--as-of", "2019-07-15")
    assert (ran.status, "out of memory. Give the process more" in ran.err) == (1, True)
