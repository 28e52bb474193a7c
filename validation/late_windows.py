"""Event-dependent exposure where a window runs past the next dose, with a true effect of 3."""

import math

import numpy as np

from surveillance.cases.records import Records
from surveillance.studies.fitting import fit_study
from validation.published import (
    TODAY,
    Mean,
    design_of,
    first_days,
    print_markdown,
    records_of,
    replicates_asked,
)

DAYS, RI = 300, 3.0


def three_doses(seed: int, cases: int, window: tuple[int, int]) -> Records:
    """They are 28 days apart, and none is given after the event."""
    rng = np.random.default_rng(seed)
    doses = rng.integers(20, 60, (cases, 1)) + np.array([0, 28, 56])
    lag = np.arange(1, DAYS + 1) - doses[:, :, None]
    at_risk = ((lag >= window[0]) & (lag <= window[1])).any(axis=1)
    event = first_days(rng, 1e-9 * np.where(at_risk, RI, 1))
    person, dose = np.nonzero(doses <= event[:, None])
    return records_of(
        np.full(cases, DAYS), (person, doses[person, dose]), (np.arange(cases), event)
    )


def main() -> None:
    runs, rows = replicates_asked(__doc__, 400), []
    for window in ((0, 13), (14, 41), (0, 41)):
        design = design_of({"risk": window}, model="event-dependent-exposure")
        fits = (
            fit_study(three_doses(seed, 1000, window), design, TODAY, None) for seed in range(runs)
        )
        found = [fit.estimates["x.risk"] for fit in fits]
        bias = Mean.of([each.log_ri - math.log(RI) for each in found])
        held = Mean.of([100 * (each.ci[0] <= RI <= each.ci[1]) for each in found])
        rows.append(["{} to {}".format(*window), bias, f"{held.value:.1f} ({held.error:.1f})"])
    print_markdown(["Window, days", "Bias of the log estimate", "Interval holds 3, %"], rows)


if __name__ == "__main__":
    main()
