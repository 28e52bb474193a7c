import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from surveillance.store.revisions import CURRENT
from tests.service.keep_store import STORES, write_tree
from tests.support.network import Network
from tests.support.reference import assert_matches
from tests.support.web import client_of

KEPT = sorted(path.name.removesuffix(".json.gz") for path in STORES.glob("*.json.gz"))


def test_the_current_format_is_kept():
    assert {f"{CURRENT}-sqlite", f"{CURRENT}-postgresql"} <= set(KEPT)


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(STORES.glob("hubs/*.json.gz")), ids=lambda path: path.name)
def test_a_released_hub_opens_and_reads_its_sites_released_files(path, tmp_path):
    kept = json.loads(gzip.decompress(path.read_bytes()))
    hub = Network(tmp_path, kept["monitors"]).hub
    with closing(sqlite3.connect(hub.folder / "store.sqlite")) as connection:
        connection.executescript(kept["sql"])
    for name, text in kept["files"].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    hub.json("migrate")
    assert hub.once("2021-07-15")["looks"] > 0 and hub.json("verify")["ok"]
    for monitor, looks in kept["looks"].items():
        without_release = [
            {k: v for k, v in one.items() if k != "software_version"} for one in looks
        ]
        assert_matches(hub.looks(monitor), without_release, tolerance=1e-6)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.long] * (n != "0001-sqlite")) for n in KEPT]
)
def test_a_released_store_opens_whole_and_carries_on(name, request):
    kept = json.loads(gzip.decompress((STORES / f"{name}.json.gz").read_bytes()))
    if name.endswith("sqlite"):
        site = request.getfixturevalue("site")
        with closing(sqlite3.connect(site.folder / "store.sqlite")) as connection:
            connection.executescript(kept["sql"])
    else:
        site = request.getfixturevalue("postgres_site")
        site.in_store(kept["sql"])
    write_tree(site)
    site.configure(monitor=kept["monitors"], scan=kept.get("scans", [])).json("migrate")

    for monitor, looks in kept["looks"].items():
        assert_matches(site.looks(monitor), looks, tolerance=0)
    assert site.json("signal", "show", 1)["steps"][-1]["why"] == "chart review"
    assert {alert["state"] for alert in site.json("alerts", "list")} == {"sent"}
    with client_of(site) as client:
        for page in ("/", "/monitors/harm", "/monitors/harm/dossiers/1", "/metrics"):
            assert client.get(page).status_code == 200
    assert site.once()["looks"] == 3 * len(kept["looks"])
    assert site.json("verify")["ok"]
