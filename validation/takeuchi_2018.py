"""Reproduce Tables 3, 6, 7 and 8 of Takeuchi et al. 2018: SCCS, case-crossover and symmetry."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveillance.studies.fitting import fit_study
from validation.published import (
    TODAY,
    Mean,
    design_of,
    print_markdown,
    replicates_asked,
    report_agreement,
)
from validation.takeuchi_cohort import Scenario, simulate

KINDS = ("sccs", "case-crossover", "sequence-symmetry")
PUBLISHED_REPLICATES = 2000
Published = tuple[float, float, float]  # bias of the log ratio, its spread, coverage in per cent


class Setting(NamedTuple):
    table: int
    label: str
    scenario: Scenario
    published: tuple[Published, ...]  # by kind; sequence symmetry is absent where undefined
    censoring: float = 0
    restricted: bool = False
    risk_days: int = 15


_CROSSOVER = (0.0053, 0.2065, 94.2)
# fmt: off
SETTINGS = (
    Setting(3, "RI 1", Scenario(1, 5),
            ((-0.0125, 0.1354, 95.1), (-0.0005, 0.2084, 96.1), (-0.0005, 0.2373, 96.3))),
    Setting(3, "RI 3", Scenario(3, 5),
            ((-0.0030, 0.0791, 94.7), (0.0121, 0.18, 94.8), (0.0119, 0.2016, 95.2))),
    Setting(3, "RI 10", Scenario(10, 5),
            ((-0.0019, 0.0438, 95.5), (0.0295, 0.1663, 94.4), (-0.0026, 0.1834, 94.7))),
    Setting(6, "Exposure trend", Scenario(exposure_trend=1.001),
            ((0.0007, 0.0579, 95.3), (0.0232, 0.1213, 94.7), (0.0044, 0.1693, 95.0))),
    Setting(6, "Event trend", Scenario(event_trend=1.001),
            ((0.0006, 0.0569, 95.0), (0.0111, 0.1245, 94.6), (0.0030, 0.1487, 94.7))),
    Setting(6, "Both trends", Scenario(exposure_trend=1.001, event_trend=1.001),
            ((0.2341, 0.0318, 0.0), (0.0241, 0.0665, 94.4), (-0.0007, 0.1053, 94.9))),
    Setting(7, "30% censored", Scenario(),
            ((0.0055, 0.1019, 93.9), _CROSSOVER, (0.3799, 0.2764, 72.8)), censoring=0.3),
    Setting(7, "60% censored", Scenario(),
            ((0.0202, 0.1046, 93.1), _CROSSOVER, (0.9647, 0.3638, 0.1)), censoring=0.6),
    Setting(7, "All censored", Scenario(), ((0.0421, 0.1088, 90.3), _CROSSOVER), censoring=1),
    Setting(7, "No earlier event", Scenario(),
            ((0.5164, 0.1040, 0.0), _CROSSOVER), restricted=True),
    Setting(8, "5-day window", Scenario(),
            ((-0.0377, 0.1729, 95.0), (-1.1068, 0.2420, 0.5), (0.0466, 0.4511, 94.6)), risk_days=5),
    Setting(8, "25-day window", Scenario(),
            ((-0.3134, 0.0907, 4.4), (-0.3056, 0.1616, 50.3), (-0.2981, 0.1891, 60.2)),
            risk_days=25),
)
# fmt: on


class Cell(NamedTuple):
    setting: Setting
    kind: str
    published: Published
    bias: Mean
    spread: float
    coverage: float
    infinite: int  # replicates, which are left out of bias and spread

    @property
    def distance(self) -> float:
        theirs = self.published[1] / math.sqrt(PUBLISHED_REPLICATES)
        return (self.bias.value - self.published[0]) / math.hypot(self.bias.error, theirs)


def _errors(settings: Sequence[Setting], replicate: int) -> list[tuple[float, bool]]:
    """For each setting and kind, the error of the log ratio and whether the interval covers."""
    scenarios = list(dict.fromkeys(setting.scenario for setting in SETTINGS))
    cohorts = {
        scenario: simulate(np.random.default_rng([scenarios.index(scenario), replicate]), scenario)
        for scenario in {setting.scenario for setting in settings}
    }
    errors = []
    for setting in settings:
        cohort, truth = cohorts[setting.scenario], setting.scenario.ri
        if setting.censoring:
            cohort = cohort.censored(np.random.default_rng([99, replicate]), setting.censoring)
        if setting.restricted:
            cohort = cohort.without_earlier_events()
        records = cohort.records()
        for kind in KINDS[: len(setting.published)]:
            design = design_of({"risk": (0, setting.risk_days - 1)}, kind=kind)
            found = fit_study(records, design, TODAY, cohort.population).estimates["x.risk"]
            errors.append((found.log_ri - math.log(truth), found.ci[0] <= truth <= found.ci[1]))
    return errors


def reproduce(settings: Sequence[Setting], replicates: int) -> list[Cell]:
    results = np.array([_errors(settings, replicate) for replicate in range(replicates)])
    names = [
        (s, kind, row) for s in settings for kind, row in zip(KINDS, s.published, strict=False)
    ]
    cells = []
    for name, (errors, covered) in zip(names, results.transpose(1, 2, 0), strict=True):
        finite = errors[np.isfinite(errors)]
        infinite = replicates - len(finite)
        cells.append(Cell(*name, Mean.of(finite), finite.std(ddof=1), covered.mean(), infinite))
    return cells


def main() -> int:
    cells = reproduce(SETTINGS, replicates_asked(__doc__, 200))
    print_markdown(
        ["Table", "Setting", "Method", "Bias of log ratio", "Spread", "Coverage, %"],
        (
            [
                cell.setting.table,
                cell.setting.label,
                cell.kind,
                f"{cell.published[0]:z.3f} / {cell.bias}",
                f"{cell.published[1]:.3f} / {cell.spread:.3f}",
                f"{cell.published[2]:.1f} / {100 * cell.coverage:.1f}",
            ]
            for cell in cells
        ),
    )
    print(f"Infinite estimates: {sum(cell.infinite for cell in cells)}.")
    return report_agreement([cell.distance for cell in cells])


if __name__ == "__main__":
    sys.exit(main())
