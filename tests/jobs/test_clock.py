"""The daemon while the time of day is changed under it."""

import signal
import sys

import pytest

from tests.support.site import Process, wait_for

pytestmark = pytest.mark.long

# `surveil`, whose clock goes back an hour at SIGUSR1.
WITH_A_CLOCK = """
import signal, time, time_machine
from jobs.cli import main
signal.signal(signal.SIGUSR1, lambda *_: time_machine.travel(time.time() - 3600).start())
main()
"""


def test_looks_and_mail_go_on_when_the_clock_steps_back(site):
    site.in_source("CREATE TABLE loads AS SELECT '2019-07-15' AS day")
    site.configure(source={"complete_through": "SELECT day FROM loads"})
    site.configure(web={"listen": "127.0.0.1:0"})
    site.mail.data_reply = "451 busy"
    command = [sys.executable, "-c", WITH_A_CLOCK, "run", "-c", site.path]
    with Process(command, site.folder) as daemon:
        wait_for(lambda: any("Signal" in one["Subject"] for one in site.mail.offered))
        daemon.process.send_signal(signal.SIGUSR1)
        noticed = wait_for(lambda: daemon.events("the clock went back"))[0]
        assert 3500 < noticed["seconds"] <= 3600
        site.mail.data_reply = None
        site.in_source("UPDATE loads SET day = '2020-01-15'")
        wait_for(lambda: len(site.looks()) == 2)
        wait_for(lambda: not site.json("alerts", "list", "--unsent"))
        assert daemon.get("/readyz")[0] == 200
