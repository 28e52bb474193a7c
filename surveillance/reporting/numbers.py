"""Format numbers for people."""

import math


def ratio(value: float | None) -> str:
    """Format a relative incidence or one of its confidence limits."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞"
    if value == 0:
        return "0"
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}" if value >= 0.01 else f"{value:.1g}"


def interval(low: float | None, high: float | None) -> str:
    if low is None or high is None or math.isnan(low):
        return "–"
    return f"{ratio(low)} to {ratio(high)}"


def statistic(value: float | None) -> str:
    return "–" if value is None else f"{value:z.2f}".replace("-", "−")


def count(shown: int | str) -> str:
    """Format a count, or pass on the text that masks it."""
    return shown if isinstance(shown, str) else f"{shown:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
