"""What the daily counts of one exposure show: a steady use, or a campaign, and its end."""

from typing import NamedTuple

import numpy as np

from surveillance.cases.days import Floats, Ints
from surveillance.feeds.drops import WEEK, YEAR

# An exposure that has kept its level for this long is not expected to stop.
_STEADY_DAYS = 20 * WEEK
_FEWEST_IN_A_WEEK = 20
_QUIET_SHARE = 0.05  # of the busiest week
_ABRUPT_SHARE = 0.15  # of the week before


class Lull(NamedTuple):
    """A stretch with almost no doses, from this index in the daily counts to their end."""

    first: int
    is_abrupt: bool
    was_steady: bool


def comes_in_waves(daily: Ints) -> bool:
    """Whether eight weeks of the last year had under a quarter of the doses of eight others."""
    return not _is_level(daily[-YEAR:], 8 * WEEK)


def was_steady(daily: Ints) -> bool:
    return len(daily) >= _STEADY_DAYS and _is_level(daily[-_STEADY_DAYS:], 4 * WEEK)


def final_lull(daily: Ints) -> Lull | None:
    weekly = _running(daily, WEEK)  # of the week that begins on each day
    if not len(weekly) or weekly.max() < _FEWEST_IN_A_WEEK:
        return None
    first = int(np.flatnonzero(weekly >= _QUIET_SHARE * weekly.max())[-1]) + 1
    if first == len(weekly):
        return None
    before, after = daily[:first][-WEEK:].sum(), daily[first + 1 :][:WEEK].sum()
    is_abrupt = bool(before >= _FEWEST_IN_A_WEEK / 2 and after < _ABRUPT_SHARE * before)
    # A tail hovers about any threshold for a while.
    if not is_abrupt and len(daily) - first < 3 * WEEK:
        return None
    # A campaign too can keep its pace for months, but it had a beginning within the year.
    return Lull(first, is_abrupt, was_steady(daily[:first]) and not comes_in_waves(daily[:first]))


def is_replaced(own: Ints, others: Floats, first: int) -> bool:
    """Whether other codes gained about what these lost, in the weeks from the day `first`."""
    days = min(4 * WEEK, first, len(own) - first) // WEEK * WEEK
    before, after = slice(first - days, first), slice(first, first + days)
    lost, gained = own[before].sum() - own[after].sum(), others[after].sum() - others[before].sum()
    by_chance = 3 * np.sqrt(others[before].sum() + others[after].sum())
    return bool(gained > max(lost / 3, by_chance))


def _running(daily: Ints, days: int) -> Ints:
    total = np.append(0, np.cumsum(daily))
    return total[days:] - total[:-days]


def _is_level(daily: Ints, days: int) -> bool:
    totals = _running(daily, min(days, max(1, len(daily))))
    return bool(len(totals) and totals.min() > totals.max() / 4)
