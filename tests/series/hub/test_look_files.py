"""What a file holds, and the files that a hub must not count."""

import json
import re
import shutil
import stat

import pytest
from sqlalchemy import update

from surveillance.sequential.hub_look import HubLook
from surveillance.store import looks, schema
from tests.support.command import surveil
from tests.support.network import END, Network, rewrite
from tests.support.site import monitor


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    network = Network(tmp_path_factory.mktemp("network"))
    network.key = surveil("export", "--new-key", network.folder / "key.pem", "--json").json()
    network.sites["south"].configure(export={"key_file": "../key.pem", "checks": True})
    network.deliver().hub.once()
    network.right = network.hub.looks()
    shutil.copytree(network.folder / "south" / "out", network.folder / "as-sent")
    return network


@pytest.fixture
def network(delivered, tmp_path):
    """With a hub that has taken no look, and the files as they were sent."""
    shutil.rmtree(delivered.folder / "south" / "out")
    shutil.copytree(delivered.folder / "as-sent", delivered.folder / "south" / "out")
    delivered.hub.configure(store={"url": f"sqlite:///{tmp_path}/hub.sqlite"}, monitor=[monitor()])
    delivered.entry("south", key=delivered.key["public_key"])
    return delivered


def test_a_file_is_small_and_holds_no_record(network):
    text = network.file("south", 6).read_text()
    file, before = json.loads(text), json.loads(network.file("south", 5).read_text())
    assert len(text) < 3000
    assert "patient" not in text
    calendar = {"2021-07-01", "2021-12-31", "2019-01-01", END}
    assert set(re.findall(r"\d{4}-\d\d-\d\d", text)) == calendar
    assert file["checks"]["time_trend"] == "pass"
    assert file["chain"]["follows"] == before["chain"]["hash"]
    assert stat.S_IMODE((network.folder / "key.pem").stat().st_mode) == 0o600


def more_events(file):
    file["evidence"]["events"] += 1


FAULTS = {
    "half-written": lambda n, path: path.write_bytes(path.read_bytes()[:700]),
    "was altered": lambda n, path: rewrite(path, more_events),
    "not signed by the site's key": lambda n, path: rewrite(path, more_events, reseal=True),
    "is not signed;": lambda n, path: rewrite(path, lambda file: file.pop("signature")),
    "repeats look 2": lambda n, path: shutil.copy(n.file("south", 2), path),
    "look 4 has come out of order": lambda n, path: path.unlink(),
    "upgrade sccs-surveillance": lambda n, path: rewrite(path, lambda f: f.update(format=2)),
    "not valid at 'evidence.profile'": lambda n, path: rewrite(
        path, lambda file: file["evidence"]["profile"].pop(), reseal=True
    ),
}


@pytest.mark.parametrize(
    "message",
    [*list(FAULTS)[:3], *(pytest.param(m, marks=pytest.mark.long) for m in list(FAULTS)[3:])],
)
def test_a_bad_file_gets_a_message_and_changes_no_decision(network, message):
    path = network.file("south", 3)
    whole = path.read_bytes()
    FAULTS[message](network, path)
    ran = network.hub.run("once", "--as-of", END)
    assert message in ran.err
    assert "'south'" in ran.err
    assert ran.status == (0 if "order" in message else 2)
    assert network.hub.looks() == network.right[:2]

    path.write_bytes(whole)
    network.hub.once()
    assert network.hub.looks() == network.right


@pytest.mark.long
def test_a_look_goes_ahead_without_a_refused_site_and_is_not_calm(network):
    rewrite(network.file("south", 3), more_events)
    ran = network.hub.run("once", "--as-of", "2022-01-22")
    assert (ran.status, len(network.hub.looks())) == (2, 6)
    assert "'south' is refused from look 3" in network.hub.status()["conditions"]["data_warning"]


@pytest.mark.long
def test_copies_and_later_changes_are_named_and_not_counted(network):
    path = network.file("south", 3)
    shutil.copy(path, path.with_name("look-00003 (1).json"))
    assert "holds 'look-00003 (1).json'" in network.hub.run("once", "--as-of", END).err
    rewrite(path, more_events, reseal=True)
    for command in (["once", "--as-of", END], ["recheck"], ["check"]):
        assert "differs from the file that was counted" in network.hub.run(*command).err
    assert network.hub.looks() == network.right
    shutil.rmtree(path.parent)
    assert network.hub.json("verify")["ok"]


@pytest.mark.long
def test_one_sites_files_in_two_folders_count_for_neither(network):
    north, south = (network.folder / name / "out" for name in ("north", "south"))
    shutil.copytree(north, south, dirs_exist_ok=True)
    network.entry("south")
    ran = network.hub.run("once", "--as-of", END)
    assert (ran.status, network.hub.looks()) == (2, [])
    assert "would be counted twice" in ran.err


@pytest.mark.long
def test_a_file_may_be_saved_again_on_its_way(network):
    path = network.file("south", 3)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    network.hub.once()
    assert network.hub.looks() == network.right


@pytest.mark.long
def test_export_mends_a_damaged_file_and_leaves_the_others(network):
    south, path = network.sites["south"], network.file("south", 3)
    whole = path.read_bytes()
    rewrite(path, more_events, reseal=True)
    network.file("south", 2).write_text("{")
    [done] = south.json("export", "-o", south.folder / "out")["monitors"]
    assert (done["written"], path.read_bytes()) == (2, whole)


@pytest.mark.long
def test_another_protocol_is_refused_by_name(network):
    changed = monitor(lag_days=9, design={"first_event_only": True})
    changed["design"]["exposure"][0]["windows"][0]["to"] = 21
    network.hub.configure(monitor=[changed])
    for command in (["check"], ["once", "--dry-run"], ["once", "--as-of", END]):
        ran = network.hub.run(*command)
        assert ran.status == 2
        assert "lag_days is 10 there and 9 here" in ran.err
        assert "design.exposure[1].windows[1].to is 28 there and 21 here" in ran.err
        assert "design.first_event_only is not set there and true here" in ran.err
    ran = network.hub.configure(monitor=[monitor(version=2)]).run("once", "--as-of", END)
    assert "it runs version 1 of the monitor, not 2" in ran.err


@pytest.mark.long
def test_what_needs_records_says_so_at_a_hub(network):
    for command in (["report", "harm"], ["plan", "harm"]):
        ran = network.hub.run(*command)
        assert (ran.status, "a hub has only its sites' files" in ran.err) == (2, True)
    assert "is a hub's" in network.hub.run("export", "-o", network.folder / "none").err


@pytest.mark.long
def test_a_store_of_records_cannot_become_a_hubs(network):
    network.hub.configure(store={"url": network.sites["east"].store_url})
    assert "taken from records" in network.hub.run("once", "--as-of", "2022-08-01").err


@pytest.mark.long
def test_sites_use_their_own_codes_for_a_named_list(tmp_path):
    written = monitor(design={"outcome": {"list": "harm"}})
    network = Network(tmp_path, [written], codes={"harm": {"codes": ["HARM"]}})
    south = network.sites["south"].configure(codes={"harm": {"codes": ["H01", "H02*"]}})
    south.in_source("UPDATE events SET code = 'H01' WHERE code = 'HARM'")
    [status] = network.deliver().hub.once()["monitors"]
    assert status["events"] == (network.tables["events"]["code"] == "HARM").sum()
    assert "H01" not in network.file("south", 1).read_text()
    assert "records are left out, at site 'south'" in status["warnings"][0]


@pytest.mark.long
def test_verify_finds_a_file_that_is_counted_twice(network):
    network.hub.once()
    with network.hub.service() as service, service.store.writing() as connection:
        [row] = looks.look_rows(connection, 1, "frozen_table", first=2, last=2)
        look = HubLook.thawed(row.frozen_table)
        twice = HubLook([*look.entries, look.entries[0]]).frozen()
        connection.execute(
            update(schema.looks).where(schema.looks.c.number == 2), {"frozen_table": twice}
        )
    assert "look 2 counts look 2 of site 'north' again" in network.hub.run("verify").err
