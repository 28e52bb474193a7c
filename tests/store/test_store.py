import shutil
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from surveillance.errors import StoreError
from surveillance.settings.locations import database_url
from surveillance.store import concepts, daemons, revisions, schema
from surveillance.store.database import Store
from tests.support.databases import execute
from tests.support.review import review_cases
from tests.support.site import monitor


def test_the_migrations_build_exactly_the_declared_tables(any_site):
    assert any_site.json("migrate") == {"from": None, "to": revisions.CURRENT}
    assert ScriptDirectory.from_config(revisions.alembic_config()).get_heads() == [
        revisions.CURRENT
    ]
    with any_site.service() as service, service.store.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        # Alembic does not compare check constraints.
        for table in schema.metadata.tables.values():
            built = {
                check["name"] for check in inspect(connection).get_check_constraints(table.name)
            }
            assert built == {c.name for c in table.constraints if hasattr(c, "sqltext")}


def test_an_older_store_asks_for_migrate_and_keeps_its_looks(any_site, tmp_path, monkeypatch):
    any_site.once()
    before = any_site.looks()
    later = shutil.copytree(revisions.migrations_folder(), tmp_path / "migrations")
    (later / "versions/later.py").write_text(
        "import sqlalchemy as sa\nfrom alembic import op\n"
        f"revision, down_revision = 'later', {revisions.CURRENT!r}\n"
        "def upgrade(): op.add_column('looks', sa.Column('note', sa.Text()))\n"
    )
    with monkeypatch.context() as next_release:
        next_release.setattr(revisions, "migrations_folder", lambda: later)
        next_release.setattr(revisions, "CURRENT", "later")
        refused = any_site.run("once")
        assert (refused.status, "run `surveil migrate`" in refused.err) == (2, True)
        assert any_site.json("migrate")["to"] == "later"
        assert any_site.looks() == before
        assert any_site.json("verify")["ok"]
    for command in ("once", "status", "migrate", "check"):
        refused = any_site.run(command)
        assert (refused.status, "newer than this release" in refused.err) == (2, True)


def test_a_changed_protocol_is_refused_by_name(any_site):
    any_site.once("2020-01-15")
    changed = monitor(lag_days=20)
    changed["design"]["exposure"][0]["windows"][0]["to"] = 21
    for command in ("once", "check"):
        refused = any_site.configure(monitor=[changed]).run(command)
        assert refused.status == 2
        assert "lag_days was 10, now 20" in refused.err
        assert "design.exposure['vax'].windows['risk'].to was 28, now 21" in refused.err
    assert len(any_site.looks()) == 2


@pytest.mark.long
def test_a_new_version_starts_a_series_and_keeps_the_old(any_site):
    any_site.once("2020-01-15")
    old = any_site.looks()
    any_site.configure(monitor=[monitor(version=2, interval="1 year")]).once()
    assert len(any_site.looks()) == 3
    assert any_site.json("looks", "harm", "--version", 1) == old
    listed = {one["version"]: list(one["conditions"]) for one in any_site.json("status")}
    assert listed[1] == ["signal", "retired"]
    any_site.configure(monitor=[monitor(version=4)]).once("2019-01-02")
    refused = any_site.configure(monitor=[monitor(version=3)]).run("once")
    assert "already has version 4" in refused.err


def test_description_and_recipients_may_change(site):
    site.once("2019-01-02")
    site.configure(monitor=[monitor(description="New", recipients=["own@example.org"])]).once()
    assert site.status()["description"] == "New"
    assert [message["To"] for message in site.mail.messages] == ["own@example.org"]


@pytest.mark.long
def test_a_removed_monitor_is_retired_and_can_return(site):
    site.configure(monitor=[monitor(), monitor("safe")]).once("2020-01-15")
    ran = site.configure(monitor=[monitor()]).run("once", "--as-of", "2022-01-15")
    assert "'safe' is not in the file, and is retired" in ran.err
    assert (site.status("safe")["state"], len(site.looks("safe"))) == ("retired", 2)
    site.configure(monitor=[monitor(), monitor("safe")]).once()
    assert [look["look"] for look in site.looks("safe")] == [1, 2, 3, 4, 5, 6]


def test_the_tests_use_the_stored_boundaries(site):
    site.once("2019-01-02")
    site.in_store("UPDATE boundaries SET settings = json_set(settings, '$.upper', 1000)")
    site.once()
    assert {look["sprt"]["decision"] for look in site.looks()} == {"continue"}


def test_a_retired_member_still_counts_towards_its_family(site):
    member = {"family": {"name": "pair", "size": 2}, "cusum": None}
    site.configure(monitor=[monitor(**member), monitor("safe", **member)]).once("2019-01-02")
    ran = site.configure(monitor=[monitor("third", "SAFE", **member)]).run("once")
    assert (ran.status, "declared with size 2, but has 3" in ran.err) == (2, True)


def test_the_store_holds_no_person(site):
    site.once()
    stored = b"".join(path.read_bytes() for path in site.folder.glob("store.sqlite*"))
    assert b"vax.risk" in stored
    assert b"patient-" not in stored


def test_a_failed_transaction_leaves_nothing(any_site):
    any_site.once()
    with any_site.service() as service:
        with pytest.raises(StoreError), service.store.writing() as connection:
            connection.exec_driver_sql("UPDATE monitor_status SET looks_taken = 0")
            connection.exec_driver_sql("INSERT INTO looks SELECT * FROM looks")
        assert any_site.status()["looks"] == 6


@pytest.mark.long
def test_the_daemons_role_can_work_but_not_rewrite_the_record(postgres_site):
    site = postgres_site
    site.json("migrate")
    grants = (Path(__file__).parents[2] / "config/store-roles.sql").read_text()
    site.in_store("CREATE ROLE surveil_daemon LOGIN", grants)
    site.in_source(
        "CREATE ROLE reader LOGIN", "GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader"
    )
    limited = site.store_url.replace("postgres@", "surveil_daemon@")
    site.configure(
        store={"url": limited}, source={"url": site.source_url.replace("postgres@", "reader@")}
    )
    assert site.once()["alerts_sent"] == 1
    site.json("signal", "set", 1, "under_review", "--why", "mine")
    review_cases(site)
    site.json("recheck")
    site.json("withdraw", "harm", "--why", "a mistake")
    with site.service() as service, service.store.writing() as connection:
        daemons.announce(connection, presence := daemons.Presence("file"), [])
        daemons.leave(connection, presence)
        for name in ("Old", "New"):
            concepts.remember(connection, {("events", "1"): name})
    record = ("looks", "decisions", "signal_steps", "monitor_steps", "chain", "reviewed_dossiers")
    for table in record:
        with pytest.raises(Exception, match="permission denied"):
            execute(limited, f"DELETE FROM {table}")


@pytest.mark.long
def test_a_restored_backup_verifies(postgres_site, postgres_server):
    postgres_site.once()
    heads, restored = postgres_site.json("verify"), postgres_server.new_database()
    postgres_server.run("pg_dump", "--format=custom", "--file=backup", postgres_site.store_url)
    postgres_server.run("pg_restore", f"--dbname={restored}", "backup")
    assert postgres_site.configure(store={"url": restored}).json("verify") == heads


def test_a_store_error_holds_no_password(tmp_path):
    url = database_url("postgresql://surveil:hunter2@127.0.0.1:1/db?password=hunter2", tmp_path)
    with closing(Store(url)) as store, pytest.raises(StoreError) as error, store.reading():
        pass
    assert "127.0.0.1:1/db" in str(error.value)
    assert "hunter2" not in str(error.value)
