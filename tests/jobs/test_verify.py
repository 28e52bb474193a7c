import shutil

import pytest

from tests.support.site import Site


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("recorded"))
    site.once()
    site.json("signal", "set", 1, "under_review", "--why", "looking")
    return site


@pytest.fixture
def copy(recorded, tmp_path):
    site = Site(tmp_path)
    (tmp_path / "source.sqlite").unlink()
    shutil.copy(recorded.folder / "store.sqlite", tmp_path)
    return site


def test_an_untouched_record_verifies_without_the_source(copy):
    assert "Verified 6 looks" in copy.run("verify").out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            "UPDATE decisions SET statistic = 1 WHERE look IN (3, 5)",
            "look 3, CUSUM: statistic is recorded as 1.0",
        ),
        (
            "UPDATE decisions SET increment = increment + 1e-9 WHERE look = 2",
            "look 2 does not match its hash",
        ),
        (
            "UPDATE decisions SET decision = 'continue' WHERE test = 'sprt'",
            "look 1, SPRT: decision",
        ),
        ("DELETE FROM decisions WHERE look = 4", "look 4: the CUSUM has no decision"),
        ("UPDATE looks SET events = events + 1 WHERE number = 2", "look 2: events"),
        ("UPDATE looks SET ri = 1 WHERE number = 6", "look 6: ri"),
        (
            "UPDATE looks SET software_version = '9' WHERE number = 2",
            "look 2 does not match its hash",
        ),
        ("UPDATE looks SET frozen_table = x'00' WHERE number = 2", "look 2 cannot be recomputed"),
        (
            "UPDATE looks SET frozen_table = (SELECT frozen_table FROM looks WHERE number = 1)",
            "look 2, CUSUM",
        ),
        ("DELETE FROM looks WHERE number = 3", "look 3 is missing"),
        ("DELETE FROM looks WHERE number = 6", "look 6 is in the hash chain, but missing"),
        (
            "UPDATE boundaries SET settings = json_set(settings, '$.upper', 9)",
            "boundaries does not match",
        ),
        (
            "UPDATE monitors SET protocol = json_set(protocol, '$.lag_days', 9)",
            "protocol does not match",
        ),
        (
            "UPDATE signal_steps SET reason = 'other' WHERE state = 'under_review'",
            "signal 1 step 2 does not match",
        ),
        ("DELETE FROM signal_steps WHERE state = 'under_review'", "signal 1: state"),
        (
            "UPDATE signals SET state = 'closed' WHERE id = 2",
            "signal 2: state is recorded as closed",
        ),
        ("DELETE FROM signals WHERE id = 2", "the CUSUM signalled, but no signal has it"),
        ("UPDATE looks SET feed = NULL WHERE number = 2", "look 2 does not match its hash"),
        ("DELETE FROM monitor_steps", "step 1 is in the hash chain, but missing"),
        ("UPDATE monitor_status SET family_share = 0", "status: family_share"),
        ("DELETE FROM chain WHERE entry = 'look 2'", "look 2 is not in the hash chain"),
        ("UPDATE monitor_status SET chain_head = 'x'", "the hash chain ends at"),
        ("UPDATE monitor_status SET next_due = '2099-01-01'", "status: next_due"),
    ],
)
@pytest.mark.long
def test_the_first_mismatch_is_named(copy, change, message):
    copy.in_store(change)
    ran = copy.run("verify")
    assert ran.status == 1
    assert "monitor 'harm'" in ran.err and message in ran.err


def test_an_empty_store_does_not_pass(tmp_path):
    assert Site(tmp_path).run("verify").status == 2
