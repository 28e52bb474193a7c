"""The figures reported beside a look's decisions."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from surveillance.cases.days import Floats
from surveillance.likelihood.curve import Curve
from surveillance.protocol.accumulation import Accumulation
from surveillance.sequential.shared_evidence import AnyEvidence

HISTORY_LOOKS = 52
MEASURES = ("events", "expected_in_window")
_IMPLAUSIBLE, _FEW = 0.001, 10


class Volume(NamedTuple):
    days: int
    events: float
    # Falls when a feed of exposures dries up, which leaves the events as they were.
    expected_in_window: float


class Volumes:
    """What the latest looks added, against which each new one is judged."""

    def __init__(self, accumulation: Accumulation, earlier: Iterable[Mapping[Any, Any]]) -> None:
        self._gain = accumulation.gain
        self._previous: Mapping[Any, Any] = {}
        self._recent: deque[Volume | None] = deque(maxlen=HISTORY_LOOKS)
        for look in earlier:
            volume = self._added_by(look)
            self._recent.append(None if look["too_few_events"] else volume)

    def add(self, look: Mapping[Any, Any], judged: Collection[str]) -> bool:
        """Add a look. Return whether it adds too few by any measure, or loses half of the total."""
        volume, usual = self._added_by(look), [one for one in self._recent if one]
        too_few = volume is not None and (
            too_few_events(volume, usual, judged) or -volume.events > max(look["events"], _FEW)
        )
        self._recent.append(None if too_few else volume)
        return too_few

    def _added_by(self, look: Mapping[Any, Any]) -> Volume | None:
        events, expected = (self._gain(self._previous.get(key), look[key]) for key in MEASURES)
        self._previous, days = look, (look["end_date"] - look["start_date"]).days + 1
        return None if events is None or expected is None else Volume(days, events, expected)


def summarise(evidence: AnyEvidence, pooled: Curve) -> dict[str, Any]:
    """Return a look's counts and the estimate from `pooled`, the sum of all curves so far."""
    estimate = pooled.estimate()
    return {
        "events": evidence.event_count,
        "events_in_window": evidence.events_in_window,
        "expected_in_window": evidence.expected_in_window,
        "ri": None if math.isnan(estimate.ri) else estimate.ri,
        "ri_low": estimate.low,
        "ri_high": estimate.high,
    }


def adjusted_estimate(adjusted: Curve) -> dict[str, Any]:
    """Return the bias-adjusted estimate that pages and emails show, and its confidence sequence."""
    ri, (low, high) = adjusted.estimate().ri, adjusted.confidence_sequence()
    return {"estimate": None if math.isnan(ri) else ri, "estimate_low": low, "estimate_high": high}


def too_few_events(
    look: Volume, usual: Sequence[Volume], judged: Collection[str] = MEASURES
) -> bool:
    """Whether a look has implausibly few events, in all or expected in the window."""
    lengths = np.array([earlier.days for earlier in usual])
    counts = {
        name: np.maximum(0, [getattr(one, name) for one in (look, *usual)]) for name in judged
    }
    return any(_too_few(each[0], look.days, each[1:], lengths) for each in counts.values())


def _too_few(count: float, days: int, counts: Floats, lengths: Floats) -> bool:
    """Whether a count is under half the usual, with a chance below 1 in 1,000.

    The count is taken as negative binomial, with the earlier looks' rate per day and their own
    dispersion (at least Poisson), so that a seasonal outcome does not warn every summer.
    """
    if counts.sum() < 1:
        return False
    rate = counts.sum() / lengths.sum()
    pearson = ((counts - rate * lengths) ** 2 / (rate * lengths)).sum()
    dispersion = max(1.0, pearson / max(1, len(counts) - 1)) * (1 + days / lengths.sum())
    chance = betainc(rate * days / (dispersion - 1), count + 1, 1 / dispersion)
    return bool(count < rate * days / 2 and chance < _IMPLAUSIBLE)
