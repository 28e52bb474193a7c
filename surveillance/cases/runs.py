"""Array operations on runs of consecutive rows, which stand in for loops over people."""

import numpy as np

from surveillance.cases.days import Ints, Mask


def starts_run(values: Ints) -> Mask:
    """Mark each value that differs from the one before it."""
    starts = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def position_in_run(values: Ints) -> Ints:
    rows = np.arange(len(values))
    return rows - np.maximum.accumulate(np.where(starts_run(values), rows, 0))


def run_maxima(values: Ints, starts: Mask) -> Ints:
    return np.maximum.reduceat(values, np.flatnonzero(starts))


def ranges(first: Ints, count: Ints) -> Ints:
    """Concatenate `arange(first[i], first[i] + count[i])` for every i."""
    joined = np.repeat(first - (np.cumsum(count) - count), count)
    joined += np.arange(len(joined))
    return joined


def starts_after_gap(start_keys: Ints, end_keys: Ints, gap_days: int) -> Mask:
    """Mark the spans, sorted by start, that begin after a gap of over `gap_days` days."""
    starts = np.ones(len(start_keys), dtype=bool)
    starts[1:] = start_keys[1:] - np.maximum.accumulate(end_keys)[:-1] - 1 > gap_days
    return starts


def containing(start_keys: Ints, end_keys: Ints, keys: Ints) -> Ints:
    """Return the index of the span that holds each key, or -1. Spans are sorted and disjoint."""
    if not len(start_keys):
        return np.full(len(keys), -1)
    if len(keys) == len(start_keys) and ((start_keys <= keys) & (keys <= end_keys)).all():
        return np.arange(len(keys))  # the usual case: one period and one event each
    span = np.searchsorted(start_keys, keys, side="right") - 1
    return np.where(end_keys[span] >= keys, span, -1)
