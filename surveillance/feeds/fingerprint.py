"""Fingerprints by which a hub can tell that two sites read the same database."""

import hashlib

import numpy as np

from surveillance.sources.feed import FeedCounts

_STEP_DAYS, _MARKS = 91, 8
# Far more ways to lie than a mark has values, so that no date can be had from one.
_DAYS_IN_A_MARK, _MARK_DIGITS = 24, 10


def marks_of(counts: FeedCounts, last: int) -> list[str]:
    """Return a short digest of the records' daily counts in each of the latest quarters.

    Two readings of one database share the marks of those stretches that no late record has reached
    in between. Two databases share none.
    """
    days, totals = counts.volume.day, counts.volume.count
    starts = (last // _STEP_DAYS - np.arange(_MARKS)) * _STEP_DAYS
    marks = []
    for at in np.unique(np.searchsorted(days, starts)).tolist():
        stretch = slice(at, at + _DAYS_IN_A_MARK)
        if len(days[stretch]) == _DAYS_IN_A_MARK and days[stretch][-1] <= last:
            written = repr([days[stretch].tolist(), totals[stretch].tolist()])
            marks.append(hashlib.sha256(written.encode()).hexdigest()[:_MARK_DIGITS])
    return marks
