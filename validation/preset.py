"""The campaign preset on `world.py`, each week on the data known then. Prints Markdown.

The records go through the service's sizing, looks and tests, without a store or feed check.

    python -m validation.preset all [SEEDS] [PEOPLE]
    python -m validation.preset harms [SEEDS] [PEOPLE] [FIRST_SEED]
    python -m validation.preset postponing [SEEDS] [PEOPLE]
    python -m validation.preset dose-2 [SEEDS] [PEOPLE]
"""

import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sequential.replay import Replay
from surveillance.sequential.running_tests import Notes
from surveillance.series.monitor.past import SourcePast
from surveillance.simulation.boundaries import boundaries_for
from validation import world
from validation.world_source import BRANDS, START, Truth, WorldSource

LOOKS = 29  # the last is due on day 206
_POSTPONING = ("pancreatitis", "cholecystitis", "seizure")  # the rarest three of their kind


def written(outcome: world.Outcome, people: int) -> dict[str, Any]:
    """Return what a user would write, who knows where to look and guesses a dose a person."""
    _, first, last, who = outcome.harm or (1, 1, 21, "all")
    codes, planned = (["WREN"], people // 3) if who == "WREN" else (list(BRANDS), people)
    exposure = {"name": "v", "codes": codes, "planned_doses": planned, "from": first, "to": last}
    design = {"outcome": [outcome.code], "exposure": [exposure]}
    if who.startswith("young men"):
        design |= {"subgroup": {"sex": "M"}, "max_age_years": 39}
    return {"name": outcome.name, "preset": "campaign", "start": str(START), "design": design}


class Signal(NamedTuple):
    monitor: Monitor
    look: int
    source: WorldSource
    notes: list[Notes]  # of each look so far
    estimate: float


def signals(truth: Truth, monitors: Sequence[Monitor], looks: int = LOOKS) -> Iterator[Signal]:
    source = WorldSource(truth, 0)
    past, running = SourcePast(source).rate, {}
    for one in monitors:
        running[one.name] = one, Replay(one, boundaries_for(one, [one], source.read, past=past)), []
    for look in range(1, looks + 1):
        source = WorldSource(truth, 7 * look + 3)
        for monitor, replay, notes in list(running.values()):
            intervals = [monitor.calendar.interval(look)]
            records = source.read(request_for(monitor, intervals))
            [(_, result)] = replay.from_records(
                records, intervals, source.today, source.daily_events
            )
            notes.append(result.notes)
            if (decision := result.steps["maxsprt"].decision) != "continue":
                del running[monitor.name]
            if decision == "signal":
                yield Signal(monitor, look, source, notes, result.figures["ri"])


def main(scenario: str, seeds: int, people: int, first_seed: int) -> None:
    outcomes = watched = world.OUTCOMES
    if scenario == "harms":
        watched = [outcome for outcome in outcomes if outcome.harm]
    if scenario == "postponing":
        harm = {"kind": "harm", "harm": (1.5, 1, 21, "all")}
        outcomes = [replace(o, **harm) if o.name in _POSTPONING else o for o in outcomes]
        watched = [outcome for outcome in outcomes if outcome.name in _POSTPONING]
    if scenario == "dose-2":
        watched = [outcome for outcome in outcomes if outcome.name == "myocarditis"]
    keys = [written(outcome, people) for outcome in watched]
    if scenario == "dose-2":
        [exposure] = keys[0]["design"]["exposure"]
        risk = {"name": "risk", "from": exposure.pop("from"), "to": exposure.pop("to")}
        exposure["windows"] = [{"name": "day0", "from": 0, "to": 0}, {**risk, "doses": [2]}]
    monitors = [Monitor.parse(one, "validation") for one in keys]
    days: dict[str, list[int | None]] = defaultdict(list)
    for seed in range(first_seed, first_seed + seeds):
        truth = world.make(seed, people, outcomes)
        found = {one.monitor.name: 7 * one.look + 3 for one in signals(truth, monitors)}
        print(f"seed {seed}: {found}", file=sys.stderr, flush=True)
        for o in watched:
            for row in (o.name, "all harms") if o.harm else (f"null, {o.kind}", "all nulls"):
                days[row].append(found.get(o.name))
    print("| Outcomes | Signals | Median day |\n|---|---|---|")
    for row, each in sorted(days.items()):
        on = [day for day in each if day]
        median = f"{np.median(on):g}" if on else "–"
        print(f"| {row} | {len(on)} of {len(each)} ({len(on) / len(each):.1%}) | {median} |")


if __name__ == "__main__":
    scenario, *numbers = [*sys.argv[1:], *("all", "20", "300000", "1")[len(sys.argv) - 1 :]]
    main(scenario, *map(int, numbers))
