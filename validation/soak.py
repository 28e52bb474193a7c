"""Three replicas under random kills and outages must end with the looks of a calm run.

The source's `complete_through` date moves on after each fault, so that looks, dossiers and mail
are under way throughout. The seed fixes the faults and their order, but not where they land.
"""

import argparse
import json
import random
import signal
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from tests.support.databases import connect
from tests.support.mail import MailServer
from tests.support.postgres import PostgresServer
from tests.support.site import Process, Site, monitor, wait_for

FIRST, LAST = date(2019, 1, 1), date(2021, 12, 31)
READERS = ["a@example.org", "b@example.org"]
MONITORS = [
    monitor("weekly", "HARM", interval="1 week"),
    monitor("monthly", "HARM", interval="1 month", maxsprt={"alpha": 0.01, "max_events": 600}),
    monitor("safe", interval="2 weeks"),
]
# Each kind as often as it is listed, in an order that the seed decides.
FAULTS = (
    *("kill", "kill", "kill", "kill_while_sending", "terminate", "freeze"),
    *("store_crash", "source_crash", "relay_down", "relay_busy"),
)


class Storm:
    def __init__(self, folder: Path, stack: ExitStack, seed: int) -> None:
        self.random, self.stack = random.Random(seed), stack
        self.source, self.store = (stack.enter_context(PostgresServer()) for _ in range(2))
        self.mail = stack.enter_context(MailServer())
        self.site = Site(folder, self.mail, self.source.new_database(), self.store.new_database())
        self.site.in_source("CREATE TABLE loads AS SELECT DATE '2019-01-01' AS day")
        self.site.configure(
            source={"complete_through": "SELECT max(day) FROM loads", "timeout_seconds": 10},
            store={"timeout_seconds": 10},
            email={"recipients": READERS},
            monitor=MONITORS,
            web={"listen": "127.0.0.1:0"},
        )
        self.replicas = [self.start() for _ in range(3)]
        self.everyone = list(self.replicas)
        for replica in self.replicas:
            assert replica.url

    def start(self) -> Process:
        return self.stack.enter_context(self.site.daemon())

    def load_through(self, day: date) -> None:
        self.site.in_source(f"UPDATE loads SET day = '{day}'")

    def pause(self, longest: float = 1.0) -> None:
        time.sleep(self.random.uniform(0, longest))

    def replace(self, victim: int, how: signal.Signals) -> None:
        # Only one that is at work: killing a process while it imports proves nothing.
        assert self.replicas[victim].url
        self.replicas[victim].process.send_signal(how)
        status = self.replicas[victim].process.wait(30)
        assert status == (0 if how == signal.SIGTERM else -how), self.replicas[victim].log
        self.replicas[victim] = self.start()
        self.everyone.append(self.replicas[victim])

    def strike(self, fault: str) -> None:
        victim = self.random.randrange(3)
        if fault in ("kill", "terminate"):
            self.replace(victim, signal.SIGKILL if fault == "kill" else signal.SIGTERM)
        elif fault == "kill_while_sending":
            self.mail.delay = 2
            self.pause(2)
            self.replace(victim, signal.SIGKILL)
            self.mail.delay = 0
        elif fault == "freeze":
            self.replicas[victim].process.send_signal(signal.SIGSTOP)
            self.pause(2)
            self.replicas[victim].process.send_signal(signal.SIGCONT)
        elif fault == "relay_busy":
            self.mail.data_reply = "451 busy"
            self.pause()
            self.mail.data_reply = None
        else:
            server = {"store_crash": self.store, "source_crash": self.source}.get(fault, self.mail)
            server.stop()
            self.pause()
            server.start()

    def query(self, statement: str) -> list[Any]:
        with connect(self.site.store_url) as connection:
            return connection.execute(statement).fetchall()


def soak(faults: int, seed: int) -> dict[str, Any]:
    """Raises AssertionError if a look differs from the calm run's, or an alert is lost."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        storm = Storm(Path(folder), stack, seed)
        site = storm.site
        plan = [FAULTS[number % len(FAULTS)] for number in range(faults)]
        storm.random.shuffle(plan)
        for number, fault in enumerate(plan, 1):
            storm.load_through(FIRST + timedelta((LAST - FIRST).days * number // faults))
            storm.pause(0.6)
            storm.strike(fault)

        (Path(folder) / "calm").mkdir()
        calm = Site(Path(folder) / "calm").configure(monitor=MONITORS)
        total = calm.once("2022-01-11")["looks"]
        wait_for(lambda: storm.query("SELECT count(*) FROM looks") == [(total,)], 180)
        unsent = (
            "SELECT 1 FROM notices LEFT JOIN alerts ON alerts.id = alert_id "
            "WHERE state IS DISTINCT FROM 'sent'"
        )
        wait_for(lambda: not storm.query(unsent), 180)
        assert all(replica.process.poll() is None for replica in storm.replicas)

        decisions = set()
        for name in (written["name"] for written in MONITORS):
            assert site.looks(name) == calm.looks(name), name
            decisions |= {
                (name, look["look"], test, reader)
                for look in calm.looks(name)
                for test in ("sprt", "cusum", "maxsprt")
                if look[test] and look[test]["decision"] != "continue"
                for reader in READERS
            }
        received = Counter(message["Message-ID"] for message in storm.mail.messages)
        told = storm.query(
            "SELECT name, (details->>'look')::int, details->>'test', notices.recipient, message_id "
            "FROM notices JOIN alerts ON alerts.id = alert_id "
            "JOIN monitors ON monitors.id = notices.monitor_id WHERE notices.kind = 'decision'"
        )
        assert sorted(row[:4] for row in told if row[4] in received) == sorted(decisions)
        assert site.json("verify")["ok"]
        assert not any("internal error" in replica.log for replica in storm.everyone)
        return {
            "faults": dict(Counter(plan)),
            "looks": total,
            "processes_that_took_looks": sum(
                bool(p.events("looks recorded")) for p in storm.everyone
            ),
            "decisions_times_recipients": len(decisions),
            "alerts": len(received),
            "duplicate_deliveries": received.total() - len(received),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    print(json.dumps(soak(**vars(parser.parse_args())), indent=2))
