"""How often the band of the smooth risk curve holds a known shape."""

import math
from collections.abc import Callable

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import Floats
from surveillance.likelihood.results import RiskCurve
from surveillance.studies.risk_curve import fit_risk_curve
from validation.published import (
    TODAY,
    Mean,
    design_of,
    first_days,
    print_markdown,
    records_of,
    replicates_asked,
)

Shape = Callable[[Floats], Floats]

DAYS = 365
DESIGN = design_of({"risk": (0, 28)}, age_cuts_days=[92, 183, 274], risk_curve={"to": 56})
SHAPES: dict[str, Shape] = {
    "No effect": np.ones_like,
    "A hump of 4 at day 14": lambda day: 1 + 3 * np.exp(-(((day - 14) / 5) ** 2) / 2),
    "5 on day 0, fading": lambda day: 1 + 4 * np.exp(-day / 7),
    "A late hump of 3 at day 35": lambda day: 1 + 2 * np.exp(-(((day - 35) / 6) ** 2) / 2),
    "A step of 3 on days 0 to 28": lambda day: 1 + 2.0 * (day <= 28),
}


def simulated_curve(seed: int, shape: Shape, cases: int) -> RiskCurve:
    """One dose early in a year, over which the baseline falls to 0.4 of its start."""
    rng, people = np.random.default_rng([cases, seed]), np.arange(cases)
    dose, day = rng.integers(20, 200, cases), np.arange(1, DAYS + 1)
    lag = (day - dose[:, None]).astype(float)
    baseline = np.array([1, 0.8, 0.6, 0.4])[np.searchsorted(DESIGN.age_cuts_days, day, "right")]
    rate = baseline * np.where((lag >= 0) & (lag <= 56), shape(np.abs(lag)), 1)
    records = records_of(
        np.full(cases, DAYS), (people, dose), (people, first_days(rng, 1e-9 * rate))
    )
    curve = fit_risk_curve(clean(records, DESIGN, TODAY), DESIGN, DESIGN.risk_curve)
    assert isinstance(curve, RiskCurve)
    return curve


def covered(curve: RiskCurve, shape: Shape) -> np.ndarray:
    truth = shape(np.array(curve.day))
    return (np.array(curve.low) <= truth) & (truth <= np.array(curve.high))


def main() -> None:
    runs, rows = replicates_asked(__doc__, 200), []
    for name, shape in SHAPES.items():
        for cases in (200, 1000):
            curves = [simulated_curve(seed, shape, cases) for seed in range(runs)]
            held = np.array([covered(curve, shape) for curve in curves])
            overall = Mean.of(100 * held.mean(axis=1))
            missed = 100 * np.mean([bool(curve.missed) for curve in curves])
            worst = math.floor(100 * held.mean(axis=0).min())
            rows.append(
                [name, cases, f"{overall.value:.1f} ({overall.error:.1f})", worst, f"{missed:.0f}"]
            )
    print_markdown(["Shape", "Cases", "Days covered, %", "Worst day, %", "Window faulted, %"], rows)


if __name__ == "__main__":
    main()
