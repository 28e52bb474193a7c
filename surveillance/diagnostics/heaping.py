"""Detect date heaping: many dates on one day of the month, as when only months are known."""

from collections.abc import Iterator

import numpy as np

from surveillance.cases.days import MISSING, Ints, first_day_of, month_of
from surveillance.cases.records import Records
from surveillance.diagnostics.losses import Loss, loss
from surveillance.protocol.design import Design

_LAST = 0  # in place of 28 to 31
# Six times a day's share. A clinic's one big day, or a campaign's, makes no heap in several months.
_HEAPED_SHARE, _FEWEST_DATES, _FEWEST_MONTHS = 0.2, 15, 3


def heaped_dates(records: Records, design: Design) -> Iterator[Loss]:
    events, doses = records.events, records.exposures
    dates = {"outcome": events.day[records.event_codes.matching(design.outcome)[events.code]]}
    for each in design.exposure:
        is_own = records.exposure_codes.matching(each.codes)[doses.code]
        dates[f"{each.name} exposure"] = doses.start[is_own]
    for name, days in dates.items():
        if heap := _heap(days[days != MISSING]):
            which = "the last day" if heap[0] == _LAST else f"day {heap[0]}"
            yield loss(
                f"about {round(10 * heap[1]) * 10}% of the {name} dates are on {which} of a month, "
                "as when only the month is known, so events fall in the wrong windows; get the "
                "exact dates, or use windows of several months"
            )


def _heap(days: Ints) -> tuple[int, float] | None:
    if len(days) < _FEWEST_DATES:
        return None
    days, dates = np.unique(days, return_counts=True)
    month = month_of(days)
    of_month = np.where(month_of(days + 1) > month, _LAST, days - first_day_of(month) + 1)
    day, month = int(np.bincount(of_month, dates).argmax()), month - month.min()
    heaps, totals = np.bincount(month, dates * (of_month == day)), np.bincount(month, dates)
    months = np.count_nonzero((heaps >= 2) & (heaps >= _HEAPED_SHARE * totals))
    share = float(heaps.sum() / totals.sum())
    is_heap = heaps.sum() >= _FEWEST_DATES and share >= _HEAPED_SHARE
    # With under two dates a month, the months in which that day occurs have to do.
    is_spread = months >= _FEWEST_MONTHS or heaps.max() <= heaps.sum() / 5
    return (day, share) if is_heap and is_spread else None
