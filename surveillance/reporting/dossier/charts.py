"""The geometry of a dossier's charts, in per cent of the plot.

The template draws them as SVG without a viewBox, so that they stretch to any screen or page while
their text keeps its size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_RATIO_TICKS = (0.01, 0.1, 0.25, 0.5, 1, 2, 4, 10, 30, 100, 1000)
_MARGIN = 3.0
_STUB = 3.0


def unbounded(value: float | None) -> float:
    """Return a limit, with infinity for the null that strict JSON writes in its place."""
    return math.inf if value is None else value


def point_estimate(row: dict[str, Any]) -> float:
    """Return a row's estimate. Null is infinite if it has a lower limit, and otherwise NaN."""
    if row["ri"] is None:
        return math.inf if row["ci"][0] else math.nan
    return float(row["ri"])


@dataclass(frozen=True)
class RatioAxis:
    """A logarithmic axis for a forest plot."""

    low: float
    high: float

    @classmethod
    def around(cls, rows: Sequence[dict[str, Any]]) -> "RatioAxis":
        points = [1.0, *(row["ri"] for row in rows if row.get("ri"))]
        ends = [end for row in rows for end in row.get("ci", ()) if end]
        # One very wide interval runs off the edge rather than squeezing the others.
        low = max(min([*points, *ends, 0.5]), min(points) / 5)
        high = min(max([*points, *ends, 2.0]), max(points) * 5)
        return cls(low / 1.05, high * 1.05)

    def place(self, value: float | None) -> float:
        share = math.log(min(max(unbounded(value), self.low), self.high) / self.low)
        return round(_MARGIN + (100 - 2 * _MARGIN) * share / math.log(self.high / self.low), 2)

    def holds(self, value: float | None) -> bool:
        return self.low <= unbounded(value) <= self.high

    @property
    def ticks(self) -> list[tuple[float, str]]:
        kept = [1.0]
        for tick in sorted(_RATIO_TICKS, key=lambda tick: abs(math.log(tick))):
            if self.holds(tick) and all(abs(self.place(tick) - self.place(k)) > 12 for k in kept):
                kept.append(tick)
        return [(self.place(tick), f"{tick:g}") for tick in sorted(kept)]


def histogram_chart(histogram: dict[str, Any]) -> dict[str, Any]:
    """Lay out the histogram in events a day. A masked bar is a stub, so it looks like no spike."""
    bars, tested = histogram["bars"], histogram["tested"]
    first, last = bars[0]["from"], bars[-1]["to"]

    def across(day: float) -> float:
        return round(100 * (day - first + 0.5) / (last - first + 1), 3)

    def is_hidden(bar: dict[str, Any]) -> bool:
        return isinstance(bar["events"], str) and "about" not in bar

    def daily(bar: dict[str, Any], key: str) -> float:
        count = bar.get("about", 0) if isinstance(bar[key], str) else bar[key] or 0
        return float(count / (bar["to"] - bar["from"] + 1))

    tallest = max(daily(bar, key) for bar in bars for key in ("events", "expected")) or 1.0
    step = _round_step(tallest / 4)
    steps = math.ceil(tallest / step)

    def down(rate: float) -> float:
        return round(100 - 100 * rate / (steps * step), 3)

    day_step = 7 * math.ceil(last / 21)
    reach = last // day_step * day_step
    return {
        "bars": [
            {
                **bar,
                "hidden": is_hidden(bar),
                "role": "tested" if bar["window"] == tested else bar["window"] and "other",
                "left": across(bar["from"] - 0.5),
                "right": across(bar["to"] + 0.5),
                "top": 100 - _STUB if is_hidden(bar) else down(daily(bar, "events")),
                "expected_at": down(daily(bar, "expected")),
            }
            for bar in bars
        ],
        "rate_ticks": [(down(n * step), f"{n * step:,.6g}") for n in range(steps + 1)],
        "day_ticks": [(across(day), day) for day in range(-reach, reach + 1, day_step)],
    }


def curve_chart(curve: dict[str, Any]) -> dict[str, Any]:
    """Lay out the risk curve. A very wide band runs off the edge rather than flattening it."""
    first, last = curve["first_day"], curve["last_day"]
    limits = zip(curve["ri"], curve["low"], curve["high"], strict=True)
    axis = RatioAxis.around([{"ri": ri, "ci": (low, high)} for ri, low, high in limits])

    def across(day: float) -> float:
        return round(100 * (day - first + 0.5) / (last - first + 1), 3)

    def points(key: str) -> list[str]:
        pairs = zip(curve["day"], curve[key], strict=True)
        return [f"{across(day)},{100 - axis.place(value):.2f}" for day, value in pairs]

    step = 7 * math.ceil((last - first + 1) / 49)
    tested = curve["tested_days"]
    return {
        "line": " ".join(points("ri")),
        "band": " ".join([*points("low"), *reversed(points("high"))]),
        "tested": tested and (across(tested[0] - 0.5), across(tested[1] + 0.5)),
        "ratio_ticks": [(round(100 - place, 2), label) for place, label in axis.ticks],
        "day_ticks": [
            (across(day), day) for day in range(-(-first // step) * step, last + 1, step)
        ],
    }


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
