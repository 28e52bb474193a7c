"""Compare stored results with recomputed ones, allowing for another machine's rounding."""

import math
from collections.abc import Mapping
from typing import Any

from surveillance.errors import SurveilError


class Mismatch(SurveilError):
    """A stored record differs from its recomputed value or its hash."""


def agrees(recorded: Any, recomputed: Any, tolerance: float = 1e-6) -> bool:
    if isinstance(recomputed, dict):
        return recorded.keys() == recomputed.keys() and all(
            agrees(recorded[key], value, tolerance) for key, value in recomputed.items()
        )
    if isinstance(recomputed, list | tuple):
        return len(recorded) == len(recomputed) and all(
            agrees(*pair, tolerance) for pair in zip(recorded, recomputed, strict=True)
        )
    if isinstance(recomputed, float) and isinstance(recorded, float):
        return math.isclose(recorded, recomputed, rel_tol=tolerance, abs_tol=tolerance)
    return bool(recorded == recomputed)


def compare(place: str, recorded: Mapping[Any, Any], recomputed: dict[str, Any]) -> None:
    for name, value in recomputed.items():
        if not agrees(found := recorded[name], value):
            raise Mismatch(f"{place}: {name} is recorded as {found}, but recomputes to {value}")
