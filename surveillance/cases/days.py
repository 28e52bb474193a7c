"""Days as integers since 1970-01-01, and (person, day) pairs as single sortable keys."""

from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Both lie beyond any date plus any window offset, and both fit in a key.
MISSING = -1_000_000
FOREVER = 4_000_000

_EPOCH = date(1970, 1, 1)
_DAY_BITS = 23
_DAY_SHIFT = 1 << 20


def to_day(when: date) -> int:
    return (when - _EPOCH).days


def to_date(day: int) -> date:
    return _EPOCH + timedelta(int(day))


def key(person: Ints, day: Ints) -> Ints:
    """Return keys that sort by person, then day. One person's differ by the days between them."""
    keys = np.left_shift(person, _DAY_BITS, dtype=np.int64)
    keys += day
    keys += _DAY_SHIFT
    return keys


def day_of(keys: Ints) -> Ints:
    return (keys & ((1 << _DAY_BITS) - 1)) - _DAY_SHIFT


def person_of(keys: Ints) -> Ints:
    return keys >> _DAY_BITS


def month_of(day: Ints) -> Ints:
    """Return the months since January 1970."""
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_day_of(month: Ints) -> Ints:
    return month.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def add_months(day: Ints, months: Ints) -> Ints:
    """Return the same day of a later month, or the last day of a shorter one."""
    month = month_of(day)
    same_day = first_day_of(month + months) + (day - first_day_of(month))
    return np.minimum(same_day, first_day_of(month + months + 1) - 1)


def whole_months_between(earlier: Ints, later: Ints) -> Ints:
    months = month_of(later) - month_of(earlier)
    return months - (add_months(earlier, months) > later)
