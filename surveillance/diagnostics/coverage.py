"""Which days around an exposure a design's windows hold. Needs no data."""

import math

from surveillance.protocol.design import Design
from surveillance.protocol.windows import Edge, Exposure, Window


def day_range(window: Window, duration: int = 0) -> tuple[float, float]:
    """First and last day number, for an exposure that ends `duration` days after it starts."""

    def day(edge: Edge) -> float:
        if edge.anchor == "forever":
            return math.inf
        return edge.offset + (duration if edge.anchor == "end" else 0)

    return day(window.first), day(window.last)


def window_on(exposure: Exposure, day: int, duration: int = 0) -> Window | None:
    """The later-listed of the windows that cover a day number."""
    for window in reversed(exposure.windows):
        first, last = day_range(window, duration)
        if first <= day <= last:
            return window
    return None


def ends_by_day_zero(window: Window) -> bool:
    return window.last.anchor == "start" and window.last.offset <= 0


def is_pre_exposure(window: Window) -> bool:
    return not window.control and ends_by_day_zero(window) and window.first.offset < 0


def tested_windows(design: Design, tested: str | None) -> list[tuple[Exposure, Window]]:
    """A monitor names one. A study tests every window that reaches past day 0, if it has any."""
    if tested:
        return [design.find_window(tested)]
    pairs = [(e, window) for e in design.exposure for window in e.estimated_windows]
    return [pair for pair in pairs if not ends_by_day_zero(pair[1])] or pairs


def described(window: Window) -> str:
    first, last = (str(edge.written()).replace("-", "−") for edge in (window.first, window.last))
    if window.last.anchor == "forever":
        return f"from day {first} on"
    return f"day {first}" if first == last else f"days {first} to {last}"
