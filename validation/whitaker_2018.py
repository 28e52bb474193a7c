"""Reproduce Table 1 of Whitaker et al. 2018: bias from first events of a common outcome."""

import math
import sys
from typing import NamedTuple

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.models.standard import fit_standard
from validation.published import (
    TODAY,
    Mean,
    design_of,
    first_days,
    print_markdown,
    records_of,
    replicates_asked,
    report_agreement,
)

CASES, DAYS, PUBLISHED_REPLICATES = 1000, 100, 5000
_RISK, _AGES = {"risk": (0, 9)}, [26, 51, 76]
MODELS = {
    "SCCS": design_of(_RISK),
    "SCCS, age": design_of(_RISK, age_cuts_days=_AGES),
    "SCRI, 2 controls": design_of(
        _RISK | {"control1": (-10, -1), "control2": (10, 19)}, kind="scri"
    ),
    "After exposure": design_of(_RISK, observe_from="exposure"),
    "After exposure, age": design_of(_RISK, observe_from="exposure", age_cuts_days=_AGES),
    "SCRI, 1 control": design_of(_RISK | {"control": (10, 19)}, kind="scri"),
}

# Base rate, relative incidence, then each model's mean estimate and mean standard error.
_TABLE = """
0.02 1  0.000 0.106 -0.004 0.107  0.000 0.124  0.004 0.110 -0.003 0.135  0.005 0.142
0.05 1  0.005 0.105 -0.003 0.107 -0.002 0.124  0.015 0.110  0.001 0.135  0.005 0.142
0.1  1  0.012 0.105 -0.004 0.107 -0.002 0.123  0.031 0.109  0.002 0.134  0.007 0.141
0.2  1  0.028 0.104 -0.004 0.106 -0.001 0.123  0.069 0.109  0.008 0.134  0.021 0.141
0.5  1  0.071 0.103 -0.005 0.104  0.001 0.120  0.175 0.107  0.023 0.133  0.050 0.139
1    1  0.137 0.100 -0.007 0.102  0.002 0.117  0.353 0.106  0.053 0.133  0.102 0.137
0.02 2  0.694 0.082  0.691 0.084  0.693 0.107  0.699 0.087  0.695 0.117  0.700 0.129
0.05 2  0.700 0.082  0.692 0.084  0.696 0.106  0.713 0.087  0.699 0.117  0.707 0.129
0.1  2  0.710 0.082  0.693 0.084  0.697 0.106  0.735 0.087  0.706 0.117  0.714 0.129
0.2  2  0.725 0.081  0.691 0.083  0.694 0.105  0.773 0.087  0.713 0.117  0.726 0.129
0.5  2  0.772 0.080  0.691 0.082  0.698 0.104  0.897 0.087  0.746 0.118  0.772 0.128
1    2  0.840 0.078  0.688 0.080  0.699 0.101  1.106 0.086  0.803 0.119  0.849 0.128
0.02 5  1.615 0.066  1.611 0.069  1.614 0.101  1.622 0.073  1.617 0.111  1.625 0.131
0.05 5  1.620 0.066  1.610 0.069  1.614 0.101  1.638 0.073  1.627 0.111  1.633 0.131
0.1  5  1.633 0.066  1.613 0.069  1.616 0.101  1.668 0.074  1.636 0.111  1.647 0.131
0.2  5  1.651 0.066  1.610 0.069  1.614 0.100  1.723 0.074  1.662 0.112  1.677 0.132
0.5  5  1.706 0.065  1.609 0.068  1.614 0.098  1.899 0.076  1.738 0.115  1.770 0.135
1    5  1.762 0.065  1.597 0.067  1.598 0.096  2.187 0.079  1.867 0.123  1.926 0.142
"""
PUBLISHED = {
    (row[0], row[1]): row[2:].reshape(-1, 2) for row in np.loadtxt(_TABLE.strip().splitlines())
}


class Cell(NamedTuple):
    published: float
    published_se: float
    mean: Mean
    mean_se: float

    @property
    def distance(self) -> float:
        theirs = self.published_se / math.sqrt(PUBLISHED_REPLICATES)
        return (self.mean.value - self.published) / math.hypot(self.mean.error, theirs)


def reproduce(base_rate: float, ri: float, replicates: int) -> list[Cell]:
    """One row of the table."""
    rng = np.random.default_rng([2018, round(base_rate * 100), round(ri)])
    people, days = np.arange(CASES), np.arange(1, DAYS + 1)
    falling = np.arange(90, 0, -1)
    results = np.empty((replicates, len(MODELS), 2))
    for replicate in range(replicates):
        start = 2 + rng.choice(90, CASES, p=falling / falling.sum())
        at_risk = (days >= start[:, None]) & (days < start[:, None] + 10)
        event = first_days(rng, base_rate / DAYS * np.where(at_risk, ri, 1))
        records = records_of(np.full(CASES, DAYS), (people, start), (people, event))
        for column, design in enumerate(MODELS.values()):
            fit = fit_standard(clean(records, design, TODAY), design, profiled=False)
            results[replicate, column] = fit.estimates["x.risk"].log_ri, fit.estimates["x.risk"].se
    return [
        Cell(*published, Mean.of(results[:, column, 0]), results[:, column, 1].mean())
        for column, published in enumerate(PUBLISHED[base_rate, ri])
    ]


def main() -> int:
    replicates = replicates_asked(__doc__, 250)
    table = {scenario: reproduce(*scenario, replicates) for scenario in PUBLISHED}
    print_markdown(
        ["Base rate", "log RI", *MODELS],
        (
            [f"{rate:g}", f"{math.log(ri):.3f}", *(f"{c.published:.3f} / {c.mean}" for c in cells)]
            for (rate, ri), cells in table.items()
        ),
    )
    cells = [cell for row in table.values() for cell in row]
    gap = max(abs(cell.mean_se - cell.published_se) for cell in cells)
    print(f"Mean standard errors differ from the published ones by at most {gap:.4f}.")
    return report_agreement([cell.distance for cell in cells])


if __name__ == "__main__":
    sys.exit(main())
