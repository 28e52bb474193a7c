"""A million cases against 100,000: time, and the peak memory of a process of their own."""

import math
from typing import Any

from benchmarks.cases import generate, split_and_fit
from benchmarks.timing import best_of, in_own_process


def measure(count: int) -> float:
    cases = generate(count)
    seconds, fit = best_of(10, lambda: split_and_fit(cases))
    for estimate, truth in zip(fit.estimates.values(), (1.5, 3, 2), strict=True):
        assert abs(estimate.log_ri - math.log(truth)) < 4 * estimate.se
    return seconds


def run() -> dict[str, Any]:
    (_, small), (cost, large) = (in_own_process(measure, n) for n in (100_000, 1_000_000))
    return {
        "seconds_for_100_000": round(small, 4),
        "seconds_for_1_000_000": round(large, 3),
        "times_as_long": round(large / small, 1),
        "peak_megabytes": round(cost.peak_megabytes),
    }
