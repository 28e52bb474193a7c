"""The order and wording of estimates in a study's tables and plots."""

import math
from collections.abc import Mapping

from surveillance.likelihood.results import Estimate, Limits
from surveillance.reporting import numbers


def with_interval(value: float, limits: Limits) -> str:
    if math.isnan(value):
        return "not estimable"
    if math.isnan(limits[0]):
        return numbers.ratio(value)
    return f"{numbers.ratio(value)} ({numbers.interval(*limits)})"


def in_reading_order(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Order the estimates so that each group's follows that of everyone."""
    place = {name: position for position, name in enumerate(estimates)}
    return dict(sorted(estimates.items(), key=lambda item: place[overall(item[0], estimates)]))


def overall(name: str, estimates: Mapping[str, Estimate]) -> str:
    return next((other for other in estimates if name.startswith(f"{other}[")), name)
