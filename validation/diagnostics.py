"""How often each check fails with its flaw planted, and with none. Prints Markdown tables.

python -m validation.diagnostics [RUNS]
"""

import math
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.records import Request
from surveillance.diagnostics.examination import CHECKS, diagnose
from surveillance.diagnostics.result import Diagnostic
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from validation.flaws import LAST_DAY, World, design, draw


class Scenario(NamedTuple):
    label: str
    world: World
    design: dict[str, Any] = design()
    check: str | None = None  # the one that should fail


_FIRST = design(first_event_only=True)
_CONTROL = {"name": "control", "from": 28, "to": 111, "control": True}
_AGES = design(age_cuts_days=list(range(120, 1400, 120)))

PLANTED = [
    Scenario(
        "1% of events bring exposure on the same day",
        World(exposed_same_day=0.01),
        check="day_zero",
    ),
    Scenario(
        "60% of events postpone an exposure due within 30 days",
        World(postpones_exposure=0.6),
        check="pre_exposure",
    ),
    Scenario(
        "5% of events prompt exposure within 30 days",
        World(prompts_exposure=0.05),
        check="pre_exposure",
    ),
    Scenario(
        "15% of events kill, after a mean of 10 days", World(fatal=0.15), check="observation_end"
    ),
    Scenario(
        "First events; 15% of people have one", World(events_each=0.165), _FIRST, "rare_outcome"
    ),
    Scenario(
        "The rate in winter is twice that in summer", World(winter_to_summer=2), check="time_trend"
    ),
    Scenario("The rate doubles over the two years", World(growth=2), check="time_trend"),
    Scenario(
        "5% of events are recorded again within 21 days",
        World(recorded_again=0.05),
        check="recurrence",
    ),
    Scenario("About 20 events and a 7-day window", World(people=100), design(1, 7), "power"),
]
HALVED = [
    Scenario("0.5% of events", World(exposed_same_day=0.005), check="day_zero"),
    Scenario("30% postpone", World(postpones_exposure=0.3), check="pre_exposure"),
    Scenario("7.5% kill", World(fatal=0.075), check="observation_end"),
    Scenario("Winter is 1.5 times summer", World(winter_to_summer=1.5), check="time_trend"),
    Scenario("2.5% are recorded again", World(recorded_again=0.025), check="recurrence"),
]
CLEAN = [
    Scenario("No effect", World(effect=1)),
    Scenario("A true effect from day 0", World()),
    Scenario("The same, about 200 events", World(people=1000)),
    Scenario("A season, adjusted for", World(winter_to_summer=2), design(season="month")),
    Scenario("Infants, with age groups", World(infants=True), _AGES),
    Scenario("20% die of other causes", World(unrelated_deaths=0.2)),
    Scenario("First events; 7% have one", World(events_each=0.07), _FIRST),
    Scenario("SCRI", World(), design(kind="scri", windows=[_CONTROL])),
]


def run_once(scenario: Scenario, seed: Any) -> dict[str, Diagnostic]:
    source = FrameSource(draw(scenario.world, np.random.default_rng(seed)))
    parsed = Design.parse(scenario.design, "design")
    return diagnose(source.read(Request.of(parsed)), parsed, LAST_DAY, source.population)


def _rates(scenario: Scenario, runs: int) -> dict[str, str]:
    statuses: Counter[tuple[str, str]] = Counter()
    for run in range(runs):
        found = run_once(scenario, [run, *scenario.label.encode()])
        statuses.update((key, diagnostic.status) for key, diagnostic in found.items())

    def rate(key: str) -> str:
        if statuses[key, "not_evaluated"] == runs:
            return "–"
        share = statuses[key, "fail"] / runs
        return f"{100 * share:.1f} ({100 * math.sqrt(share * (1 - share) / runs):.1f})"

    return {key: rate(key) for key in CHECKS}


def main(runs: int = 300) -> None:
    print(f"Per cent of {runs} runs that fail (Monte Carlo standard error)")
    for title, scenarios in (("Planted flaw", PLANTED), ("Smaller flaw", HALVED)):
        print(f"\n| Check | {title} | Flagged |\n|---|---|---|")
        for scenario in scenarios:
            rate = _rates(scenario, runs)[str(scenario.check)]
            print(f"| `{scenario.check}` | {scenario.label} | {rate} |", flush=True)
    print(
        f"\n| No flaw | {' | '.join(f'`{key}`' for key in CHECKS)} |\n|---|{'---|' * len(CHECKS)}"
    )
    for scenario in CLEAN:
        print(f"| {scenario.label} | {' | '.join(_rates(scenario, runs).values())} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
