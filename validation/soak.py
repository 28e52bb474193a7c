"""Replicas under random kills and outages must end with the looks of a calm run.

Three replicas watch a source, and two are a hub. After each fault the source's `complete_through`
date moves on and the sites' next files arrive, so that looks, dossiers and mail are under way
throughout. The seed fixes the faults and their order, but not where they land.
"""

import argparse
import json
import random
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from tests.support.databases import connect
from tests.support.mail import MailServer
from tests.support.network import NAMES, Network, site_in
from tests.support.postgres import PostgresServer
from tests.support.site import Process, Site, monitor, population, wait_for

FIRST, LAST, CALM_DAY = date(2019, 1, 1), date(2021, 12, 31), "2022-01-11"
READERS = ["a@example.org", "b@example.org"]
MAXSPRT = {"alpha": 0.01, "max_events": 600}
MONITORS = [
    monitor("weekly", "HARM", interval="1 week"),
    monitor("monthly", "HARM", interval="1 month", maxsprt=MAXSPRT),
    monitor("safe", interval="2 weeks"),
    monitor("cumulative", "HARM", interval="1 month", looks="cumulative", baseline_days=180),
]
SCAN = {
    "name": "scan",
    "start": "2019-01-01",
    "interval": "3 months",
    "max_looks": 10,
    "exposure": ["VAX"],
    "tree": "../tree.csv",
    "days": [1, 90],
    "replicates": 999,
}
HUB_MONITORS = [monitor("pooled", "HARM", interval="1 month", maxsprt=MAXSPRT)]
# Each kind as often as it is listed, in an order that the seed decides.
FAULTS = (
    *("kill", "kill", "kill", "kill_while_sending", "terminate", "freeze"),
    *("store_crash", "source_crash", "relay_down", "relay_busy"),
)


class Installation:
    """Replicas on one store, and the same configuration in a place that no fault reaches."""

    def __init__(self, site: Site, calm: Site, replicas: int, stack: ExitStack) -> None:
        self.site, self.calm, self.stack = site, calm, stack
        site.configure(store={"timeout_seconds": 10}, email={"recipients": READERS})
        self.everyone: list[Process] = []
        self.replicas = [self.start() for _ in range(replicas)]

    def start(self) -> Process:
        self.everyone.append(self.stack.enter_context(self.site.daemon()))
        return self.everyone[-1]

    def replace(self, number: int, how: signal.Signals) -> None:
        victim = self.replicas[number]
        victim.process.send_signal(how)
        assert victim.process.wait(60) == (0 if how == signal.SIGTERM else -how), victim.log
        self.replicas[number] = self.start()

    def query(self, statement: str) -> list[Any]:
        with connect(self.site.store_url) as connection:
            return connection.execute(statement).fetchall()

    def check(self, mail: MailServer) -> Counter[str]:
        """Wait for the replicas to finish, and hold their record and mail against the calm run."""
        site, calm = self.site, self.calm
        total = calm.once(CALM_DAY)["looks"]
        wait_for(lambda: self.query("SELECT count(*) FROM looks") == [(total,)], 600)
        unsent = (
            "SELECT 1 FROM notices LEFT JOIN alerts ON alerts.id = alert_id "
            "WHERE state IS DISTINCT FROM 'sent'"
        )
        wait_for(lambda: not self.query(unsent), 600)
        wait_for(lambda: not self.query("SELECT 1 FROM dossiers WHERE made_at IS NULL"), 600)
        assert all(replica.process.poll() is None for replica in self.replicas)

        for (name,) in self.query("SELECT name FROM monitors"):
            for ours, theirs in zip(_looks(site, name), _looks(calm, name), strict=True):
                assert ours == theirs, (name, ours, theirs)
        assert _signals(site) == _signals(calm)
        received = {message["Message-ID"] for message in mail.messages}
        told = self.query(
            "SELECT key, notices.recipient, message_id FROM notices JOIN alerts ON "
            "alerts.id = alert_id WHERE notices.kind = 'decision' AND details->>'news' IS NULL"
        )
        # Each finding, the end of each test of the safe outcome, and the scan's end.
        keys = self.query(
            "SELECT 'decision/finding ' || finding_id || '/opened' FROM signals UNION "
            "SELECT concat_ws('/', 'decision', monitor_id, look, test) FROM decisions WHERE "
            f"decision = 'no_signal' OR (test = 'scan' AND look = {SCAN['max_looks']})"
        )
        owed = sorted((key, reader) for (key,) in keys for reader in READERS)
        assert sorted(row[:2] for row in told if row[2] in received) == owed
        assert {row[0] for row in self.query("SELECT message_id FROM alerts")} <= received
        assert site.json("verify")["ok"]
        assert not any("internal error" in replica.log for replica in self.everyone)
        return Counter(
            looks=total,
            # Not parsed: after a kill, Python's multiprocessing may add a line that is not JSON.
            processes_that_took_looks=sum('"looks recorded"' in p.log for p in self.everyone),
            findings_and_endings_times_recipients=len(owed),
        )


def _looks(site: Site, name: str) -> list[dict[str, Any]]:
    """Without the ids of a scan's signals, which depend on which series came first.

    Nor with the warning that a look rightly gets if the source is down while its feeds are read.
    """
    looks = site.looks(name)
    for look in looks:
        look["signals"] = len(look.get("signals", ()))
        warnings = look.get("data_warnings", ())
        look["data_warnings"] = [one for one in warnings if "feeds could not be judged" not in one]
        if warnings and not look["data_warnings"]:
            look["data_warning"] = False  # a scan's flag counts that warning too
    return looks


def _signals(site: Site) -> list[list[tuple[str, str, int]]]:
    """By finding. Replicas that signal at once must not open one each."""
    found = defaultdict(list)
    for one in site.json("signal", "list"):
        found[one["finding"]].append((one["monitor"], one["test"], one["look"]))
    return sorted(map(sorted, found.values()))


class Storm:
    def __init__(self, folder: Path, stack: ExitStack, seed: int) -> None:
        self.random, self.folder, self.stack = random.Random(seed), folder, stack
        self.source, self.store = (stack.enter_context(PostgresServer()) for _ in range(2))
        self.mail = stack.enter_context(MailServer())
        self.hub, self.service = self._hub(), self._service()
        self.installations = (self.service, self.hub)

    def _service(self) -> Installation:
        (self.folder / "tree.csv").write_text("node,parent\nALL,\nHARM,ALL\nSAFE,ALL\n")
        urls = {"source_url": self.source.new_database(), "store_url": self.store.new_database()}
        site = site_in(self.folder / "service", population(), mail=self.mail, **urls)
        site.in_source("CREATE TABLE loads AS SELECT DATE '2019-01-01' AS day")
        site.configure(
            source={"complete_through": "SELECT max(day) FROM loads", "timeout_seconds": 10}
        )
        calm = site_in(self.folder / "calm", population())
        for one in (site, calm):
            one.configure(monitor=MONITORS, scan=[SCAN])
        return Installation(site, calm, 3, self.stack)

    def _hub(self) -> Installation:
        network = Network(self.folder, HUB_MONITORS, population()).deliver(CALM_DAY)
        files = self.folder.glob("*/out/*/look-*.json")
        self.undelivered = {file: json.loads(file.read_text())["end"] for file in files}
        site = site_in(
            self.folder / "live-hub",
            network.hub.tables,
            mail=self.mail,
            store_url=self.store.new_database(),
        )
        # It waits for every site, as a look without one would rightly differ from the calm run's.
        site.settings["source"] = {"sites": {name: name for name in NAMES}, "site_wait_days": 36500}
        for name in NAMES:
            (site.folder / name).mkdir()
        return Installation(site.configure(monitor=HUB_MONITORS), network.hub, 2, self.stack)

    def load_through(self, day: date) -> None:
        self.service.site.in_source(f"UPDATE loads SET day = '{day}'")
        for file in sorted(f for f, end in self.undelivered.items() if end <= str(day)):
            copy = self.hub.site.folder / file.parents[2].name / file.parent.name / file.name
            copy.parent.mkdir(exist_ok=True)
            copy.hardlink_to(file)
            del self.undelivered[file]

    def pause(self, longest: float = 1.0) -> None:
        time.sleep(self.random.uniform(0, longest))

    def strike(self, fault: str) -> None:
        places = [(one, n) for one in self.installations for n in range(len(one.replicas))]
        installation, number = self.random.choice(places)
        victim = installation.replicas[number]
        # Only one that is at work: killing a process while it imports proves nothing.
        wait_for(lambda: victim.events("started"), 600)
        if fault in ("kill", "terminate"):
            installation.replace(number, signal.SIGKILL if fault == "kill" else signal.SIGTERM)
        elif fault == "kill_while_sending":
            self.mail.delay = 2
            self.pause(2)
            installation.replace(number, signal.SIGKILL)
            self.mail.delay = 0
        elif fault == "freeze":
            victim.process.send_signal(signal.SIGSTOP)
            self.pause(2)
            victim.process.send_signal(signal.SIGCONT)
        elif fault == "relay_busy":
            self.mail.data_reply = "451 busy"
            self.pause()
            self.mail.data_reply = None
        else:
            server = {"store_crash": self.store, "source_crash": self.source}.get(fault, self.mail)
            server.stop()
            self.pause()
            server.start()


def soak(faults: int, seed: int) -> dict[str, Any]:
    """Raises AssertionError if a look differs from the calm run's, or an alert is lost."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        storm = Storm(Path(folder), stack, seed)
        plan = [FAULTS[number % len(FAULTS)] for number in range(faults)]
        storm.random.shuffle(plan)
        for number, fault in enumerate(plan, 1):
            storm.load_through(FIRST + timedelta((LAST - FIRST).days * number // faults))
            storm.pause(0.6)
            storm.strike(fault)
            if number % 50 == 0:
                print(f"{number:,} of {faults:,} faults", file=sys.stderr)
        figures = sum((one.check(storm.mail) for one in storm.installations), Counter())
        received = Counter(message["Message-ID"] for message in storm.mail.messages)
        return {
            "faults": dict(Counter(plan)),
            **figures,
            "alerts": len(received),
            "duplicate_deliveries": received.total() - len(received),
        }


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that its servers stop with it
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    print(json.dumps(soak(**vars(parser.parse_args())), indent=2))
