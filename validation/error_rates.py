"""Error rates of every test on the real pipeline: `python -m validation.error_rates [EVENTS ...]`.

Populations are drawn person by person, with no code of the planner, and go through the source
reader, `take_look` and the tests. Looks are independent, so a test restarts after each decision.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import count, islice

import numpy as np

from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.look import request_for, take_look
from surveillance.sequential.running_tests import RunningTests
from surveillance.sequential.steps import Boundaries
from surveillance.simulation.boundaries import boundaries_for
from surveillance.simulation.population import Cohort, Effect, Outcome, Product, Scenario, generate
from surveillance.sources.frames import FrameSource

ALPHA, BETA, SOUGHT, FALSE_ALARM_YEARS = 0.05, 0.1, 3, 10
NULL_LOOKS, HARM_LOOKS, MAXSPRT_RUNS, MAXSPRT_LOOKS = 20_000, 3_000, 800, 8
FIRST_DAY, START, LAST_DAY = date(1995, 1, 1), date(2000, 1, 1), date(2049, 12, 31)

# The rate is four times as high at the usual age of vaccination as at either end.
AGES, AGE_PROFILE, MEAN_RATE = (0.75, 1.75), [1, 4, 3, 2, 1], 0.25


def source_with(events_per_look: int, ri: float, seed: int) -> FrameSource:
    rates = np.array(AGE_PROFILE) / np.trapezoid(AGE_PROFILE, dx=0.25) * MEAN_RATE * 1000
    by_age = list(zip(np.linspace(*AGES, len(rates)), rates, strict=True))
    # Births span the 55 years and the year of age; about 2% of the days are lost to moving away.
    people = round(events_per_look * 4 / MEAN_RATE * 56 * 1.02)
    scenario = Scenario(
        FIRST_DAY,
        LAST_DAY,
        [Cohort(people, AGES)],
        [Product("V", 0.9, (1.0, 1.5))],
        [Outcome("E", by_age, effects=[Effect("V", (1, 14), ri)])],
    )
    return FrameSource(generate(scenario, seed).as_of(LAST_DAY))


def monitor_with(**keys: object) -> Monitor:
    exposure = {"name": "v", "codes": ["V"], "windows": [{"name": "risk", "from": 1, "to": 14}]}
    design = {"outcome": ["E"], "age_cuts_days": list(range(304, 605, 30)), "exposure": [exposure]}
    common = {"name": "m", "start": START, "interval": "3 months", "window": "v.risk"}
    return Monitor.parse({**common, "design": design, **keys}, "validation")


def looks_of(events_per_look: int, ri: float) -> Iterator[Evidence]:
    monitor = monitor_with(cusum={"relative_incidence": SOUGHT, "threshold": 1})
    intervals = [monitor.calendar.interval(k + 1) for k in range(200)]
    for population in count(1):
        source = source_with(events_per_look, ri, population + round(ri * 10**6))
        records = source.read(request_for(monitor, intervals))
        yield from (take_look(records, monitor, interval).evidence for interval in intervals)


def tests_for(events_per_look: int) -> dict[str, dict[str, Boundaries]]:
    sprt = {"relative_incidence": SOUGHT, "alpha": ALPHA, "beta": BETA}
    cusum = {"relative_incidence": SOUGHT, "false_alarm_years": FALSE_ALARM_YEARS}
    # What a user could know: the ages of vaccination are only roughly right.
    assumed = {
        "events_per_interval": events_per_look,
        "coverage": 0.9,
        "age_profile": AGE_PROFILE,
        "exposure_age_days": [365, 490],
    }
    # Lorden's bound: a threshold of log(looks) gives at least that run length.
    bound = {"relative_incidence": SOUGHT, "threshold": math.log(4 * FALSE_ALARM_YEARS)}
    monitors = {
        "SPRT, Wald": monitor_with(sprt=sprt),
        "SPRT, calibrated": monitor_with(sprt={**sprt, "calibrate": True}, assumptions=assumed),
        "CUSUM, log 40": monitor_with(cusum=bound),
        "CUSUM, calibrated": monitor_with(cusum=cusum, assumptions=assumed),
        "CUSUM, from history": monitor_with(cusum=cusum),
        "MaxSPRT": monitor_with(
            maxsprt={"alpha": ALPHA, "max_events": MAXSPRT_LOOKS * events_per_look}
        ),
    }
    history = source_with(events_per_look, 1, seed=0)
    return {name: boundaries_for(m, [m], history.read) for name, m in monitors.items()}


@dataclass
class Restarting:
    boundaries: dict[str, Boundaries]
    most_runs: float
    lengths: list[int] = field(default_factory=list)
    signals: list[bool] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._series, self._looks = RunningTests(self.boundaries), 0

    def advance(self, evidence: Evidence) -> None:
        if len(self.lengths) >= self.most_runs:
            return
        (step,) = self._series.advance(evidence).values()
        self._looks += 1
        if step.decision != "continue":
            self.lengths.append(self._looks)
            self.signals.append(step.decision == "signal")
            self.__post_init__()

    def signal_share(self) -> str:
        share = np.mean(self.signals)
        return f"{share:.1%} ± {100 * math.sqrt(share * (1 - share) / len(self.signals)):.1f}"

    def years_to_signal(self) -> str:
        years = np.array(self.lengths)[self.signals] / 4
        if len(years) < 2:
            return "–"
        return f"{years.mean():.2f} ± {years.std(ddof=1) / math.sqrt(len(years)):.2f}"


def run(
    tests: dict[str, dict[str, Boundaries]], looks: Iterator[Evidence], maxsprt_runs: int
) -> dict[str, Restarting]:
    running = {
        name: Restarting(rule, maxsprt_runs if "maxsprt" in rule else math.inf)
        for name, rule in tests.items()
    }
    for evidence in looks:
        for test in running.values():
            test.advance(evidence)
    return running


def main(sizes: list[int]) -> None:
    print("| Events a look | Test | Boundary | Null runs | False signals | ", end="")
    print(f"Years between false signals | Power at RI {SOUGHT} | Years to signal |")
    print("|---:|---|" + "---:|" * 6)
    for events in sizes:
        tests = tests_for(events)
        # Large looks let MaxSPRT spend nearly all its alpha, so they need the closest check.
        maxsprt_runs = MAXSPRT_RUNS if events < 100 else NULL_LOOKS
        null = run(tests, islice(looks_of(events, 1), NULL_LOOKS), maxsprt_runs)
        harm = run(tests, islice(looks_of(events, SOUGHT), HARM_LOOKS), MAXSPRT_RUNS // 5)
        for name, boundaries in tests.items():
            ((test, rule),) = boundaries.items()
            if test == "cusum":
                figures = ["", null[name].years_to_signal(), ""]
            else:
                figures = [null[name].signal_share(), "", harm[name].signal_share()]
            upper = f"{rule['upper']:.2f}" if "upper" in rule else "by look"
            runs = f"{len(null[name].lengths):,}"
            cells = [str(events), name, upper, runs, *figures, harm[name].years_to_signal()]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [5, 20, 100])
