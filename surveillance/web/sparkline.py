"""The coordinates of a small chart of a test's recent statistics."""

from collections.abc import Sequence
from typing import NamedTuple

SPARKLINE_LOOKS = 40
_WIDTH, _HEIGHT, _MARGIN = 120, 36, 4


class Sparkline(NamedTuple):
    points: list[tuple[float, float]]
    boundary: float | None


def sparkline(statistics: Sequence[float], upper: float | None) -> Sparkline:
    # A whole path is drawn from its start at 0, so that a single look makes a line too.
    values = [0.0, *statistics] if len(statistics) < SPARKLINE_LOOKS else list(statistics)
    low, high = min(0, *values), max(upper or 1.0, *values)

    def height(value: float) -> float:
        return round(_HEIGHT - _MARGIN - (value - low) / (high - low) * (_HEIGHT - 2 * _MARGIN), 1)

    step = (_WIDTH - 2 * _MARGIN) / (len(values) - 1)
    points = [(round(_MARGIN + i * step, 1), height(value)) for i, value in enumerate(values)]
    return Sparkline(points, None if upper is None else height(upper))
