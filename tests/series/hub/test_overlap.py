"""Sites whose evidence is another's, and files that lie where a hub does not read them."""

import shutil

import pytest

from surveillance.sources.sites import overlap
from tests.support.databases import load_frames
from tests.support.network import END, Network, rewrite, site_in
from tests.support.site import monitor, population

pytestmark = pytest.mark.long

THIRD = "2020-07-11"


def second_store_of(network, name, twin):
    network.sites[twin] = site_in(network.folder / twin, network.sites[name].tables).configure(
        export={"checks": False}, **network.shared
    )
    return network.sites[twin]


def as_an_earlier_release_wrote_them(network):
    for path in network.folder.glob("*/out/*/*.json"):
        rewrite(path, lambda file: file.pop("fingerprint", None), reseal=True)


@pytest.fixture(params=["interval", "cumulative"])
def network(request, tmp_path, mail):
    return Network(tmp_path, [monitor("harm", "SAFE", looks=request.param)], population(), mail)


@pytest.mark.parametrize("files", ["current", "earlier", "read on other days"])
def test_one_database_from_two_stores_is_refused_by_name(network, files):
    twin = second_store_of(network, "north", "twin")
    if files == "read on other days":
        latest = "substr(event_date, 6, 5) BETWEEN '06-10' AND '06-30' OR event_date LIKE '%-12-2_'"
        twin.in_source(f"DELETE FROM events WHERE rowid % 3 AND ({latest})")
    network.deliver(THIRD, network.sites).entry("twin")
    if files == "earlier":
        as_an_earlier_release_wrote_them(network)
    ran = network.hub.run("once", "--as-of", THIRD)
    assert (ran.status, network.hub.looks()) == (2, [])
    assert "site 'twin'" in ran.err and "same database as those of site 'north'" in ran.err
    assert "same database" in network.hub.run("check").err


def test_of_two_sites_that_were_both_counted_the_later_is_refused(network, monkeypatch):
    second_store_of(network, "north", "twin")
    network.deliver(THIRD, network.sites).entry("twin")
    with monkeypatch.context() as as_an_earlier_release:
        as_an_earlier_release.setattr(overlap, "combinations", lambda *_: ())
        network.hub.once(THIRD)
    ran = network.deliver(END, network.sites).hub.run("once", "--as-of", END)
    assert "site 'twin'" in ran.err and "same database as those of site 'north'" in ran.err
    assert "those of site 'twin'" not in ran.err


@pytest.mark.parametrize("files", ["current", "earlier"])
def test_a_site_that_returns_under_a_new_name_is_not_counted_again(network, files):
    network.deliver(THIRD)
    second_store_of(network, "north", "nord")
    network.deliver(END, ["nord", "south", "east"])
    if files == "earlier":
        as_an_earlier_release_wrote_them(network)
    network.hub.once(THIRD)
    del network.hub.settings["source"]["sites"]["north"]
    network.entry("nord")
    ran = network.hub.run("once", "--as-of", "2022-01-31")
    assert "same database as those of site 'north'" in ran.err and "that name again" in ran.err
    sent = sum(network.sites[name].status()["events"] for name in ("north", "south", "east"))
    assert network.hub.status()["events"] == sent


def test_a_blind_site_is_not_shown_as_up_to_date(network):
    tables = network.sites["north"].tables
    load_frames(
        {**tables, "exposures": tables["exposures"].assign(code="X")},
        network.sites["north"].source_url,
    )
    [status] = network.deliver(THIRD).hub.once(THIRD)["monitors"]
    assert "'north' reports that the exposure's codes match nothing" in str(status["conditions"])
    rows = network.hub.run("sites", "harm").out
    assert (rows.count("Data warning"), rows.count("Up to date")) == (1, 2)


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("harm-v2", "it runs version 2 of the monitor, not 1"),
        ("out/harm-v1", "is not read; move it up"),
        ("harm-v1/harm-v1", "are not read; move them up"),
        ("looks.zip", "is an archive"),
    ],
)
def test_files_that_are_not_read_are_named(tmp_path, place, words):
    network = Network(tmp_path).deliver("2019-07-11")
    network.hub.once("2019-07-11")
    network.deliver("2020-01-11")
    late, target = network.file("north", 2), tmp_path / "north" / "out" / place
    if not place.endswith(".zip"):
        target.mkdir(parents=True)
    shutil.move(late, target)
    assert words in network.hub.run("once", "--as-of", "2020-01-11").err
    assert words in network.hub.status()["conditions"]["waiting"]
    assert words in network.hub.run("check").err
