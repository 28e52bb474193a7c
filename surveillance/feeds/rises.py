"""Find where the share of records that are lost rose: a Bernoulli CUSUM over the days."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surveillance.cases.days import Ints

# From no losses at all, three in a row are a rise, as is a lasting share of over 3%.
_THRESHOLD, _CEILING, _LEAST_SHARE = 9.0, 12.0, 0.005


class Rise(NamedTuple):
    first: int
    last: int
    share: float
    usual: float


def _at_most(lost: float, read: float) -> float:
    """Return a share's upper limit, so that a short, lucky history does not make a rise."""
    likely = (lost + 0.5) / (read + 1)
    upper = likely + 1.5 * math.sqrt(likely * (1 - likely) / (read + 1))
    return max(_LEAST_SHARE, min(upper, max(0.5, likely)))


def find_rises(day: Ints, lost: Ints, read: Ints, earliest: int, horizon: int) -> Iterator[Rise]:
    """Find rises in the share lost: `lost[i]` of `read[i]` records on `day[i]`.

    Days before `earliest` are taken as usual.

    The usual share is learned as long as nothing points to a rise. It is weighed against twice
    itself, or a tenth of all records more if that is higher.
    """
    if not lost[(day >= earliest) & (day <= horizon)].any():
        return
    days, place = np.unique(day, return_inverse=True)
    table = np.column_stack([days, np.bincount(place, lost), np.bincount(place, read)])
    usual_lost, usual_read = table[days < earliest, 1:].sum(axis=0).tolist()
    evidence, first, last, is_rise = 0.0, 0, 0, False
    since, to_last = [0.0, 0.0], 0.0

    def rise(end: int) -> Rise:
        return Rise(first, end, since[0] / to_last, usual_lost / max(1, usual_read))

    for when, bad, count in table[(days >= earliest) & (days <= horizon)].tolist():
        usual = _at_most(usual_lost, usual_read)
        raised = min(max(2 * usual, usual + 0.1), (1 + usual) / 2)
        if not evidence:
            first, since = int(when), [0.0, 0.0]
        since = [since[0] + bad, since[1] + count]
        if bad:
            last, to_last = int(when), since[1]
        evidence += bad * math.log(raised / usual)
        evidence += (count - bad) * math.log((1 - raised) / (1 - usual))
        evidence = min(max(evidence, 0.0), _CEILING)
        is_rise |= evidence >= _THRESHOLD
        if not evidence:
            if is_rise:
                yield rise(last)
            else:
                usual_lost, usual_read = usual_lost + since[0], usual_read + since[1]
            is_rise = False
    if is_rise:
        yield rise(horizon)
