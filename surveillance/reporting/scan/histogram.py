"""A cluster's events by day, in bars that are wide enough to show no small count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
    start, stop = cluster["from"] - first_day, cluster["to"] - first_day + 1
    found: list[Bar] = []
    for parts, inside in (([(start, stop)], True), ([(0, start), (stop, len(counts))], False)):
        parts = [(low, high) for low, high in parts if low < high]
        totals = [sum(counts[low:high]) for low, high in parts]
        if any(map(masking.hides, totals)):
            # One level for both sides of the window, as the total would give either away.
            masked = masking.hides(sum(totals))
            level = masking.bounds(sum(totals)).high / sum(high - low for low, high in parts)
            found += [Bar(first_day + a, b - a, level, inside, masked) for a, b in parts]
            continue
        for part in parts:
            found += [
                Bar(first_day + a, b - a, sum(counts[a:b]) / (b - a), inside)
                for a, b in _bins(counts, *part, masking)
            ]
    return sorted(found, key=lambda bar: bar.first)


def _bins(counts: Sequence[int], low: int, high: int, masking: Masking) -> list[tuple[int, int]]:
    edges = [low]
    for day in range(low + 1, high):
        if sum(counts[edges[-1] : day]) >= masking.min_cell_count <= sum(counts[day:high]):
            edges.append(day)
    return list(zip(edges, [*edges[1:], high], strict=True))


def chart(cluster: Mapping[str, Any], first_day: int, masking: Masking) -> dict[str, Any]:
    """Positions are percentages of the plot."""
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
