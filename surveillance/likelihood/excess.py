"""The absolute risk: events that an exposure adds, for each 100,000 doses."""

import math
from typing import NamedTuple

_PER = 100_000
# With fewer doses than this to an event, the source may be an extract of cases.
_USUAL_DOSES_AN_EVENT = 10
FEW_DOSES = (
    "The source has few doses beside its events. If it holds cases only, this figure is far too "
    "high."
)


class Excess(NamedTuple):
    """Per 100,000 doses. A figure that the data do not give is NaN or infinite."""

    rate: float
    low: float
    high: float


def excess(events: int, ri: float, limits: tuple[float, float], doses: float) -> Excess:
    """Return n (1 − 1/RI) for the n events in a window.

    Each limit joins that of RI with Byar's Poisson limit of n. That is right where the baseline
    is well known, and the interval excludes 0 just when that of RI excludes 1.
    """
    fewest, most = _byar(events, -1.96) if events else 0.0, _byar(events + 1, 1.96)
    pairs = (events, ri), (fewest, limits[0]), (most, limits[1])
    return Excess(*(n * (1 - 1 / r) * _PER / doses if r else -math.inf for n, r in pairs))


def _byar(count: int, z: float) -> float:
    return count * (1 - 1 / (9 * count) + z / (3 * math.sqrt(count))) ** 3


def has_few_doses(doses: float, events: int) -> bool:
    return doses < _USUAL_DOSES_AN_EVENT * events
