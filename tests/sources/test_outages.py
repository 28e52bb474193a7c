"""A source that is broken, locked or frozen gives an error, never fewer rows."""

import select
import socket
import subprocess
import sys
import threading
import traceback
from contextlib import closing, contextmanager, suppress

import pytest
from sqlalchemy import make_url

from surveillance.errors import SourceError, SurveilError
from surveillance.sources.sql.database import Snapshot
from tests.sources.samples import EVERYTHING, content, frames, sample, source
from tests.support.databases import connect, execute, load_frames
from tests.support.postgres import free_port

SERVERS = ("postgresql", "generic", "mariadb")


@contextmanager
def failing_proxy(url, fails_after, *, hangs):
    """Relays one connection until the client has sent `fails_after` and half of it is answered."""
    listener, done = socket.create_server(("127.0.0.1", 0)), threading.Event()

    def relay():
        server = socket.create_connection(("127.0.0.1", make_url(url).port))
        with suppress(OSError), server, listener.accept()[0] as client:
            failing = False
            while not done.is_set():
                for ready in select.select([client, server], [], [], 0.1)[0]:
                    data = ready.recv(1 << 20)
                    if ready is client:
                        failing = failing or fails_after in data
                        server.sendall(data)
                    elif failing:
                        client.sendall(data[: len(data) // 2])
                        done.wait(30 if hangs else 0)
                        return
                    else:
                        client.sendall(data)

    thread = threading.Thread(target=relay, daemon=True)
    with listener:
        thread.start()
        try:
            yield str(make_url(url).set(port=listener.getsockname()[1]))
        finally:
            done.set()
            thread.join()


@pytest.mark.parametrize(
    ("fails_after", "hangs", "message"),
    [
        (b"COPY", True, "reading table events: timed out after 0.7 seconds"),
        (b"COPY", False, "failed while reading table events"),
        (b"version()", True, "cannot be reached"),
        (b"user", True, "cannot be reached"),
    ],
)
@pytest.mark.long
def test_a_connection_that_stops_answering(postgres_url, fails_after, hangs, message):
    load_frames(sample(1), postgres_url)
    with (
        failing_proxy(postgres_url, fails_after, hangs=hangs) as url,
        pytest.raises(SourceError, match=message),
    ):
        source(url=url, timeout_seconds=0.7).read(EVERYTHING)


@contextmanager
def locked(url):
    if url.startswith("duckdb"):  # whose locks are between processes
        hold = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(); sys.stdin.read()"
        command = [sys.executable, "-uc", hold, make_url(url).database]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
            yield writer.stdout.readline()
        return
    locks = {"sqlite": "BEGIN EXCLUSIVE", "mariadb": "LOCK TABLE events WRITE"}
    with closing(connect(url)) as writer:
        yield writer.execute(locks.get(url.partition(":")[0], "LOCK TABLE events"))


def test_a_locked_table(url):
    load_frames(frames(), url)
    with locked(url), pytest.raises(SourceError, match=r"timed out|lock"):
        source(url=url, timeout_seconds=0.2).read(EVERYTHING)


def test_an_endless_query(url):
    load_frames(frames(), url)
    query = """WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i FROM n)
        SELECT max(i) FROM n"""
    if url.startswith("mariadb"):  # which ends a recursion by itself
        query = "SELECT max(a.seq ^ b.seq) FROM seq_1_to_9999999 a, seq_1_to_9999999 b"
    with pytest.raises(SourceError, match="timed out"):
        source(url=url, complete_through=query, timeout_seconds=0.2).complete_through()
    if url.startswith("mariadb"):
        with closing(connect(url)) as watcher:
            assert "seq_1" not in str(watcher.execute("SHOW PROCESSLIST").fetchall())


# Nobody can write to a DuckDB file that is being read.
@pytest.mark.parametrize(
    "url",
    ["sqlite", *(pytest.param(one, marks=pytest.mark.long) for one in SERVERS)],
    indirect=True,
)
def test_all_tables_come_from_one_snapshot(url, monkeypatch):
    load_frames(sample(1), url)
    if url.startswith("sqlite"):
        execute(url, "PRAGMA journal_mode = WAL")
    before, columns = content(source(url=url).read(EVERYTHING)), Snapshot.columns

    def read_then_delete(*arguments):
        result = columns(*arguments)
        execute(url, "DELETE FROM exposures", "DELETE FROM persons")
        return result

    monkeypatch.setattr(Snapshot, "columns", read_then_delete)
    assert content(source(url=url).read(EVERYTHING)) == before
    assert source(url=url).read(EVERYTHING).empty_tables == ("persons", "exposures")


def test_the_source_is_never_written(url):
    load_frames(frames(), url)
    query = "DELETE FROM events WHERE 1 = (SELECT 1) RETURNING event_date"
    with pytest.raises(SurveilError):
        source(url=url, complete_through=query).complete_through()
    assert len(source(url=url).read(EVERYTHING).events) == 1


def test_a_role_that_may_only_select(postgres_url):
    load_frames(frames(), postgres_url)
    name = postgres_url.split("/")[-1]
    execute(
        postgres_url,
        f"CREATE ROLE reader_{name} LOGIN",
        f"REVOKE TEMPORARY ON DATABASE {name} FROM PUBLIC",
        f"GRANT SELECT ON persons, observation_periods, events TO reader_{name}",
    )
    reader = source(url=postgres_url.replace("postgres@", f"reader_{name}@"))
    with pytest.raises(SourceError, match="permission denied for table exposures"):
        reader.read(EVERYTHING)
    execute(postgres_url, f"GRANT SELECT ON exposures TO reader_{name}")
    assert len(reader.read(EVERYTHING).exposures) == 1


def test_an_error_after_some_rows_quotes_none(postgres_url):
    events = [*((str(n), "780", "2012-03-20") for n in range(5000)), ("NHS-1", "780", "2012-03-20")]
    load_frames(frames(events=events), postgres_url)
    query = "SELECT person_id::integer, code, event_date FROM events"
    with pytest.raises(SourceError, match="InvalidTextRepresentation") as raised:
        source(url=postgres_url, queries={"events": query}).read(EVERYTHING)
    assert "NHS" not in "".join(traceback.format_exception(raised.value))


def test_an_unreachable_server_shows_no_password():
    url = f"postgresql://reader:hunter2@127.0.0.1:{free_port()}/ehr"
    with pytest.raises(SourceError, match="cannot be reached") as raised:
        source(url=url).read(EVERYTHING)
    assert "hunter2" not in "".join(traceback.format_exception(raised.value))


@pytest.mark.long
@pytest.mark.parametrize("hangs", [True, False])
def test_a_mariadb_that_stops_in_mid_answer(mariadb_url, hangs):
    load_frames(sample(1), mariadb_url)
    with (
        failing_proxy(mariadb_url, b"AS c2", hangs=hangs) as url,
        pytest.raises(SourceError, match="timed out" if hangs else "Lost connection"),
    ):
        source(url=url, timeout_seconds=0.7).read(EVERYTHING)


def test_a_missing_or_foreign_sqlite_file(tmp_path):
    path = tmp_path / "ehr.sqlite"
    with pytest.raises(SourceError, match="does not exist"):
        source(url=f"sqlite:///{path}").read(EVERYTHING)
    assert not path.exists()
    path.write_text("person_id,code\n" * 100)
    with pytest.raises(SourceError, match="not a database"):
        source(url=f"sqlite:///{path}").read(EVERYTHING)
