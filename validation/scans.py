"""Scans' errors: `python -m validation.scans [null] [sequences] [known] [tallies] [power]`.

Each population goes through the source reader, the rule for incident events and the replicates.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

from surveillance.api.scans import run_scan
from surveillance.protocol.scan import Scan, SequentialScan
from surveillance.scanning.folding import ScanFinding
from surveillance.scanning.follow_up import ScanRequest
from surveillance.scanning.sequence import ScanSequence
from surveillance.scanning.tally import Tally
from surveillance.scanning.tree import Tree
from surveillance.sources.frames import FrameSource
from surveillance.sources.scans import ScanReader
from validation.scan_world import CAMPAIGN, FIRST_DAY, World, tables

KEYS = {"exposure": ["V"], "tree": "icd10", "days": [1, 56], "replicates": 199}
NULL_RUNS, SEQUENCES, POWER_RUNS, LOOKS = 1000, 500, 100, 4
TALLY_RUNS = 2000
SURGE = World(second_doses=False, visit_surge=2)
BY_TIME = {"condition_on": "node-and-time"}


def findings(world: World, keys: dict[str, Any], seed: int) -> list[ScanFinding]:
    source = FrameSource(tables(world, seed))
    scan = Scan.parse({**KEYS, **keys, "seed": seed}, "scan")
    return run_scan(source, ScanReader(source, None, Path()), scan, lambda _: None).findings


def signals(world: World, keys: dict[str, Any], seed: int) -> list[ScanFinding]:
    """Of a whole sequence, whose looks cover the campaign."""
    start: date = FIRST_DAY.item() + timedelta(CAMPAIGN + 56)
    calendar = {"name": "s", "start": start, "interval": "93 days", "max_looks": LOOKS}
    scan = SequentialScan.parse({**KEYS, **keys, **calendar, "seed": seed}, "scan")
    reader, sequence = (
        ScanReader(FrameSource(tables(world, seed)), None, Path()),
        ScanSequence(scan),
    )
    found = []
    for number in range(1, LOOKS + 1):
        gathered, _ = reader.gather(ScanRequest.of_look(scan, scan.calendar.interval(number)))
        found += sequence.look(gathered.tally).signals
    return found


def share(hits: list[bool]) -> str:
    low, high = binomtest(sum(hits), len(hits)).proportion_ci()
    return f"{sum(hits) / len(hits):.1%} ({low:.1%} to {high:.1%})"


def null() -> Iterator[list[object]]:
    for number, (name, world, keys, runs) in enumerate(
        (
            ("node, censored", World(), {}, NULL_RUNS),
            ("fixed window, censored", World(), {"risk": [1, 14]}, NULL_RUNS),
            ("node and time, censored", World(), BY_TIME, NULL_RUNS),
            ("node and time, visits doubled in week 1", SURGE, BY_TIME, NULL_RUNS),
            ("node, visits doubled in week 1", SURGE, {}, POWER_RUNS),
        )
    ):
        seeds = range(number * 10_000, number * 10_000 + runs)
        yield [name, runs, share([bool(findings(world, keys, seed)) for seed in seeds])]


def sequences() -> Iterator[list[object]]:
    for first, name, world, keys in (
        (100_000, "node, censored", World(), {}),
        (110_000, "node and time, visits doubled in week 1", SURGE, BY_TIME),
    ):
        hits = [bool(signals(world, keys, first + run)) for run in range(SEQUENCES)]
        yield [f"{LOOKS} looks; {name}", SEQUENCES, share(hits)]


def known() -> Iterator[list[object]]:
    """A large harm is known, so every signal is false."""
    harmed = World(second_doses=False, harm_background=160, harm_risk=10)
    for first, name, keys, runs in (
        (120_000, "node", {}, NULL_RUNS),
        (130_000, "node and time", BY_TIME, SEQUENCES),
    ):
        keys = {**keys, "known": ["I40*"]}
        hits = [bool(signals(harmed, keys, first + run)) for run in range(runs)]
        yield [f"{LOOKS} looks; {name}, with a known harm", runs, share(hits)]


def known_tallies() -> Iterator[list[object]]:
    """The same on bare tallies, which are quick enough for a close figure."""
    leaves = [f"{block}{number}" for block in "ABCD" for number in range(5)]
    parents = {"R": (), **dict.fromkeys("ABCD", ("R",)), **{leaf: (leaf[0],) for leaf in leaves}}
    tree, random = Tree(parents), np.random.default_rng(1)
    calendar = {"name": "s", "start": "2020-01-01", "interval": "1 week", "max_looks": LOOKS}

    def tally() -> Tally:
        day = np.append(random.integers(0, 14, 200), random.integers(0, 2, 100))
        depth, nodes = tree.lineages([*random.choice(leaves, 200), *["A0"] * 100])
        return Tally.of(tree, day, np.full(300, 14), np.repeat(np.arange(300), depth), nodes)

    keys, hits = {**KEYS, **calendar, "days": [1, 14], "known": ["A0"]}, []
    for run in range(TALLY_RUNS):
        sequence = ScanSequence(SequentialScan.parse({**keys, "seed": run}, "scan"))
        hits.append(any(sequence.look(tally()).signals for _ in range(LOOKS)))
    yield [f"{LOOKS} looks of bare tallies; node, with a known harm", TALLY_RUNS, share(hits)]


def power() -> Iterator[list[object]]:
    """A hit is a finding on the planted branch, from its codes up to its block."""
    for background, risk in ((16, 5), (16, 10), (80, 3), (80, 4)):
        world = replace(World(second_doses=False), harm_background=background, harm_risk=risk)
        row: list[object] = [background / 8, risk]
        for method, keys in ((findings, {}), (findings, BY_TIME), (signals, {})):
            runs = (method(world, keys, 200_000 + run) for run in range(POWER_RUNS))
            hits = sum(
                any(each.cluster.node.startswith(("I40", "I30-I52")) for each in run)
                for run in runs
            )
            row.append(f"{hits / POWER_RUNS:.0%}")
        yield row


if __name__ == "__main__":
    parts = {
        "null": null,
        "sequences": sequences,
        "known": known,
        "tallies": known_tallies,
        "power": power,
    }
    for part in sys.argv[1:] or parts:
        for row in parts[part]():
            print(f"| {' | '.join(map(str, row))} |", flush=True)
