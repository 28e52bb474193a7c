"""Sum a monitor's looks so that no masked count can be found by subtraction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from surveillance.reporting.masking import Bounds, Masking
from surveillance.store.records import LookRecord

_MOST_BARS = 12
_EXPECTED_PER_BAR = 6


class Sum(NamedTuple):
    looks: Sequence[LookRecord]
    events: Bounds
    in_window: Bounds
    expected: float | None  # None where it would give a masked count away


def looks_per_bar(looks: Sequence[LookRecord]) -> int:
    """Return how many looks to join: more where events are few, so that fewer bars are masked."""
    expected = sum(look.expected_in_window for look in looks)
    return max(1, math.ceil(len(looks) / min(_MOST_BARS, max(3, expected // _EXPECTED_PER_BAR))))


def each_look(looks: Sequence[LookRecord], masking: Masking, cumulative: bool) -> list[Sum]:
    """Return each look's masked counts.

    Of cumulative looks only the last is exact, as their differences would reveal small counts.
    """
    each = [alone([look], masking) for look in looks]
    return [*(_in_bands(one, masking) for one in each[:-1]), *each[-1:]] if cumulative else each


def _in_bands(look: Sum, masking: Masking) -> Sum:
    if masking.min_cell_count < 2:
        return look
    expected = None if look.expected is None else round(look.expected)
    events, in_window = (masking.band(count.high) for count in (look.events, look.in_window))
    return Sum(look.looks, events, in_window, expected)


def bars(looks: Sequence[LookRecord], masking: Masking, cumulative: bool) -> list[Sum]:
    """Join consecutive looks into bars, for a chart that stands beside their table."""
    size, each = looks_per_bar(looks), each_look(looks, masking, cumulative)
    groups = [each[at : at + size] for at in range(0, len(looks), size)]
    if cumulative:
        return [group[-1]._replace(looks=[one.looks[0] for one in group]) for group in groups]
    return [_added(group, masking) for group in groups]


def total(looks: Sequence[LookRecord], masking: Masking, cumulative: bool) -> Sum:
    """Return the masked total, for a page or file that also shows the looks and the bars."""
    if cumulative:
        return alone(looks[-1:], masking)
    return _added(bars(looks, masking, cumulative), masking)


def alone(looks: Sequence[LookRecord], masking: Masking) -> Sum:
    """Return the masked total where no look's own counts are shown, as in an email."""
    events, in_window, expected = _sums(looks)
    revealing = masking.hides(events) or masking.hides(in_window)
    # With the estimate, the expected count would give the observed one away.
    shown = None if revealing else expected
    return Sum(looks, masking.bounds(events), masking.bounds(in_window), shown)


def _sums(looks: Sequence[LookRecord]) -> tuple[int, int, float]:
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
