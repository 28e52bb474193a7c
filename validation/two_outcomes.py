"""Size and power of the test that two outcomes are independent, and coverage of their ratio."""

import math
from dataclasses import replace

import numpy as np

from surveillance.cases.records import CodeBook, EventRecords, Records
from surveillance.likelihood.results import Fit
from surveillance.studies.fitting import fit_study
from validation.published import TODAY, design_of, print_markdown, records_of, replicates_asked

DAYS, WINDOW, RI = 200, 30, 2.0
DESIGN = design_of({"risk": (0, WINDOW - 1)}, second_outcome="Z")
# People; the share of events that bring both outcomes; the days between; the share recorded twice.
SCENARIOS = {
    "Independent": (100, 0, 0, 0),
    "Independent, larger": (1000, 0, 0, 0),
    "Independent; 30% of records repeated": (1000, 0, 0, 0.3),
    "10% of events bring both": (100, 0.1, 0, 0),
    "10% bring both, larger": (1000, 0.1, 0, 0),
    "30% bring both": (100, 0.3, 0, 0),
    "30% bring both, up to 7 days apart": (1000, 0.3, 7, 0),
    "60% bring both": (1000, 0.6, 0, 0),
}


def simulated(
    seed: int, people: int, shared: float, apart: int = 0, repeated: float = 0
) -> Records:
    """Both outcomes have the same relative incidence, and frail people have more of both."""
    rng = np.random.default_rng([people, seed])
    dose, frailty = rng.integers(1, DAYS - WINDOW, people), rng.gamma(2, 0.5, people)

    def events(rate: float) -> np.ndarray:
        person = np.repeat(np.arange(people), rng.poisson(rate * RI * frailty))
        day = rng.integers(1, DAYS + 1, len(person))
        inside = (day >= dose[person]) & (day < dose[person] + WINDOW)
        return np.array([person, day])[:, inside | (rng.random(len(day)) < 1 / RI)]

    def moved(rows: np.ndarray, low: int, high: int) -> np.ndarray:
        return np.array([rows[0], rows[1] + rng.integers(low, high + 1, rows.shape[1])])

    both, outcomes = events(shared), []
    for code in (0, 1):
        own = np.hstack([events(1 - shared), moved(both, 0, apart)])
        own = np.hstack([own, moved(own[:, rng.random(own.shape[1]) < repeated], 1, 1)])
        outcomes.append(np.vstack([own, np.full(own.shape[1], code)]))
    person, day, code = np.hstack(outcomes)
    records = records_of(np.full(people, DAYS), (np.arange(people), dose), (person, day))
    rows, book = EventRecords(person, code, day), CodeBook(("Y", "Z"))
    return replace(records, events=rows, event_codes=book).sort()


def fitted(records: Records) -> Fit:
    return fit_study(records, DESIGN, TODAY, None)


def main() -> None:
    runs, rows = replicates_asked(__doc__, 1000), []
    for name, scenario in SCENARIOS.items():
        results = []
        for seed in range(runs):
            fit = fitted(simulated(seed, *scenario))
            ratio = fit.outcome_ratios["x.risk"]
            holds = (low <= 1 <= high for low, high in (ratio.ci, ratio.robust_ci))
            results.append([fit.independence.p <= 0.05, *holds])
        shares = np.mean(results, axis=0)
        cells = (f"{100 * p:.1f} ({100 * math.sqrt(p * (1 - p) / runs):.1f})" for p in shares)
        rows.append([name, f"{scenario[0]:,}", *cells])
    print_markdown(
        ["Outcomes", "People", "Test rejects", "Usual interval", "Robust interval"], rows
    )


if __name__ == "__main__":
    main()
