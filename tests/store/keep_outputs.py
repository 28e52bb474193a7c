"""What each kept store gives out: JSON, routes, metrics and emails, before and after a pass.

Run at a release, this records them in `stores/outputs/`, and later releases are held to that.
"""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from surveillance.web.app import create_app
from tests.store.keep_store import STORES, write, write_tree
from tests.support.mail import MailServer, text_of
from tests.support.network import Network
from tests.support.site import Site
from tests.support.web import context_of

OUTPUTS = STORES / "outputs"
NAMES = ("0001-sqlite", "0002-sqlite", "hubs/0002")
LATER = "2021-07-15"
_NOW = datetime(2020, 7, 16, tzinfo=UTC)


def read(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def restored(name, folder, mail=None, postgres_site=None):
    """An installation with this kept store, migrated; and what was kept with it."""
    kept = read(STORES / f"{name}.json.gz")
    if "files" in kept:
        site = Network(folder, kept["monitors"], mail=mail).hub
        for place, text in kept["files"].items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_text(text)
    else:
        site = postgres_site or Site(folder, mail)
        write_tree(site)
        site.configure(monitor=kept["monitors"], scan=kept.get("scans", []))
    if postgres_site:
        site.in_store(kept["sql"])
    else:
        with closing(sqlite3.connect(site.folder / "store.sqlite")) as connection:
            connection.executescript(kept["sql"])
    site.json("migrate")
    return site, kept


def outputs_of(site, kept, folder, mail):
    signals = [str(one["id"]) for one in site.json("signal", "list", "--all")]
    commands = [["status"], ["verify"], ["signal", "list", "--all"], ["alerts", "list"]]
    commands += [["looks", series] for series in kept["looks"]]
    commands += [["signal", "show", signal] for signal in signals]
    commands += [["sites", series] for series in kept["looks"] if "files" in kept]
    commands += [["once", "--dry-run", "--as-of", LATER]]
    outputs = {"commands": {" ".join(words): site.json(*words) for words in commands}}

    paths = ["/", "/data", "/healthz", "/api/", "/api/monitors", "/api/signals", "/api/data"]
    paths += [f"/signals/{signal}" for signal in signals]
    for series in kept["looks"]:
        below = ("", "/looks.csv", "/dossiers/1", "/charts/windows.svg")
        paths += [f"/monitors/{series}{part}" for part in below] + [f"/scans/{series}"]
        for kind in ("monitors", "scans"):
            paths += [f"/api/{kind}/{series}", f"/api/{kind}/{series}/looks"]
    with site.service(now=lambda: _NOW) as service:
        client = create_app(context_of(service)).test_client()
        answers = {path: client.get(path) for path in paths}
        families = text_string_to_metric_families(client.get("/metrics").text)
    outputs["routes"] = {
        path: {"status": one.status_code, "type": one.mimetype, "json": one.get_json(silent=True)}
        for path, one in answers.items()
    }
    outputs["metrics"] = {
        f"{sample.name} {sorted(sample.labels.items())}": sample.value
        for family in families
        for sample in family.samples
        if not sample.name.startswith("surveil_process_")
    }

    site.once(LATER)
    outputs["later"] = {series: site.looks(series) for series in kept["looks"]}
    outputs["emails"] = sorted([one["To"], one["Subject"], text_of(one)] for one in mail.messages)
    return json.loads(json.dumps(outputs).replace(str(folder), ""))


def path_of(name):
    return OUTPUTS / f"{name.replace('/', '-')}.json.gz"


if __name__ == "__main__":
    for name in NAMES:
        with tempfile.TemporaryDirectory() as folder, MailServer() as mail:
            site, kept = restored(name, Path(folder), mail)
            write(path_of(name), outputs_of(site, kept, folder, mail))
