"""Find the boundary that really has the asked-for false-signal rate."""

import math
from collections.abc import Callable
from typing import Any

from surveillance.errors import InputError
from surveillance.protocol.calendar import DAYS_PER_YEAR
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.steps import Boundaries
from surveillance.simulation.samples import Samples
from surveillance.simulation.walks import GRID_POINTS

_LOWEST, _HIGHEST = 0.05, 40.0
# With few events the statistic takes few values, and the grid blurs each over a few points.
# A boundary must clear the blur, or a value that must not signal could.
_MARGIN_POINTS = 3


def calibrated_sprt(monitor: Monitor, wald: Boundaries, samples: Samples) -> Boundaries:
    """Calibrate the upper boundary. Lowering it cannot raise the chance of a missed signal."""
    assert monitor.sprt
    alpha, lower = monitor.sprt.alpha / monitor.family_size, wald["lower"]
    null = samples.increments(1.0, wald["log_ri"])
    _require_information(monitor, "sprt", null.values.max())
    upper = _lowest_safe(monitor, "sprt", lambda u: null.signal_chance(lower, u) <= alpha, lower)
    achieved = null.with_error(lambda increments: increments.signal_chance(lower, upper))
    return {**wald, "upper": upper, "calibration": _record("false_signal_rate", alpha, achieved)}


def calibrated_cusum(monitor: Monitor, samples: Samples) -> Boundaries:
    assert monitor.cusum and monitor.cusum.false_alarm_years
    log_ri = math.log(monitor.cusum.relative_incidence)
    years = monitor.cusum.false_alarm_years * monitor.family_size
    per_look, null = monitor.interval.mean_days / DAYS_PER_YEAR, samples.increments(1.0, log_ri)
    _require_information(monitor, "cusum", null.values.max())
    upper = _lowest_safe(monitor, "cusum", lambda h: null.run_length(h) * per_look >= years, 0)
    achieved = null.with_error(lambda increments: increments.run_length(upper) * per_look)
    record = _record("false_alarm_years", years, achieved)
    return {"log_ri": log_ri, "upper": upper, "calibration": record}


def _require_information(monitor: Monitor, test: str, largest_increment: float) -> None:
    if largest_increment <= 0:
        raise InputError(
            f"monitor {monitor.name!r}: {test} cannot be calibrated, because no simulated look "
            f"says anything about {monitor.window}; use a longer interval or fewer time groups"
        )


def _lowest_safe(
    monitor: Monitor, test: str, is_safe: Callable[[float], bool], lower: float
) -> float:
    low = high = _LOWEST
    while not is_safe(high):
        if high == _HIGHEST:
            raise InputError(
                f"monitor {monitor.name!r}: no boundary gives {test} its false-signal rate, "
                "because the statistic climbs even without an effect; adjust the design for age"
            )
        low, high = high, min(_HIGHEST, 2 * high)
    while high - low > 2e-4:
        middle = (low + high) / 2
        low, high = (low, middle) if is_safe(middle) else (middle, high)
    return round(high + _MARGIN_POINTS * (high - lower) / GRID_POINTS, 4)


def _record(measure: str, target: float, achieved: tuple[float, float]) -> dict[str, Any]:
    value, error = (float(f"{x:.4g}") if math.isfinite(x) else None for x in achieved)
    return {"measure": measure, "target": target, "achieved": value, "standard_error": error}
