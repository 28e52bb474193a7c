"""The days on which each person is observed.

Every key that narrows observation gives spans of days, and `observed_periods` intersects them.
These rules also run as SQL; see `steps.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Ints, to_day
from surveillance.cases.doses import sound, usable, with_ends
from surveillance.cases.records import Periods
from surveillance.cases.series import Exposures
from surveillance.cases.steps import Steps
from surveillance.cases.timeline import edge_days
from surveillance.protocol.design import Design
from surveillance.protocol.other_records import CoveredDays


class _Limit(NamedTuple):
    """One span for each person, which is quicker than a table of spans."""

    first: Ints | int | None = None
    last: Ints | int | None = None
    reason: str | None = None  # counts the periods that `last` cuts short


def observed_periods(
    steps: Steps, design: Design, days: tuple[int, int], exposures: Sequence[Exposures]
) -> Periods:
    """Return the observed days from the first of `days` to the last. `exposures` are numbered."""
    rows = _recorded(steps, design, days[1])
    start, end = rows.start, rows.end
    for first, last, reason in (_Limit(*days), *_limits(rows, steps, design, exposures)):
        if first is not None:
            start = np.maximum(start, first)
        if reason and last is not None:
            steps.count((last < end) & (start <= end), reason)
        if last is not None:
            end = np.minimum(end, last)
    rows = steps.drop(Periods(rows.person, start, end), end < start)
    if design.observe_during:
        rows = steps.within(rows, _covered(design.observe_during, steps))
    if design.unobserved_during:
        rows = steps.outside(rows, _covered(design.unobserved_during, steps))
    if design.exclude_dates:
        dates = [(to_day(first), to_day(last)) for first, last in design.exclude_dates]
        rows = steps.outside(rows, steps.for_everyone(dates))
    return rows


def _recorded(steps: Steps, design: Design, last_day: int) -> Periods:
    """Return the source's periods, merged, up to any death."""
    rows = steps.period_records()
    rows = replace(rows, end=np.where(rows.end == MISSING, FOREVER, rows.end))
    rows = steps.drop(rows, rows.start == MISSING, "periods_without_start")
    rows = steps.drop(rows, rows.end < rows.start, "periods_ending_before_start")
    rows = steps.drop(rows, ~steps.persons.known[rows.person], "periods_of_unknown_persons")
    steps.count(rows.end > last_day, "periods_still_open")
    rows = steps.join(rows, 0, "periods_merged")
    if design.bridge_gap_days:
        rows = steps.join(rows, design.bridge_gap_days, "periods_bridged")

    death = steps.persons.death[rows.person]
    died = (death != MISSING) & (death <= np.minimum(rows.end, last_day))
    if not design.observe_past_death:
        steps.count(died, "periods_ended_by_death")
        return replace(rows, end=np.where(died, death, rows.end))
    steps.count(died, "periods_continued_past_death")
    # A period that the death itself closed would have stayed open.
    reopened = replace(rows, end=np.where(death == rows.end, FOREVER, rows.end))
    return steps.join(reopened, 0, "periods_merged")


def _limits(
    rows: Periods, steps: Steps, design: Design, exposures: Sequence[Exposures]
) -> Iterator[_Limit]:
    def birthday(years: int) -> Ints:
        return steps.months_later(steps.persons.birth[rows.person], 12 * years)

    if design.run_in_days:
        yield _Limit(first=rows.start + design.run_in_days)
    if design.study_start:
        yield _Limit(first=to_day(design.study_start))
    if design.study_end:
        yield _Limit(last=to_day(design.study_end))
    if design.min_age_days is not None:
        yield _Limit(first=steps.persons.birth[rows.person] + design.min_age_days)
    if design.max_age_days is not None:
        yield _Limit(last=steps.persons.birth[rows.person] + design.max_age_days)
    if design.min_age_years is not None:
        yield _Limit(first=birthday(design.min_age_years))
    if design.max_age_years is not None:
        yield _Limit(last=birthday(design.max_age_years + 1) - 1)
    if design.observe_from == "exposure":
        yield _Limit(first=steps.first_starts(exposures)[rows.person])
    if design.censor_at:
        censored = steps.first_starts([usable(steps, design.censor_at)])
        yield _Limit(last=censored[rows.person], reason="periods_censored")


def _covered(covered: CoveredDays, steps: Steps) -> Periods:
    if covered.table == "events":
        rows = steps.event_records(covered.codes)
    else:
        records = sound(steps.exposure_records(covered.codes), steps.uncounted)
        if covered.needs_ends:
            endless = (records.end == MISSING) & (records.supply == 0)
            steps.count(endless, "covering_records_without_end")
        rows = with_ends(records)
    spans = Periods(rows.person, *edge_days(rows, covered.first, covered.last))
    return steps.join(steps.drop(spans, spans.end < spans.start), 0)
