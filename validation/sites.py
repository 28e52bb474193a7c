"""False signals at a hub of five unequal sites, and its gain over the largest. Prints Markdown.

    python -m validation.sites children|campaign [RUNS]

Each site takes its looks from its own records. Their evidence goes, as it is written in a file,
through the hub's ledger and tests. Only the folders are left out.
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, cast

import numpy as np

from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.look import request_for, take_look
from surveillance.sequential.null_counts import null_counts_of
from surveillance.sequential.randomness import Random, stream
from surveillance.sequential.replay import Replay
from surveillance.sequential.shared_evidence import SharedEvidence
from surveillance.sequential.steps import has_ended
from surveillance.series.hub.ledger import Ledger
from surveillance.simulation.boundaries import boundaries_from
from surveillance.simulation.campaign.panel import Panel
from surveillance.sources.sites.delivery import Delivery, Position, Receiver
from validation import campaign, error_rates
from validation.campaign_world import World

SHARES = (0.4, 0.25, 0.15, 0.1, 0.1)
# Four times in ten, the second site's file is 1 to 3 looks late. The last site holds looks back.
LATE_SITE, LATE_CHANCE, MOST_LOOKS_LATE = 1, 0.4, 3
HOLDING_SITE, HOLD_BACK_EVENTS = 4, 5
EVENTS_PER_LOOK, MAXSPRT_LOOKS = 20, 8
HARM_RUNS = 200

# For a look's number and whether a MaxSPRT still runs: each site's evidence.
Draw = Callable[[int, bool], Sequence[SharedEvidence]]


@dataclass
class Sender:
    """Groups a site's looks as `surveil export` does."""

    name: str
    cumulative: bool
    least: int
    files: dict[int, dict[str, Any]] = field(default_factory=dict)
    arrivals: list[int] = field(default_factory=list)  # the hub's look, by file
    unsent: SharedEvidence = field(default_factory=SharedEvidence)
    first: int = 1
    sent_events: int = 0

    def send(self, look: int, evidence: SharedEvidence, delay: int) -> None:
        self.unsent = evidence if self.cumulative else self.unsent + evidence
        goes = self.unsent.event_count - self.sent_events >= self.least
        self.files[look] = {
            **{"look": look, "first_look": self.first, "taken_on": "1900-01-01"},
            "evidence": self.unsent.written() if goes else None,
            "data_warnings": [],
            "chain": {"series": self.name, "follows": "", "hash": None},
        }
        self.arrivals.append(max([look + delay, *self.arrivals[-1:]]))
        if goes:
            self.sent_events = self.unsent.event_count if self.cumulative else 0
            self.unsent, self.first = SharedEvidence(), look + 1


class Hub:
    """Stands for the receiver of a ledger, and runs the tests on what the ledger takes."""

    def __init__(self, monitor: Monitor, senders: Sequence[Sender]) -> None:
        self.monitor, self.sites = monitor, {sender.name: sender for sender in senders}
        self._ledger = Ledger(cast(Receiver, self), None, None)
        self._replay = Replay(monitor, boundaries_from(monitor, None))
        self.running = set(monitor.tests)
        self.signals: dict[str, int] = {}  # the look, by test

    def deliveries(self, _: Mapping[str, Position], last: int) -> dict[str, Delivery]:
        return {
            name: Delivery(sum(arrival <= last for arrival in site.arrivals), site.files)
            for name, site in self.sites.items()
        }

    def look(self, number: int) -> None:
        if not self.running:
            return
        interval = self.monitor.calendar.interval(number)
        [taken] = self._ledger.take([interval], interval.due, wait_days=0).ready
        for test, step in self._replay.from_sites(taken.look.evidence()).steps.items():
            self.running -= {test} if has_ended(test, step.decision) else set()
            self.signals |= {test: number} if step.decision == "signal" else {}


def one_run(monitors: Sequence[Monitor], draw: Draw, last: int, random: Random) -> list[Hub]:
    """The first monitor is the hub's. A second is that of the largest site alone."""
    senders = [
        Sender(str(site), monitors[0].is_cumulative, HOLD_BACK_EVENTS * (site == HOLDING_SITE))
        for site in range(len(SHARES))
    ]
    hubs = [Hub(*pair) for pair in zip(monitors, (senders, senders[:1]), strict=False)]
    for look in range(1, last + 1):
        if not (running := {test for hub in hubs for test in hub.running}):
            break
        for site, evidence in enumerate(draw(look, "maxsprt" in running)):
            is_late = site == LATE_SITE and random.random_sample() < LATE_CHANCE
            senders[site].send(look, evidence, is_late * random.randint(1, MOST_LOOKS_LATE + 1))
        for hub in hubs:
            hub.look(look)
    return hubs


def children_monitor(share: float) -> Monitor:
    alpha = error_rates.ALPHA
    return error_rates.monitor_with(
        sprt={"relative_incidence": error_rates.SOUGHT, "alpha": alpha, "beta": error_rates.BETA},
        maxsprt={"alpha": alpha, "max_events": round(MAXSPRT_LOOKS * EVENTS_PER_LOOK * share)},
    )


def children_looks(site: int, ri: float, monitor: Monitor) -> Iterator[Evidence]:
    intervals = [monitor.calendar.interval(number + 1) for number in range(200)]
    for population in count(1):
        seed = population + 10**5 * site + round(ri * 10**6)
        source = error_rates.source_with(round(EVENTS_PER_LOOK * SHARES[site]), ri, seed)
        records = source.read(request_for(monitor, intervals))
        yield from (take_look(records, monitor, interval).evidence for interval in intervals)


def children(ri: float, runs: int) -> Iterator[list[Hub]]:
    """Without the curves, which decide nothing here and would take most of the time."""
    monitors = [children_monitor(1), *([children_monitor(SHARES[0])] if ri > 1 else [])]
    sites = [children_looks(site, ri, monitors[0]) for site in range(len(SHARES))]
    rules, random = boundaries_from(monitors[0], None), stream(1)

    def shared(look: Evidence, with_distribution: bool) -> SharedEvidence:
        ratio = {f"{error_rates.SOUGHT}": look.log_ratio(rules["sprt"]["log_ri"])}
        distributions = (
            [null_counts_of(look, random, rules["maxsprt"]["simulations"])]
            if with_distribution
            else []
        )
        counts = look.event_count, look.events_in_window, look.expected_in_window
        return SharedEvidence(0, *counts, ratio, null_distributions=distributions)

    for _ in range(runs):
        yield one_run(
            monitors,
            lambda _, distribution: [shared(next(s), distribution) for s in sites],
            200,
            random,
        )


def in_campaign(ri: float, runs: int) -> Iterator[list[Hub]]:
    shares = (1, SHARES[0]) if ri > 1 else (1,)
    monitors = [
        campaign.monitor(interval="2 weeks", maxsprt={"max_expected": 23 * share})
        for share in shares
    ]
    world, monitor, rules = World(ri), monitors[0], boundaries_from(monitors[0], None)
    for run in range(runs):
        random = stream(2, round(ri), run)
        sites = [Panel.records(*world.cases(share, ri, random)) for share in SHARES]

        def draw(look: int, _: bool, sites: Sequence[Any] = sites) -> list[SharedEvidence]:
            looks = (take_look(one, monitor, monitor.calendar.interval(look)) for one in sites)
            return [SharedEvidence.of(one.evidence, look, 0, rules, (), True) for one in looks]

        yield one_run(monitors, draw, world.last_day // 14 + 1, random)


def row(label: str, test: str, hubs: Sequence[Hub]) -> str:
    looks = np.array([hub.signals.get(test, math.inf) for hub in hubs])
    share, median = np.isfinite(looks).mean(), np.sort(looks)[(len(looks) - 1) // 2]
    days = round(median * hubs[0].monitor.interval.mean_days) if median < math.inf else "never"
    error = 100 * math.sqrt(share * (1 - share) / len(looks))
    return f"| {label} | {test} | {len(looks):,} | {share:.1%} ± {error:.1f} | {days} |"


def main(name: str, runs: int) -> None:
    simulate, harm = {"children": (children, 3), "campaign": (in_campaign, 2)}[name]
    print("| RI | Who | Test | Runs | Signals | Median day |\n|---:|---|---|---:|---:|---:|")
    for ri, number in ((1, runs), (harm, min(runs, HARM_RUNS))):
        found = list(simulate(ri, number))
        for who, hubs in zip(("Hub", "Largest site"), zip(*found, strict=True), strict=False):
            for test in hubs[0].monitor.tests:
                print(row(f"{ri} | {who}", test, hubs), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 1200)
