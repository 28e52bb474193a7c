"""A cluster's events by day, in bars that are wide enough to show no small count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from matplotlib.ticker import MaxNLocator

from surveillance.reporting.masking import Masking


@dataclass(frozen=True)
class Bar:
    first: int  # days since the dose
    days: int
    per_day: float  # if masked, the most that it could be
    in_window: bool
    is_masked: bool = False


def bars(cluster: Mapping[str, Any], first_day: int, masking: Masking) -> list[Bar]:
    counts = cluster["by_day"]
    window = range(cluster["from"] - first_day, cluster["to"] - first_day + 1)
    # The days on both sides are joined as one run, or the total would give a short side away.
    others = [day for day in range(len(counts)) if day not in window]
    found = []
    for days, inside in ((list(window), True), (others, False)):
        for low, high in _bins([counts[day] for day in days], masking):
            joined = days[low:high]
            total = sum(counts[day] for day in joined)
            level = masking.bounds(total).high / len(joined)
            pieces = (
                [d for d in joined if d < window.start],
                [d for d in joined if d >= window.start],
            )
            found += [
                Bar(first_day + piece[0], len(piece), level, inside, masking.hides(total))
                for piece in pieces
                if piece
            ]
    return sorted(found, key=lambda bar: bar.first)


def _bins(counts: Sequence[int], masking: Masking) -> list[tuple[int, int]]:
    edges = [0]
    for day in range(1, len(counts)):
        if min(sum(counts[edges[-1] : day]), sum(counts[day:])) >= masking.min_cell_count:
            edges.append(day)
    return list(pairwise([*edges, len(counts)]))


def chart(cluster: Mapping[str, Any], first_day: int, masking: Masking) -> dict[str, Any]:
    """Lay out a cluster's histogram, in percentages of the plot."""
    found, expected = bars(cluster, first_day, masking), cluster["expected_by_day"]
    levels = [
        sum(expected[bar.first - first_day :][: bar.days]) / bar.days
        for bar in found
        if not any(each.is_masked for each in found)
    ]
    ticks = MaxNLocator(4).tick_values(0, max([*levels, *(bar.per_day for bar in found)]))
    top, length = ticks[-1], len(expected)

    def x(day: float) -> float:
        return round(100 * (day - first_day) / length, 3)

    def y(value: float) -> float:
        return round(100 - 100 * value / top, 3)

    step = 1 if length <= 14 else 7 if length <= 70 else 28 if length <= 200 else 56
    return {
        "bars": [(x(b.first), x(first_day + b.days), y(b.per_day), b) for b in found],
        "expected": [
            (x(bar.first), x(bar.first + bar.days), y(level))
            for bar, level in zip(found, levels, strict=False)
        ],
        "band": (x(cluster["from"]), x(first_day + cluster["to"] - cluster["from"] + 1)),
        "levels": [(y(tick), f"{tick:g}") for tick in ticks],
        "days": [
            (x(day + 0.5), day)
            for day in range(first_day, first_day + length)
            if day % step == 0 or (day == first_day and day % step < step / 2)
        ],
    }
