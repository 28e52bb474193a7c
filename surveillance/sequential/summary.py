"""The figures reported beside a look's decisions."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from surveillance.cases.days import Floats
from surveillance.likelihood.curve import Curve
from surveillance.protocol.accumulation import Accumulation
from surveillance.sequential.shared_evidence import AnyEvidence

HISTORY_LOOKS = 52
_IMPLAUSIBLE = 0.001


class Volume(NamedTuple):
    days: int
    events: float
    # Falls when a feed of exposures dries up, which leaves the events as they were.
    expected_in_window: float

    @classmethod
    def of(cls, look: Mapping[Any, Any]) -> "Volume":
        days = (look["end_date"] - look["start_date"]).days + 1
        return cls(days, look["events"], look["expected_in_window"])


class Volumes:
    """The latest looks' volumes, against which each new one is judged."""

    def __init__(self, accumulation: Accumulation, earlier: Iterable[Mapping[Any, Any]]) -> None:
        self._gain, self.latest_was_too_few = accumulation.gain, False
        self._events_before: int | None = None
        self._recent: deque[Volume | None] = deque(maxlen=HISTORY_LOOKS)
        for look in earlier:
            self._note(self._volume(look), look["too_few_events"])

    def add(self, look: Mapping[Any, Any], is_cut_short: bool) -> bool:
        """Whether it has too few events."""
        volume, usual = self._volume(look), [one for one in self._recent if one]
        self._note(volume, bool(volume and not is_cut_short and too_few_events(volume, usual)))
        return self.latest_was_too_few

    def _note(self, volume: Volume | None, too_few: bool) -> None:
        self._recent.append(None if too_few else volume)
        self.latest_was_too_few = too_few

    def _volume(self, look: Mapping[Any, Any]) -> Volume | None:
        """Of a cumulative look, the events that it adds; the first also holds the baseline."""
        volume = Volume.of(look)
        if self._gain(None, 0) is not None:
            return volume
        before, self._events_before = self._events_before, look["events"]
        return None if before is None else Volume(volume.days, max(0, volume.events - before), 0)


def summarise(evidence: AnyEvidence, pooled: Curve) -> dict[str, Any]:
    """`pooled` is the sum of the curves of all looks so far, this one included."""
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
    """The bias-adjusted estimate that pages and emails lead with, and its confidence sequence."""
    ri, (low, high) = adjusted.estimate().ri, adjusted.lasting_interval()
    return {"estimate": None if math.isnan(ri) else ri, "estimate_low": low, "estimate_high": high}


def too_few_events(look: Volume, usual: Sequence[Volume]) -> bool:
    """Whether a look has implausibly few events, in all or expected in the window."""
    lengths = np.array([earlier.days for earlier in usual])
    return any(
        _too_few(
            getattr(look, name), look.days, np.array([getattr(v, name) for v in usual]), lengths
        )
        for name in ("events", "expected_in_window")
    )


def _too_few(count: float, days: int, counts: Floats, lengths: Floats) -> bool:
    """Under half the usual count, with a chance below 1 in 1,000.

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
