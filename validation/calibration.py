"""Does calibration recover a planted systematic error? Prints a Markdown table.

Each outcome, controls included, gets its own error from N(mean, spread²) on top of its true log
relative incidence: log 2 for the outcome under study, and 0 for a control.

    python -m validation.calibration [RUNS]
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.records import Request
from surveillance.diagnostics.dossier.negative_controls import (
    Profiled,
    calibration_of,
    profile_outcome,
)
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from validation.flaws import LAST_DAY, World, design, draw

TRUE_RI = 2.0
_DESIGN = Design.parse(design(), "design")


class Setting(NamedTuple):
    mean: float
    spread: float
    controls: int
    control_events: int


SETTINGS = [Setting(0, 0, 10, 1000), Setting(0.4, 0.25, 10, 1000), Setting(0.4, 0.25, 5, 40)]


def run_once(setting: Setting, seed: Any) -> tuple[Profiled, dict[str, Any]]:
    random = np.random.default_rng(seed)

    def outcome(true_ri: float, events: int) -> Profiled:
        effect = true_ri * math.exp(random.normal(setting.mean, setting.spread))
        source = FrameSource(draw(World(2 * events, events_each=0.5, effect=effect), random))
        records = source.read(Request.of(_DESIGN))
        return profile_outcome(records, _DESIGN, "drug.risk", LAST_DAY)

    target = outcome(TRUE_RI, 1000)
    controls = [outcome(1.0, setting.control_events) for _ in range(setting.controls)]
    return target, calibration_of(target, controls)


def main(runs: int = 200) -> None:
    print(f"Means of {runs} runs (Monte Carlo standard error)")
    print("The last two columns: how often the 95% interval holds the truth\n")
    print("| Controls | Planted mean, SD | Fitted mean | Fitted SD | Plain, % | Calibrated, % |")
    print("|---|---|---|---|---|---|")
    for position, setting in enumerate(SETTINGS):
        results = []
        for run in range(runs):
            target, fitted = run_once(setting, [position, run])
            covers = [
                100 * (ci[0] <= TRUE_RI <= ci[1]) for ci in (target.to_dict()["ci"], fitted["ci"])
            ]
            results.append([fitted["mean"], fitted["spread"], *covers])
        means, errors = np.mean(results, axis=0), np.std(results, axis=0) / math.sqrt(runs)
        cells = [
            f"{m:z.{d}f} ({e:.{d}f})" for m, e, d in zip(means, errors, (3, 3, 1, 1), strict=True)
        ]
        controls = f"{setting.controls} of about {setting.control_events:,} events"
        print(
            f"| {controls} | {setting.mean}, {setting.spread} | {' | '.join(cells)} |", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
