"""The figures reported beside a look's decisions."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from scipy.special import betainc

from surveillance.models.curve import Curve
from surveillance.sequential.evidence import Evidence

HISTORY_LOOKS = 52
_IMPLAUSIBLE = 0.001


class Volume(NamedTuple):
    events: int
    days: int

    @classmethod
    def of(cls, events: int, first_day: date, last_day: date) -> "Volume":
        return cls(events, (last_day - first_day).days + 1)


def summarise(evidence: Evidence, pooled: Curve) -> dict[str, Any]:
    """`pooled` is the sum of the curves of all looks so far, this one included."""
    estimate = pooled.estimate()
    return {
        "events": evidence.table.event_count,
        "events_in_window": evidence.events_in_window,
        "expected_in_window": evidence.expected_in_window,
        "ri": None if math.isnan(estimate.ri) else estimate.ri,
        "ri_low": estimate.low,
        "ri_high": estimate.high,
    }


def too_few_events(look: Volume, usual: Sequence[Volume]) -> bool:
    """Whether a look has under half the usual events, and chance explains that under 1 in 1,000.

    The count is taken as negative binomial, with the earlier looks' rate per day and their own
    dispersion (at least Poisson), so that a seasonal outcome does not warn every summer.
    """
    events, days = sum(v.events for v in usual), sum(v.days for v in usual)
    if not events or look.events >= events / days * look.days / 2:
        return False
    rate = events / days
    pearson = sum((v.events - rate * v.days) ** 2 / (rate * v.days) for v in usual)
    dispersion = max(1.0, pearson / max(1, len(usual) - 1)) * (1 + look.days / days)
    size = rate * look.days / (dispersion - 1)
    return bool(betainc(size, look.events + 1, 1 / dispersion) < _IMPLAUSIBLE)
