"""Add dumps of a store in the current format to `stores/`, with a row in every table."""

import gzip
import json
import re
import sqlite3
import tempfile
from contextlib import closing
from datetime import date
from pathlib import Path
from unittest import mock

from jobs.once import run_once
from surveillance.store import concepts, daemons, schema, sessions
from surveillance.store.revisions import CURRENT
from tests.support.mail import MailServer
from tests.support.network import Network
from tests.support.postgres import PostgresServer
from tests.support.review import review_cases
from tests.support.site import Site, monitor

STORES = Path(__file__).with_name("stores")
COMPARED = {
    "name": "vax",
    "codes": ["VAX"],
    "windows": [
        {"name": "risk", "from": 1, "to": 28},
        {"name": "later", "from": 29, "to": 90, "control": True},
    ],
}
MONITORS = [
    monitor(maxsprt={"alpha": 0.01, "max_events": 500}, design={"season": "quarter"}),
    monitor("safe", maxsprt={"alpha": 0.01, "max_events": 600}, design={"season": "quarter"}),
    monitor(
        "cumulative",
        "HARM",
        looks="cumulative",
        start="2019-07-01",
        baseline_days=180,
        delay={"mean_days": 7, "learn": True},
        maxsprt={"alpha": 0.01, "max_expected": 60, "systematic_error": True},
        negative_controls=["SAFE", "SAFE*", "SAF*", "SA*", "S*"],
    ),
    monitor("concurrent", "HARM", design={"kind": "concurrent", "exposure": [COMPARED]}),
    monitor("exact", "SAFE", maxsprt={"alpha": 0.01, "max_events": 600}),
]
SCAN = {
    "name": "scan",
    "start": "2019-01-01",
    "interval": "6 months",
    "max_looks": 6,
    "exposure": ["VAX"],
    "tree": "tree.csv",
    "days": [1, 90],
    "replicates": 499,
}
SCANS = [SCAN, {**SCAN, "name": "scan-by-time", "condition_on": "node-and-time"}]


def write_tree(site):
    (site.folder / "tree.csv").write_text("node,parent,label\nALL,,\nHARM,ALL,Harm\nSAFE,ALL,\n")


def fill(site):
    """What is kept names no account, machine or folder."""
    write_tree(site)
    with (
        mock.patch("getpass.getuser", return_value="surveil"),
        site.configure(monitor=MONITORS, scan=SCANS).service(as_of=date(2020, 7, 15)) as service,
    ):
        run_once(service)
    review_cases(site)
    site.json("signal", "set", 1, "under_review", "--why", "chart review", "--by", "safety team")
    site.json("recheck")
    with site.service() as service, service.store.writing() as connection:
        concepts.remember(connection, {("events", "HARM"): "Harm"})
        daemons.announce(connection, daemons.Presence("surveillance.toml"), [])
        connection.execute(schema.daemons.update().values(machine="host"))
        sessions.begin(connection, "session", "reviewer", service.now())
        for table in schema.metadata.tables.values():
            assert connection.execute(table.select().limit(1)).first(), table.name
    return {written["name"]: site.looks(written["name"]) for written in MONITORS + SCANS}


def sqlite_dump(folder):
    """SQLite writes an infinite number in a way that it cannot read."""
    with closing(sqlite3.connect(f"{folder}/store.sqlite")) as connection:
        return re.sub(r"(?<=,)Inf(?=[,)])", "9e999", "\n".join(connection.iterdump()))


def keep_hub(folder):
    """A hub's store after its first looks, and its sites' files for later ones too."""
    with mock.patch("getpass.getuser", return_value="surveil"):
        network = Network(folder, MONITORS[:3]).deliver("2021-07-15")
        with network.hub.service(as_of=date(2020, 1, 15)) as service:
            run_once(service)
    files = {p.relative_to(folder).as_posix(): p.read_text() for p in folder.glob("*/out/*/*")}
    kept = {"sql": sqlite_dump(network.hub.folder), "monitors": MONITORS[:3], "files": files}
    network.hub.once("2021-07-15")
    looks = {written["name"]: network.hub.looks(written["name"]) for written in MONITORS[:3]}
    write(STORES / "hubs" / f"{CURRENT}.json.gz", {**kept, "looks": looks})


def keep(kind, dump, looks):
    kept = {"sql": dump, "monitors": MONITORS, "scans": SCANS, "looks": looks}
    write(STORES / f"{CURRENT}-{kind}.json.gz", kept)


def write(target, kept):
    assert not target.exists(), "a released store is never written again"
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(gzip.compress(json.dumps(kept).encode(), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, MailServer() as mail, PostgresServer() as server:
        looks = fill(Site(folder, mail))
        keep("sqlite", sqlite_dump(folder), looks)
        url = server.new_database()
        looks = fill(Site(folder, mail, store_url=url))
        lines = server.run("pg_dump", "--inserts", "--no-owner", url).splitlines()
        keep("postgresql", "\n".join(x for x in lines if not x.startswith(("\\", "--"))), looks)
        keep_hub(Path(tempfile.mkdtemp(dir=folder)))
