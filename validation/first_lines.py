"""Whether a dossier's first line tells false signals from true ones, on `world.py`.

The monitors have the design that was advised before the preset, which often signals falsely.

    python -m validation.first_lines [SEEDS] [FIRST SEED]
"""

import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

from surveillance.protocol.monitor import Monitor
from surveillance.series.dossier import build_dossier, late_records
from surveillance.workers import IN_PROCESS
from validation import world
from validation.preset import Signal, signals, written

_PEOPLE = 300_000


def without_the_preset(outcome: world.Outcome, people: int = _PEOPLE) -> Monitor:
    keys = written(outcome, people)
    [exposure] = keys["design"]["exposure"]
    risk = {"name": "risk", "from": exposure.pop("from"), "to": exposure.pop("to"), "priority": 1}
    exposure["windows"] = [{"name": "pre", "from": -30, "to": -1}, risk]
    keys["design"] |= {"calendar": False, "episode_gap_days": False}
    return Monitor.parse({**keys, "delay": {"mean_days": 7, "learn": True}}, "validation")


def dossiers(seed: int) -> Iterator[tuple[world.Outcome, Signal, dict[str, Any]]]:
    outcomes = {outcome.name: outcome for outcome in world.OUTCOMES}
    monitors = [without_the_preset(outcome) for outcome in outcomes.values()]
    for signal in signals(world.make(seed, _PEOPLE), monitors):
        monitor, source = signal.monitor, signal.source
        last_day = monitor.calendar.interval(signal.look).end
        late = late_records(monitor, signal.notes, last_day, source.today)
        content = build_dossier(source, monitor, last_day, IN_PROCESS, late=late)
        yield outcomes[monitor.name], signal, content


def main(seeds: int = 8, first: int = 1) -> None:
    total, flagged, gap = Counter[str](), Counter[str](), 0.0
    for seed in range(first, first + seeds):
        for outcome, signal, content in dossiers(seed):
            kind = "True" if outcome.harm else "False"
            total[kind] += 1
            flagged[kind] += bool(content["doubts"])
            gap = max(gap, abs(content["estimate"]["ri"] / signal.estimate - 1))
        print(f"seed {seed}: {flagged} of {total}", file=sys.stderr, flush=True)
    print("| Signals | First line flags |\n|---|---|")
    for kind, count in total.items():
        print(f"| {kind} | {flagged[kind]} of {count} |")
    print(f"\nA dossier's estimate differs from its look's by at most {gap:.1%}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
