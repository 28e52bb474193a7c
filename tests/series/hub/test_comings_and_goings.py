"""Sites that are late, hold back, join, leave or start again."""

import json
import shutil

import pytest

from tests.support.network import END, NAMES, Network, events_of
from tests.support.site import monitor, population

KINDS = ["interval", "cumulative"]
# Looks 1 to 6 fall due on 11 July and 11 January.
SECOND, THIRD = "2020-01-11", "2020-07-11"


def sent_by_all(network, names=NAMES):
    return sum(network.sites[name].status()["events"] for name in names)


def evidence(site):
    return sum(look["cusum"]["increment"] for look in site.looks())


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_look_waits_goes_ahead_says_so_and_counts_the_late_site_once(tmp_path, kind):
    network = Network(tmp_path, [monitor(looks=kind)]).deliver("2019-07-11")
    hub = network.deliver(SECOND, ["north", "east"]).hub
    waiting = hub.run("once", "--as-of", "2020-01-17")
    assert "look 2 waits for site 'south' until 2020-01-18" in waiting.err
    assert len(hub.looks()) == 1

    [status] = hub.once("2020-01-18")["monitors"]
    assert status["looks"] == 2
    assert "'south' has not delivered its looks from look 2" in status["conditions"]["data_warning"]
    assert status["events"] == sent_by_all(network)
    assert hub.looks()[1]["sites"] == {"north": "on_time", "south": "missing", "east": "on_time"}
    assert "2019-12-31, without south" in hub.run("looks", "harm").out
    assert hub.run("accept", "--why", "it is always late").status == 2

    # It still owes look 2, so look 3 does not wait.
    [status] = network.deliver(THIRD, ["north", "east"]).hub.once(THIRD)["monitors"]
    assert (status["looks"], "data_warning" in status["conditions"]) == (3, True)

    [status] = network.deliver().hub.once()["monitors"]
    assert "data_warning" not in status["conditions"]
    assert status["events"] == sent_by_all(network)
    assert evidence(hub) == pytest.approx(sum(map(evidence, network.sites.values())))
    assert hub.json("verify")["ok"]


def test_no_look_is_taken_while_every_site_is_silent(tmp_path):
    hub = Network(tmp_path).hub
    [status] = hub.once()["monitors"]
    assert (status["looks"], status["state"]) == (0, "overdue")
    assert "No site has delivered look 1" in status["conditions"]["waiting"]
    assert "does not exist" in hub.run("check").err


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_sites_join_and_leave(tmp_path, kind):
    network = Network(tmp_path, [monitor(looks=kind)]).deliver(SECOND)
    hub, entries = network.hub, network.hub.settings["source"]["sites"]
    east, from_south = entries.pop("east"), sent_by_all(network, ["south"])
    hub.configure().once(SECOND)

    entries["east"] = east
    del entries["south"]
    [status] = network.deliver(THIRD).hub.configure().once(THIRD)["monitors"]
    assert "'south' is no longer among the hub's sites" in status["conditions"]["data_warning"]
    [status] = network.deliver().hub.once()["monitors"]
    assert "data_warning" not in status["conditions"]
    assert status["events"] == from_south + sent_by_all(network, ["north", "east"])
    states = {site["site"]: site["state"] for site in hub.json("sites", "harm")["sites"]}
    assert states == {"north": "on_time", "south": "left", "east": "on_time"}
    assert hub.json("verify")["ok"]


@pytest.mark.long
def test_a_site_under_a_new_name_is_not_counted_again(tmp_path):
    network = Network(tmp_path).deliver(SECOND)
    network.hub.once(SECOND)
    entries = network.hub.settings["source"]["sites"]
    entries["nord"] = entries.pop("north")
    ran = network.deliver().hub.configure().run("once", "--as-of", END)
    assert (ran.status, len(network.hub.looks())) == (2, 2)
    assert "same store as those of site 'north'" in ran.err


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_small_looks_are_held_back_until_they_have_enough_events(tmp_path, kind):
    network = Network(tmp_path, [monitor(interval="3 months", looks=kind)])
    north = network.sites["north"].configure(export={"hold_back_events": 12})
    network.deliver().hub.once()
    files = [json.loads(network.file("north", look).read_text()) for look in range(1, 13)]
    counts = [file["evidence"]["events"] for file in files if file["evidence"]]
    if kind == "cumulative":
        counts = [now - before for before, now in zip([0, *counts], counts, strict=False)]
    assert 1 < len(counts) < 8
    assert min(counts) >= 12
    held = north.status()["events"] - sum(counts)
    status = network.hub.status()
    assert 0 < held < 12
    assert status["events"] == sent_by_all(network) - held
    assert "looks of site 'north' are held back" in " ".join(status["warnings"])
    assert network.hub.json("verify")["ok"]


@pytest.mark.long
def test_a_new_threshold_regroups_no_look_that_was_sent(tmp_path):
    network = Network(tmp_path, [monitor(interval="3 months")]).deliver(SECOND)
    network.hub.once(SECOND)
    north = network.sites["north"].configure(export={"hold_back_events": 20})
    assert "fewer than 20 events" in north.run("export", "-o", north.folder / "out").err
    network.deliver(THIRD).hub.once(THIRD)
    north.configure(export={"hold_back_events": 0})
    network.deliver().hub.once()
    assert events_of(network.hub.looks()) == sent_by_all(network)


@pytest.mark.long
def test_a_site_that_rebuilt_its_store_goes_on_once_the_hub_is_told(tmp_path):
    network = Network(tmp_path).deliver(SECOND)
    hub, north = network.hub, network.sites["north"]
    hub.once(SECOND)
    for path in north.folder.glob("store.sqlite*"):
        path.unlink()
    north.once()
    assert "another store's" in north.run("export", "-o", north.folder / "out").err
    shutil.rmtree(north.folder / "out")
    ran = network.deliver().hub.run("once", "--as-of", END)
    assert f"restarted_on = {END}" in ran.err
    assert len(hub.looks()) == 2

    network.entry("north", restarted_on=END)
    assert hub.once()["looks"] == 4
    assert events_of(hub.looks()) == sent_by_all(network)
    assert hub.run("recheck").status == 0


@pytest.mark.long
def test_a_site_whose_feed_fails_is_not_calm_at_the_hub(tmp_path):
    network = Network(tmp_path, tables=population())
    south = network.sites["south"].configure(source={"complete_through": END})
    south.in_source("DELETE FROM events WHERE event_date >= '2021-07-01'")
    [status] = network.deliver().hub.once()["monitors"]
    assert "Site 'south' reports that" in status["conditions"]["data_warning"]


@pytest.mark.long
def test_once_at_a_site_exports_its_new_looks(tmp_path):
    network = Network(tmp_path, [monitor("safe")])
    for site in network.sites.values():
        site.configure(export={"folder": "out"}).once(SECOND)
    network.hub.once(SECOND)
    own = sum(site.status("safe")["events"] for site in network.sites.values())
    assert len(network.hub.looks("safe")) == 2
    assert network.hub.status("safe")["events"] == own > 0
