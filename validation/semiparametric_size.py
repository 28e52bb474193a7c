"""Fit the semiparametric model to 10,000 cases with a true relative incidence of 2, and time it."""

import time

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.studies.estimators import solve
from validation.published import TODAY, design_of, first_days, print_markdown, records_of

CASES = 10_000
# Days observed, and the days over which ages at entry are spread.
SHAPES = {
    "Infants, 1 year each": (365, 30),
    "Adults over 60 years of age range, 1,000 days each": (1000, 22_000),
    "The same, 180 days each": (180, 22_000),
}


def _row(days: int, spread: int) -> list[str]:
    rng, people = np.random.default_rng(2009), np.arange(CASES)
    start, birth = rng.integers(1, days, CASES), -rng.integers(spread, size=CASES)
    lag = np.arange(1, days + 1) - start[:, None]
    event = first_days(rng, 1e-8 * np.where((lag >= 0) & (lag <= 28), 2, 1))
    records = records_of(np.full(CASES, days), (people, start), (people, event), birth)
    design = design_of({"risk": (0, 28)}, model="semiparametric")
    began = time.process_time()
    estimate = solve(clean(records, design, TODAY), design).fit().estimates["x.risk"]
    seconds = time.process_time() - began
    shown = "{:.2f} ({:.2f} to {:.2f})".format(estimate.ri, *estimate.interval)
    return [f"{len(np.unique(event - birth)):,}", shown, f"{seconds:.1f}"]


if __name__ == "__main__":
    print_markdown(
        ["Cases", "Event ages", "RI (profile interval)", "CPU seconds"],
        [[name, *_row(*shape)] for name, shape in SHAPES.items()],
    )
