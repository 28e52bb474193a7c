"""Which window of which exposure each day belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveillance.cases.days import FOREVER, Ints, key
from surveillance.cases.runs import ranges, starts_run
from surveillance.cases.series import Exposures
from surveillance.protocol.windows import Edge, Window

NO_WINDOW = -1


@dataclass(frozen=True)
class Timeline:
    """A step function over (person, day) keys: `values[i]` holds from `keys[i]` to the next key."""

    keys: Ints
    values: Ints


def edge_days(rows: Exposures, first: Edge, last: Edge) -> tuple[Ints, Ints]:
    """Return the first and last day of a range around each row. Also runs as SQL (`steps.py`)."""

    def day(edge: Edge) -> Ints:
        if edge.anchor == "forever":
            return np.full_like(rows.start, FOREVER)
        return (rows.start if edge.anchor == "start" else rows.end) + edge.offset

    return day(first), day(last)


def window_edges(exposures: Exposures, window: Window) -> tuple[Ints, Ints]:
    """Return `edge_days` of a window. It is empty where the last day is before the first."""
    first, last = edge_days(exposures, window.first, window.last)
    if exposures.until is not None:
        last = np.minimum(last, exposures.until)
    if window.doses:
        last = np.where(np.isin(exposures.dose, window.doses), last, first - 1)
    return first, last


def window_days(exposures: Exposures, windows: Sequence[Window]) -> tuple[Ints, Ints]:
    """Return each window's first and last day, as exposures × windows. Empty if last < first."""
    first, last = zip(*(window_edges(exposures, window) for window in windows), strict=True)
    return np.column_stack(first), np.column_stack(last)


def window_spans(exposures: Exposures, windows: Sequence[Window]) -> tuple[Ints, Ints, Ints]:
    """Return the keys [start, stop) of the windows that can win a day, and their values."""
    origin = key(exposures.person, np.zeros_like(exposures.person))
    start, stop = np.empty((2, len(exposures), len(windows)), dtype=np.int64)
    for column, window in enumerate(windows):
        first, last = window_edges(exposures, window)
        begins, ends = origin + first, origin + last + 1
        # Give up at once the days that the same window of the next exposure takes anyway. Without
        # this, n prescriptions with an endless window would overlap n² times.
        np.minimum(ends[:-1], np.where(ends[1:] >= ends[:-1], begins[1:], ends[:-1]), out=ends[:-1])
        start[:, column], stop[:, column] = begins, ends
    filled = np.flatnonzero(start < stop)
    return start.ravel()[filled], stop.ravel()[filled], filled


def tiers(windows: Sequence[Window]) -> Ints:
    """Return each window's rank as a number from 0."""
    ranks = sorted({window.rank for window in windows})
    return np.array([ranks.index(window.rank) for window in windows])


def window_timeline(exposures: Exposures, windows: Sequence[Window]) -> Timeline:
    """Return the window that wins each day: `exposure row × len(windows) + window`, or NO_WINDOW.

    The higher rank wins a day, and then that number: the later exposure, the later-listed window.
    """
    start, stop, value = window_spans(exposures, windows)
    if not (tier := tiers(windows)).any():
        return highest_cover(start, stop, value)
    return ranked_cover(start, stop, value, tier[value % len(windows)])


def ranked_cover(start: Ints, stop: Ints, value: Ints, tier: Ints) -> Timeline:
    """Do as `highest_cover`, among the covering spans of the highest tier."""
    size = value.max(initial=0) + 1
    won = highest_cover(start, stop, tier * size + value)
    return Timeline(won.keys, np.where(won.values == NO_WINDOW, NO_WINDOW, won.values % size))


def highest_cover(start: Ints, stop: Ints, value: Ints) -> Timeline:
    """Return the highest value among the spans [start, stop) that cover each key."""
    if (start[1:] >= stop[:-1]).all():
        keys = np.zeros(2 * len(start) + 1, dtype=np.int64)
        values = np.full(len(keys), NO_WINDOW)
        keys[1::2], keys[2::2], values[1::2] = start, stop, value
        lasting = np.flatnonzero(np.append(keys[1:] > keys[:-1], True))
        return Timeline(keys[lasting], values[lasting])
    keys = np.sort(np.concatenate([[0], start, stop]))
    keys = keys[starts_run(keys)]
    first_step = np.searchsorted(keys, start)
    steps = np.searchsorted(keys, stop) - first_step
    values = np.full(len(keys), NO_WINDOW)
    np.maximum.at(values, ranges(first_step, steps), np.repeat(value, steps))
    return Timeline(keys, values)
