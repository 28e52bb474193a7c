"""Why a concurrent monitor misses the harms of `world.py`, fixed one cause at a time.

Only events are late here, so that the population is counted once.

    python -m validation.concurrent_harms [SEEDS]
"""

import sys
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sequential.replay import Replay
from surveillance.series.monitor.past import SourcePast
from surveillance.simulation.boundaries import boundaries_for
from validation import world
from validation.preset import LOOKS, written
from validation.world_source import WorldSource, known_records

_PEOPLE = 300_000
_HARMS = [outcome for outcome in world.OUTCOMES if outcome.harm]
# Looks, whether the test ends at max_expected, and whether every later day is a control.
ROWS = {
    "Interval looks, `max_expected`, 21 control days, ten-year groups": ("interval", True, False),
    "Cumulative looks": ("cumulative", True, False),
    "And `planned_doses` in place of `max_expected`": ("cumulative", False, False),
    "And every later day as a control, in five-year age groups": ("cumulative", False, True),
}


def concurrent(outcome: world.Outcome, looks: str, is_endless: bool) -> Monitor:
    keys = written(outcome, _PEOPLE)
    [exposure] = keys["design"]["exposure"]
    risk = {"name": "risk", "from": exposure.pop("from"), "to": exposure.pop("to")}
    days = {"from": risk["to"] + 1, "to": "forever" if is_endless else risk["to"] + 21}
    exposure["windows"] = [risk, {"name": "control", **days, "control": True}]
    width = 5 if is_endless else 10
    keys["design"] |= {"kind": "concurrent", "age_cuts_years": list(range(20, 90, width))}
    return Monitor.parse({**keys, "looks": looks}, "validation")


def main(seeds: int = 4) -> None:
    decisions: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in range(1, seeds + 1):
        truth = world.make(seed, _PEOPLE, _HARMS)
        # Doses and ends of observation are known at once.
        truth["dose_arrives"] = np.where(truth["doses"] < world.NEVER, -world.NEVER, world.NEVER)
        truth["end_arrives"] = truth["end_arrives"] * 0
        source = WorldSource(truth, world.LAST)
        weeks = [known_records(truth, 7 * look + 3) for look in range(1, LOOKS + 1)]
        past, counts = SourcePast(source).rate, dict[Any, Any]()
        for outcome in _HARMS:
            for row, (looks, ends, is_endless) in ROWS.items():
                monitor = concurrent(outcome, looks, is_endless)
                intervals = [monitor.calendar.interval(look + 1) for look in range(LOOKS)]
                request = request_for(monitor, intervals)
                if (key := (outcome, is_endless)) not in counts:
                    counts[key] = source.read(request).denominators
                rules = boundaries_for(monitor, [monitor], source.read, past=past)
                if ends:
                    del rules["maxsprt"]["reserve"]
                    rules["maxsprt"].pop("information_per_event", None)
                    rules["maxsprt"].pop("level_looks", None)
                replay = Replay(monitor, rules)
                for interval, known in zip(intervals, weeks, strict=True):
                    records = replace(known.answer(request), denominators=counts[key])
                    [(_, result)] = replay.from_records(records, [interval], interval.due)
                    if (decision := result.steps["maxsprt"].decision) != "continue":
                        break
                decisions[row][decision] += 1
        print(f"seed {seed}: {dict(decisions)}", file=sys.stderr, flush=True)
    print('| Concurrent monitor | Harms found | Ended as "no signal" |\n|---|---|---|')
    for row, made in decisions.items():
        print(f"| {row} | {made['signal']} of {made.total()} | {made['no_signal']} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
