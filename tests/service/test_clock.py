"""The daemon while the time of day is changed under it, by libfaketime."""

import os
from pathlib import Path

import pytest

from tests.support.site import COMMAND, Process, wait_for

LIBRARY = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not LIBRARY, reason="libfaketime is not installed"),
]


def test_looks_and_mail_go_on_when_the_clock_steps_back(site):
    (offset := site.folder / "offset").write_text("+0")
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "LD_PRELOAD": str(LIBRARY),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    site.in_source("CREATE TABLE loads AS SELECT '2019-07-15' AS day")
    site.configure(source={"complete_through": "SELECT day FROM loads"})
    site.configure(web={"listen": "127.0.0.1:0"})
    site.mail.data_reply = "451 busy"
    with Process([*COMMAND, "run", "-c", site.path], site.folder, env=environment) as daemon:
        wait_for(lambda: any("Signal" in one["Subject"] for one in site.mail.offered))
        offset.write_text("-1h")
        [noticed] = wait_for(lambda: daemon.events("the clock went back"))
        assert 3590 < noticed["seconds"] <= 3600
        site.mail.data_reply = None
        site.in_source("UPDATE loads SET day = '2020-01-15'")
        wait_for(lambda: len(site.looks()) == 2)
        wait_for(lambda: not site.json("alerts", "list", "--unsent"))
        assert daemon.get("/readyz")[0] == 200
