"""A dossier's content with its small counts hidden. Page and JSON are both made from this."""

from itertools import groupby
from typing import Any

from surveillance.reporting.masking import Masking

_COUNT_KEYS = {"cases", "events", "events_in_window", "count"}
_BAR_DAYS = (1, 2, 3, 7, 14, 28)
_MOST_BARS = 130
_SHARE_HIDDEN = 0.3


def masked_content(content: dict[str, Any], masking: Masking) -> dict[str, Any]:
    """Counts become text such as "<5", and the histogram's days are joined into `bars`."""
    histogram = content["histogram"]
    if "events" in histogram:
        bars = _bars(histogram, masking)
        for window in {bar["window"] for bar in bars} - {""}:
            _blur_one([bar for bar in bars if bar["window"] == window], masking)
        histogram = {"exposure": histogram["exposure"], "tested": histogram["tested"], "bars": bars}
    attrition = _attrition(content["attrition"], masking)
    return _masked({**content, "histogram": histogram, "attrition": attrition}, masking)


def _masked(value: Any, masking: Masking, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _masked(item, masking, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_masked(item, masking) for item in value]
    return masking.value(value) if key in _COUNT_KEYS and isinstance(value, int) else value


def _attrition(rows: list[dict[str, Any]], masking: Masking) -> list[dict[str, Any]]:
    """Records read, less those left out, are the events. So a hidden row blurs that total too."""
    left_out = [row["count"] for row in rows if row["key"].startswith("events_")]
    hidden = [count for count in left_out if masking.hides(count)]

    def blurred(count: int) -> int | str:
        rest = count - sum(hidden)
        if not hidden or masking.hides(count):
            return count
        return f"{rest + len(hidden):,} to {rest + len(hidden) * (masking.min_cell_count - 1):,}"

    return [
        {**row, "count": blurred(row["count"])} if row["key"] == "event_records" else row
        for row in rows
    ]


def _blur_one(bars: list[dict[str, Any]], masking: Masking) -> None:
    """A window's total would give its only hidden bar away, so its tallest becomes a range."""
    hidden = [bar["events"] for bar in bars if masking.hides(bar["events"])]
    tallest = max(bars, key=lambda bar: bar["events"])
    if len(hidden) == 1 and not masking.hides(tallest["events"]):
        both = tallest["events"] + hidden[0]
        low = max(both - masking.min_cell_count + 1, masking.min_cell_count)
        tallest |= {"events": f"{low:,} to {both - 1:,}", "about": (low + both - 1) / 2}


def _bars(histogram: dict[str, Any], masking: Masking) -> list[dict[str, Any]]:
    """The narrowest bars of which few are hidden or empty, for a shape that can be read."""
    for days in _BAR_DAYS:
        bars = _joined(histogram, days)
        observed = [bar["events"] for bar in bars if bar["expected"] or bar["events"]]
        small = sum(count == 0 or masking.hides(count) for count in observed)
        if len(bars) <= _MOST_BARS and small <= _SHARE_HIDDEN * len(observed):
            break
    return bars


def _joined(histogram: dict[str, Any], days: int) -> list[dict[str, Any]]:
    """Bars of about so many days. Day 0 stands alone, and no bar crosses a window's edge."""
    first = histogram["first_day"]

    def stretch(at: int) -> tuple[str, bool, bool]:
        return histogram["window"][at], first + at < 0, first + at > 0

    bars = []
    for (window, *_), group in groupby(range(len(histogram["events"])), stretch):
        places = list(group)
        count = max(1, round(len(places) / days))
        for bar in range(count):
            start = places[0] + bar * len(places) // count
            stop = places[0] + (bar + 1) * len(places) // count
            bars.append(
                {
                    "from": first + start,
                    "to": first + stop - 1,
                    "window": window,
                    "events": sum(histogram["events"][start:stop]),
                    "expected": round(sum(histogram["expected"][start:stop]), 3),
                }
            )
    return bars
