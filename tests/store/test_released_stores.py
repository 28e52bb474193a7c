import re

import pytest

from surveillance import __version__
from surveillance.store.revisions import CURRENT
from tests.store.keep_outputs import LATER, NAMES, outputs_of, path_of, read, restored
from tests.store.keep_store import STORES
from tests.support.reference import assert_matches
from tests.support.web import client_of

KEPT = sorted(path.name.removesuffix(".json.gz") for path in STORES.glob("*.json.gz"))


def without_release(looks):
    return [{k: v for k, v in one.items() if k != "software_version"} for one in looks]


def test_the_current_format_is_kept():
    assert {f"{CURRENT}-sqlite", f"{CURRENT}-postgresql"} <= set(KEPT)


def test_the_version_rises_with_the_stores_format():
    def number(version):
        return tuple(map(int, version.split(".")[:3]))

    def made_by(name):
        looks = read(STORES / f"{name}.json.gz")["looks"]["harm"]
        return number(looks[0]["software_version"])

    earlier = [name for name in KEPT if not name.startswith(CURRENT)]
    assert max(map(made_by, earlier)) < made_by(f"{CURRENT}-sqlite") <= number(__version__)


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(path.name[:4] for path in STORES.glob("hubs/*.json.gz")))
def test_a_released_hub_opens_and_reads_its_sites_released_files(name, tmp_path):
    hub, kept = restored(f"hubs/{name}", tmp_path)
    assert hub.once(LATER)["looks"] > 0 and hub.json("verify")["ok"]
    for monitor, looks in kept["looks"].items():
        assert_matches(hub.looks(monitor), without_release(looks), tolerance=1e-6)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n == "0001-sqlite" else [pytest.mark.long]) for n in KEPT]
)
def test_a_released_store_opens_whole_and_carries_on(name, request, tmp_path, mail):
    on_postgres = None if name.endswith("sqlite") else request.getfixturevalue("postgres_site")
    site, kept = restored(name, tmp_path, mail, on_postgres)

    for monitor, looks in kept["looks"].items():
        assert_matches(site.looks(monitor), looks, tolerance=0)
    assert site.json("signal", "show", 1)["steps"][-1]["why"] == "chart review"
    assert {alert["state"] for alert in site.json("alerts", "list")} == {"sent"}
    with client_of(site) as client:
        for page in ("/", "/monitors/harm", "/monitors/harm/dossiers/1", "/metrics"):
            assert client.get(page).status_code == 200
    assert site.once()["looks"] == 3 * len(kept["looks"])
    assert site.json("verify")["ok"]


@pytest.mark.long
def test_released_signals_become_findings_of_which_nobody_is_told_again(tmp_path, mail):
    site, _ = restored("0002-sqlite", tmp_path, mail)
    signals = site.json("signal", "list")
    of_monitors = [one["id"] for one in signals if not one["test"].startswith("scan")]
    assert site.json("signal", "show", of_monitors[-1])["current"]["signals"] == of_monitors
    assert len({one["finding"] for one in signals if one["id"] in of_monitors}) > 1
    site.once(LATER)
    assert sum(one["crossings"] for one in site.json("signal", "list")) > sum(
        one["crossings"] for one in signals
    )
    assert not [one for one in mail.subjects if one.startswith("Signal: ") and "HARM a" in one]


@pytest.mark.long
@pytest.mark.parametrize("name", NAMES)
def test_a_released_store_gives_out_what_its_release_did(name, tmp_path, mail):
    released = read(path_of(name))
    released["later"] = {key: without_release(one) for key, one in released["later"].items()}
    if "scan" in released["later"]:
        # Its open clusters gain dossiers, which are made at the next pass.
        del released["metrics"]["surveil_dossiers_pending []"]
    # An email's words are no promise, but people keep emails and follow their links.
    texts = " ".join(text for *_, text in released.pop("emails"))
    links = re.findall(r"http://127.0.0.1:8000(/\S*)", texts)
    site, kept = restored(name, tmp_path, mail)
    assert_matches(outputs_of(site, kept, tmp_path, mail), released, tolerance=1e-6)
    with client_of(site) as client:
        assert {client.get(link, follow_redirects=True).status_code for link in links} == {200}
