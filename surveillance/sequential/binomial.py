"""The exact binomial MaxSPRT with a flat boundary (Kulldorff et al. 2011)."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from surveillance.cases.days import Floats
from surveillance.sequential.null_counts import poisson_binomial

_DECIMALS = 5
_TIE = 1e-10
_REACH = 7  # standard deviations of the bias that are summed over


@dataclass(frozen=True)
class BinomialMaxSprt:
    """An exact MaxSPRT, which signals when its statistic is at or above `critical_value`."""

    critical_value: float
    type_i_error: float
    power: float
    events_to_signal: float  # mean, given a signal; NaN if there can be none
    expected_events: float  # mean, until the signal or the last group


class BinomialDesign:
    """Groups of events, each in the window with odds RI : z, for z control days per risk day."""

    def __init__(
        self,
        group_sizes: Sequence[int],
        z: float,
        min_events: int,
        bias: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        """`bias` is the mean and SD of a normal error on the log scale, the same in every group."""
        self._sizes, self._z, self._totals = group_sizes, z, np.cumsum(group_sizes)
        # The chance of a signal turns from 0 to 1 within about a standard error of the estimate.
        error = (1 + z) / math.sqrt(z * self._totals[-1])
        half = math.ceil(_REACH * min(100, max(2, 4 * bias[1] / error))) if bias[1] else 0
        deviates = np.arange(-half, half + 1) * _REACH / max(half, 1)
        self._biases, density = np.exp(bias[0] + bias[1] * deviates), np.exp(-(deviates**2) / 2)
        self._weights = density / density.sum()
        self._statistics = [_statistics(total, 1 / (1 + z), min_events) for total in self._totals]

    def critical_value(self, alpha: float) -> float:
        """Return a value just above the highest attainable statistic that must not signal."""
        attainable = np.unique(np.concatenate(self._statistics))
        attainable = attainable[attainable >= 0]

        def safe_above(statistic: float) -> bool:
            return self._signals(statistic + 2 * _TIE, 1).sum() <= alpha * (1 + _TIE)

        place = bisect_left(attainable, True, key=safe_above)
        silent, louder = attainable[place], attainable[attainable > attainable[place] + 2 * _TIE]
        ceiling = louder[0] if len(louder) else math.inf
        rounded = math.ceil((silent + 2 * _TIE) * 10**_DECIMALS) / 10**_DECIMALS
        return rounded if rounded < ceiling else float(silent + ceiling) / 2

    def performance(self, critical_value: float, relative_incidence: float) -> BinomialMaxSprt:
        signals = self._signals(critical_value, relative_incidence)
        power, events = float(signals.sum()), float(signals @ self._totals)
        return BinomialMaxSprt(
            critical_value,
            float(self._signals(critical_value, 1).sum()),
            power,
            events / power if power else math.nan,
            events + (1 - power) * float(self._totals[-1]),
        )

    def _signals(self, critical_value: float, relative_incidence: float) -> Floats:
        """Return the chance of a first signal at each group."""
        return self._weights @ np.array(
            [self._signals_at(critical_value, relative_incidence * bias) for bias in self._biases]
        )

    def _signals_at(self, critical_value: float, relative_incidence: float) -> Floats:
        chance = relative_incidence / (relative_incidence + self._z)
        counts = {size: poisson_binomial(np.full(size, chance)) for size in set(self._sizes)}
        paths, signals = np.ones(1), []
        for size, statistics in zip(self._sizes, self._statistics, strict=True):
            paths = np.convolve(paths, counts[size])
            crossed = statistics >= critical_value - _TIE
            signals.append(paths[crossed].sum())
            paths[crossed] = 0
        return np.array(signals)


def _statistics(events: int, share: float, min_events: int) -> Floats:
    """Return the log likelihood ratio for each count c of n events in the window.

    It is c log(c / np) + (n − c) log((n − c) / (n − np)) above expectation, and else 0.
    """
    count = np.arange(events + 1)
    expected, rest = events * share, events - count
    ratio = xlogy(count, count / expected) + xlogy(rest, rest / (events - expected))
    return np.where((count > expected) & (count >= min_events), ratio.clip(0), 0.0)
