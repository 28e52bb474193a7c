"""The two findings of Fonseca-Rodríguez et al. 2021, in direction: their data are not public."""

import math
import sys

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import MISSING, Ints
from surveillance.cases.records import Records
from surveillance.protocol.design import Design
from surveillance.studies.estimators import solve
from validation.published import (
    TODAY,
    Mean,
    design_of,
    first_days,
    print_markdown,
    records_of,
    replicates_asked,
)

DAYS, DAYS_TO_DIAGNOSIS, MEAN_DAYS_TO_DEATH = 227, 12, 10
# Mean relative incidence for myocardial infarction, without and with day 0: their Table 3.
PUBLISHED = {
    (7, 1): (1.02, 2.62),
    (7, 3): (3.07, 7.91),
    (28, 1): (1.01, 1.53),
    (28, 3): (3.05, 4.67),
}


def _cases(
    rng: np.random.Generator, count: int, risk: tuple[int, int], ri: float
) -> tuple[Ints, Ints]:
    """Diagnosis days in a spring wave, and event days of a rare outcome."""
    diagnosis = rng.triangular(35, 70, 200, count).astype(np.int64)
    lag = np.arange(1, DAYS + 1) - diagnosis[:, None]
    return diagnosis, first_days(rng, 1e-8 * np.where((lag >= risk[0]) & (lag <= risk[1]), ri, 1))


def _log_ri(records: Records, design: Design) -> float:
    fit = solve(clean(records, design, TODAY), design).fit(profiled=False)
    return fit.estimates["x.risk"].log_ri


def day_zero(risk_days: int, ri: int, replicates: int, cases: int = 176) -> list[Mean]:
    """Mean estimates without and with day 0, when an event brings the diagnosis forward."""
    rng, people = np.random.default_rng([2021, risk_days, ri]), np.arange(cases)
    designs = [
        design_of({"pre": (-28, -4), "eve": (-3, first - 1), "risk": (first, risk_days)})
        for first in (1, 0)
    ]
    results = []
    for _ in range(replicates):
        diagnosis, event = _cases(rng, cases, (1 - DAYS_TO_DIAGNOSIS, risk_days), ri)
        tested_on_admission = (event < diagnosis) & (event > diagnosis - DAYS_TO_DIAGNOSIS)
        diagnosis = np.where(tested_on_admission, event, diagnosis)
        records = records_of(np.full(cases, DAYS), (people, diagnosis), (people, event))
        results.append([math.exp(_log_ri(records, design)) for design in designs])
    return [Mean.of(column) for column in np.transpose(results)]


def deaths(fatal_share: float, replicates: int, cases: int = 1000) -> list[Mean]:
    """Bias of the log relative incidence in the standard and the extended model; truth is 2."""
    rng, people = np.random.default_rng([2021, round(100 * fatal_share)]), np.arange(cases)
    designs = [
        design_of({"risk": (1, 28)}, model=model)
        for model in ("standard", "event-dependent-observation")
    ]
    results = []
    for _ in range(replicates):
        diagnosis, event = _cases(rng, cases, (1, 28), 2)
        death = event + np.ceil(rng.exponential(MEAN_DAYS_TO_DEATH, cases)).astype(np.int64)
        died = (rng.random(cases) < fatal_share) & (death <= DAYS)
        birth = -rng.integers(50 * 365, 90 * 365, cases)
        last_day, death = np.where(died, death, DAYS), np.where(died, death, MISSING)
        records = records_of(last_day, (people, diagnosis), (people, event), birth, death)
        results.append([_log_ri(records, design) - math.log(2) for design in designs])
    return [Mean.of(column) for column in np.transpose(results)]


def main() -> int:
    replicates = replicates_asked(__doc__, 50)
    spikes = {setting: day_zero(*setting, 10 * replicates) for setting in PUBLISHED}
    print_markdown(
        ["Window ends on day", "True RI", "Without day 0", "With day 0"],
        (
            [*setting, *(f"{a} / {b}" for a, b in zip(PUBLISHED[setting], means, strict=True))]
            for setting, means in spikes.items()
        ),
    )
    biases = {share: deaths(share, replicates) for share in (0.1, 0.3, 0.6)}
    print_markdown(
        ["Events that kill", "Bias, standard", "Bias, extended"],
        ([f"{share:.0%}", *means] for share, means in biases.items()),
    )
    inflated = all(with_.value > without.value for without, with_ in spikes.values())
    lessened = all(abs(extended.value) < abs(plain.value) for plain, extended in biases.values())
    print(
        f"Day 0 inflates every estimate: {inflated}. The extended model lessens bias: {lessened}."
    )
    return int(not (inflated and lessened))


if __name__ == "__main__":
    sys.exit(main())
