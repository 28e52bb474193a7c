"""`surveil migrate --to`."""

import subprocess
from pathlib import Path

import pytest

from jobs import moving
from surveillance.store import copying, daemons, schema
from surveillance.store.revisions import CURRENT
from tests.store.keep_outputs import LATER, restored
from tests.support.databases import connect, execute
from tests.support.site import COMMAND, monitor, wait_for

pytestmark = pytest.mark.long


def contents(site):
    with site.service() as service, service.store.reading() as connection:
        return copying.contents(connection)


def tables_in(url):
    with connect(url) as connection:
        return connection.execute("SELECT * FROM pg_tables WHERE schemaname = 'public'").fetchall()


def test_findings_scans_and_verdicts_move_and_carry_on(tmp_path, mail, postgres_url):
    site, kept = restored(f"{CURRENT}-sqlite", tmp_path, mail)
    commands = [("signal", "list"), ("signal", "show", 1), ("alerts", "list"), ("status",)]
    before = [site.json(*command) for command in commands]
    moved = site.json("migrate", "--to", postgres_url)
    assert moved["rows"].keys() == schema.metadata.tables.keys() and all(moved["rows"].values())

    site.configure(store={"url": postgres_url})
    assert [site.json(*command) for command in commands] == before
    assert site.json("verify")["verified"] == moved["verified"]
    site.once("2020-07-15")
    assert not [subject for subject in mail.subjects if "ignal: " in subject]
    # New rows take ids after the copied ones.
    site.configure(monitor=[*kept["monitors"][:1], monitor("new", "HARM")], scan=[]).once()
    assert "new" in {one["monitor"] for one in site.json("signal", "list")}
    back = site.json("migrate", "--to", f"sqlite:///{tmp_path}/back.sqlite")
    assert len(back["verified"]) == len(moved["verified"]) + 1


def test_a_hub_moves_and_reads_its_sites_next_files(tmp_path, postgres_url):
    hub, kept = restored(f"hubs/{CURRENT}", tmp_path)
    hub.json("migrate", "--to", postgres_url)
    assert hub.configure(store={"url": postgres_url}).once(LATER)["looks"] > 0
    assert len(hub.looks()) == len(kept["looks"]["harm"]) and hub.json("verify")["ok"]


def test_a_killed_move_leaves_the_old_store_whole_and_can_be_run_again(site, postgres_server):
    site.configure(monitor=[monitor(interval="1 week")]).once()
    before, url = contents(site), postgres_server.new_database()
    is_copying = "SELECT 1 FROM pg_stat_activity WHERE query LIKE '%FROM looks%' AND query !~ 'pg_'"
    command = [*COMMAND, "migrate", "--to", url, "-c", site.path]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as move:

        def has_begun():
            with connect(url) as connection:
                return connection.execute(is_copying).fetchone()

        wait_for(has_begun)
        move.kill()
    assert move.returncode != 0 and not tables_in(url) and contents(site) == before
    assert site.json("migrate", "--to", url) == site.json("migrate", "--to", url)
    assert contents(site.configure(store={"url": url})) == before


def test_a_move_is_refused_where_it_would_lose_something(site, postgres_server, monkeypatch):
    def refused(words, status=2, to=None):
        ran = site.run("migrate", "--to", to or url)
        assert (ran.status, words in ran.err) == (status, True), ran.err
        assert not tables_in(url)

    url, other = postgres_server.new_database(), postgres_server.new_database()
    refused("holds nothing to move")
    site.once("2019-07-15")
    refused("--to is not a database URL", to="nowhere")
    refused("the store itself", to=site.store_url)
    execute(other, "CREATE TABLE theirs (id integer)")
    refused("is not empty", to=other)
    site.json("migrate", "--to", outdated := postgres_server.new_database())
    site.json("signal", "comment", 1, "--why", "since then")
    refused("is not empty", to=outdated)

    site.configure(store={"url": (other := postgres_server.new_database())}).json("migrate")
    execute(other, "ALTER TABLE looks ADD CHECK (false)")
    site.configure(store={"url": f"sqlite:///{site.folder}/store.sqlite"})
    refused(f"{other.rpartition('/')[2]}) failed", 1, to=other)

    with monkeypatch.context() as patch:
        verify = moving.verify_series

        def with_a_writer(*arguments):
            site.in_store("UPDATE monitor_status SET description = 'meanwhile'")
            return verify(*arguments)

        patch.setattr(moving, "verify_series", with_a_writer)
        refused("written to during the move", 1)
    site.in_store("UPDATE decisions SET statistic = statistic + 1")
    refused("does not verify", 1)
    with site.service() as service, service.store.writing() as connection:
        daemons.announce(connection, daemons.Presence("file"), service.configuration.series)
    refused("stop it first")


def test_a_new_store_beside_an_old_one_is_warned_of_until_the_record_is_moved(site, postgres_url):
    site.once("2019-07-15")
    old, words = site.store_url, "store.sqlite holds an earlier record"
    assert words not in site.run("check").err
    site.configure(store={"url": postgres_url})
    for command in (["check"], ["once", "--dry-run"], ["migrate"]):
        assert words in site.run(*command).err, command
    site.configure(store={"url": old}).json("migrate", "--to", postgres_url)
    assert words not in site.configure(store={"url": postgres_url}).run("check").err
    assert words in site.configure(store={"url": "sqlite:///one.sqlite"}).run("once").err
    with site.configure(store={"url": "sqlite:///two.sqlite"}).daemon() as daemon:
        assert daemon.url and words in daemon.log
