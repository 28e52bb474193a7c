"""Sums over a monitor's looks, in a form that gives no masked look away by subtraction."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Row

from surveillance.reporting.masking import Bounds, Masking

_MOST_BARS = 12
_EXPECTED_PER_BAR = 6


class Sum(NamedTuple):
    looks: Sequence[Row[Any]]
    events: Bounds
    in_window: Bounds
    expected: float | None  # None where it would give a masked count away


def looks_per_bar(looks: Sequence[Row[Any]]) -> int:
    """Wider bars where events are few, so that not all of them are masked."""
    expected = sum(look.expected_in_window for look in looks)
    return max(1, math.ceil(len(looks) / min(_MOST_BARS, max(3, expected // _EXPECTED_PER_BAR))))


def bars(looks: Sequence[Row[Any]], masking: Masking) -> list[Sum]:
    """Consecutive looks, added up for a chart that stands beside their table."""
    size, each = looks_per_bar(looks), [of_look(look, masking) for look in looks]
    return [_added(each[at : at + size], masking) for at in range(0, len(looks), size)]


def total(looks: Sequence[Row[Any]], masking: Masking) -> Sum:
    """For a page or file that also shows the looks, and the bars."""
    return _added(bars(looks, masking), masking)


def alone(looks: Sequence[Row[Any]], masking: Masking) -> Sum:
    """For an email, which shows no look's counts."""
    events, in_window, expected = _sums(looks)
    revealing = masking.hides(events) or masking.hides(in_window)
    # With the estimate, the expected count would give the observed one away.
    shown = None if revealing else expected
    return Sum(looks, masking.bounds(events), masking.bounds(in_window), shown)


def of_look(look: Row[Any], masking: Masking) -> Sum:
    return alone([look], masking)


def _sums(looks: Sequence[Row[Any]]) -> tuple[int, int, float]:
    return (
        sum(look.events for look in looks),
        sum(look.events_in_window for look in looks),
        sum(look.expected_in_window for look in looks),
    )


def _added(parts: Sequence[Sum], masking: Masking) -> Sum:
    looks = [look for part in parts for look in part.looks]
    all_events, all_in_window, expected = _sums(looks)
    events = masking.sum_bounds(all_events, [part.events for part in parts])
    in_window = masking.sum_bounds(all_in_window, [part.in_window for part in parts])
    revealing = (
        not events.is_exact
        or masking.hides(all_in_window)
        or sum(part.expected is None for part in parts) == 1
    )
    if not in_window.is_exact:
        expected = round(expected)
    return Sum(looks, events, in_window, None if revealing else expected)
