"""Which days around an exposure a design's windows hold."""

import math

import numpy as np

from surveillance.cases.days import key
from surveillance.cases.series import Exposures
from surveillance.cases.timeline import NO_WINDOW, window_timeline
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Edge, Exposure, Window

_OFTEN = 0.02  # of all doses


def day_range(window: Window, duration: int = 0) -> tuple[float, float]:
    """Return a window's first and last day, for an exposure that lasts `duration` more days."""

    def day(edge: Edge) -> float:
        if edge.anchor == "forever":
            return math.inf
        return edge.offset + (duration if edge.anchor == "end" else 0)

    return day(window.first), day(window.last)


def window_on(
    exposure: Exposure, day: int, duration: int = 0, dose: int | None = None
) -> Window | None:
    """Return the window of one exposure that wins a day number."""
    for window in sorted(exposure.windows, key=lambda window: window.rank)[::-1]:
        first, last = day_range(window, duration)
        if first <= day <= last and (dose is None or window.exists_for(dose)):
            return window
    return None


def holds_day_zero(exposure: Exposure, window: Window, duration: int = 0) -> bool:
    """Whether a window holds day 0 of any of its doses."""
    named = {dose for each in exposure.windows for dose in each.doses}
    doses = window.doses or (*named, max(named, default=0) + 1)
    return any(window_on(exposure, 0, duration, dose) == window for dose in doses)


def holds_later_day_zero(exposure: Exposure, window: Window, rows: Exposures) -> bool:
    """Whether, in these records, the window often wins the day of a dose from that dose."""
    timeline = window_timeline(rows, exposure.windows)
    won = timeline.values[np.searchsorted(timeline.keys, key(rows.person, rows.start), "right") - 1]
    is_held = (won != NO_WINDOW) & (won % len(exposure.windows) == exposure.windows.index(window))
    return bool(is_held.sum() > _OFTEN * len(rows))


def ends_by_day_zero(window: Window) -> bool:
    return window.last.anchor == "start" and window.last.offset <= 0


def is_pre_exposure(window: Window) -> bool:
    return not window.control and ends_by_day_zero(window) and window.first.offset < 0


def tested_windows(design: Design, tested: str | None) -> list[tuple[Exposure, Window]]:
    """Return a monitor's tested window, or a study's that reach past day 0, if it has any."""
    if tested:
        return [design.find_window(tested)]
    pairs = [(e, window) for e in design.exposure for window in e.estimated_windows]
    pairs = [pair for pair in pairs if not pair[0].measurement] or pairs
    return [pair for pair in pairs if not ends_by_day_zero(pair[1])] or pairs


def per_unit(exposure: Exposure) -> str:
    return f"per {'unit' if exposure.per == 1 else format(exposure.per, 'g')} of {exposure.amount}"


def described(window: Window) -> str:
    first, last = (str(edge.written()).replace("-", "−") for edge in (window.first, window.last))
    if window.last.anchor == "forever":
        return f"from day {first} on"
    return f"day {first}" if first == last else f"days {first} to {last}"
