"""What the sections of a study's result are made of."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from surveillance.likelihood.results import Estimate, Limits
from surveillance.reporting import numbers


class Section(NamedTuple):
    """A table, then sentences. A header that ends in ">" marks a column of numbers."""

    title: str
    headers: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    lines: Sequence[str] = ()


def with_interval(value: float, limits: Limits) -> str:
    if math.isnan(value):
        return "not estimable"
    if math.isnan(limits[0]):
        return numbers.ratio(value)
    return f"{numbers.ratio(value)} ({numbers.interval(*limits)})"


def in_reading_order(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Each group's estimate below that of everyone."""
    place = {name: position for position, name in enumerate(estimates)}
    return dict(sorted(estimates.items(), key=lambda item: place[overall(item[0], estimates)]))


def overall(name: str, estimates: Mapping[str, Estimate]) -> str:
    return next((other for other in estimates if name.startswith(f"{other}[")), name)
