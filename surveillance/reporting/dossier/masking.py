"""Mask the small counts in a dossier's content, for both its page and its JSON."""

from itertools import groupby
from typing import Any

from surveillance.reporting.masking import Masking

_COUNT_KEYS = {"cases", "events", "events_in_window", "count"}
_BAR_DAYS = (1, 2, 3, 7, 14, 28)
_MOST_BARS = 130
_SHARE_HIDDEN = 0.3

Row = dict[str, Any]


def masked_content(content: dict[str, Any], masking: Masking) -> dict[str, Any]:
    """Turn small counts into text such as "<5", and join the histogram's days into `bars`."""
    histogram = content["histogram"]
    if "events" in histogram:
        bars = _bars(histogram, masking)
        bars = _safe_bars(bars, content, masking)
        histogram = {"exposure": histogram["exposure"], "tested": histogram["tested"], "bars": bars}
    attrition = _attrition(content["attrition"], masking)
    estimates = _safe_estimates(content.get("estimates", []), masking)
    sensitivity = [_safe_analysis(row, content, masking) for row in content.get("sensitivity", ())]
    changed = {"histogram": histogram, "attrition": attrition, "estimates": estimates}
    if "events" in content.get("risk_curve", ()):
        changed["risk_curve"] = _safe_curve(content["risk_curve"], masking)
    return _masked({**content, **changed, "sensitivity": sensitivity}, masking)


def _safe_curve(curve: Row, masking: Masking) -> Row:
    """Return the risk curve without its count, which the bars of its days would add up to."""
    if masking.hides(curve["events"]):
        return {"reason": "Too few events fall on the curve's days to show it."}
    return {key: value for key, value in curve.items() if key != "events"}


def _safe_analysis(row: Row, content: Row, masking: Masking) -> Row:
    """Drop an analysis's count if its difference from the main one would reveal a small count."""
    if "events" in row and masking.hides(abs(row["events"] - content["estimate"]["events"])):
        return {**row, "events": None}
    return row


def _masked(value: Any, masking: Masking, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _masked(item, masking, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_masked(item, masking) for item in value]
    return masking.value(value) if key in _COUNT_KEYS and isinstance(value, int) else value


def _attrition(rows: list[dict[str, Any]], masking: Masking) -> list[dict[str, Any]]:
    """Mask the attrition table, and the total from which a masked row could be subtracted."""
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


def _safe_bars(bars: list[Row], content: Row, masking: Masking) -> list[Row]:
    """Mask the bars so that neither they nor the estimates' counts reveal the other's."""
    estimates, exposure = content.get("estimates", []), content["histogram"]["exposure"]
    # The days in no window have a known total only if the bars hold every event once.
    is_whole = sum(bar["events"] for bar in bars) == content.get("events")
    for window in {bar["window"] for bar in bars if bar["window"] or is_whole}:
        own = [bar for bar in bars if bar["window"] == window]
        counts, prefix = [bar["events"] for bar in own], f"{exposure}.{window}.dose"
        hidden = [count for count in counts if masking.hides(count)]
        if not hidden:
            by_dose = [row["events"] for row in estimates if row["name"].startswith(prefix)]
            _blur_tallest(own, list(filter(masking.hides, by_dose)), masking, among=False)
        elif not _blur_tallest(own, hidden, masking) and window:
            whole = {"to": own[-1]["to"], "events": sum(counts)}
            own[0] |= {**whole, "expected": round(sum(bar["expected"] for bar in own), 3)}
            bars = [bar for bar in bars if bar["window"] != window or bar is own[0]]
    # With the estimate, an expected count would give the observed one away.
    return [{**bar, "expected": None} if _is_hidden(bar, masking) else bar for bar in bars]


def _is_hidden(row: Row, masking: Masking) -> bool:
    return isinstance(row["events"], int) and masking.hides(row["events"])


def _blur_tallest(rows: list[Row], hidden: list[int], masking: Masking, among: bool = True) -> bool:
    """Make the tallest row a range, if the total would otherwise reveal the `hidden` counts.

    They are `among` the rows, or else parts of the rows' own total. False if no row is tall enough.
    """
    bounds = masking.sum_bounds(sum(hidden), map(masking.bounds, hidden))
    if bounds.is_exact:
        return True
    tallest = max(rows, key=lambda row: row["events"])
    if tallest["events"] < masking.min_cell_count:
        return False
    shifts = ((sum(hidden) - end) * (1 if among else -1) for end in bounds)
    low, high = sorted(max(1, tallest["events"] + shift) for shift in shifts)
    tallest |= {"events": f"{low:,} to {high:,}", "about": (low + high) / 2}
    return True


def _safe_estimates(rows: list[Row], masking: Masking) -> list[Row]:
    """Mask the estimates' counts, allowing for groups that add up to the count of everyone."""
    rows = [dict(row) for row in rows]
    for is_group, run in groupby(rows, lambda row: row.get("days") == ""):
        if is_group:
            groups = list(run)
            _blur_tallest(groups, [g["events"] for g in groups if _is_hidden(g, masking)], masking)
    return rows


def _bars(histogram: dict[str, Any], masking: Masking) -> list[dict[str, Any]]:
    """Return the narrowest bars of which few are masked or empty."""
    for days in _BAR_DAYS:
        bars = _joined(histogram, days)
        observed = [bar["events"] for bar in bars if bar["expected"] or bar["events"]]
        small = sum(count == 0 or masking.hides(count) for count in observed)
        if len(bars) <= _MOST_BARS and small <= _SHARE_HIDDEN * len(observed):
            break
    return bars


def _joined(histogram: dict[str, Any], days: int) -> list[dict[str, Any]]:
    """Join days into bars of about `days`. Day 0 stands alone, and none crosses a window's edge."""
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
