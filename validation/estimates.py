"""Is the headline estimate unbiased, and does its interval hold at every look? Prints Markdown.

The populations and design are those of `error_rates`: 12 age groups, and a true RI of 3.

    python -m validation.estimates [RUNS]
"""

import sys
from itertools import islice

import numpy as np

from surveillance.likelihood.curve import Curve
from surveillance.sequential.summary import adjusted_estimate
from validation.error_rates import looks_of

TRUTH = 3.0
SIZES = ((2, 200), (5, 80), (20, 20))  # events a look, and looks


def main(runs: int) -> None:
    for events, count in SIZES:
        looks, rows = looks_of(events, TRUTH), []
        for _ in range(runs):
            pooled = adjusted = Curve.flat()
            ordinary = lasting = True
            for evidence in islice(looks, count):
                curves = evidence.curves()
                pooled, adjusted = pooled + curves.profile, adjusted + curves.adjusted
                plain, led = pooled.estimate(), adjusted_estimate(adjusted)
                ordinary &= plain.low <= TRUTH <= plain.high
                lasting &= led["estimate_low"] <= TRUTH <= led["estimate_high"]
            widths = np.log([plain.high / plain.low, led["estimate_high"] / led["estimate_low"]])
            rows.append([plain.ri, led["estimate"], ordinary, lasting, widths[1] / widths[0]])
        table = np.array(rows, float)
        medians, held = np.median(table, axis=0), table.mean(axis=0)
        errors = 1.2533 * medians[:2] * np.log(table[:, :2]).std(axis=0) / np.sqrt(runs)
        cells = [f"{medians[at]:.2f} ± {errors[at]:.2f} | {held[at + 2]:.1%}" for at in (0, 1)]
        print(f"| {events} | {count} | {' | '.join(cells)} | {medians[4]:.1f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
