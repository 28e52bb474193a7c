"""Cut segments by exposure windows, age groups, season and calendar time."""

import calendar
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from surveillance.cases.days import (
    Ints,
    add_months,
    first_day_of,
    key,
    month_of,
    whole_months_between,
)
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor, Segments, renumber
from surveillance.cases.series import Exposures
from surveillance.cases.timeline import window_timeline
from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_PARAMETERS
from surveillance.protocol.time_keys import BaselineRates
from surveillance.protocol.windows import Exposure

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_A_MONDAY = 4  # 1970-01-05


def by_windows(segments: Segments, exposure: Exposure, rows: Exposures) -> Segments:
    doses, dose_index = [1], np.zeros(len(rows), dtype=np.int64)
    if exposure.by_dose and len(rows):
        numbers, dose_index = np.unique(rows.dose, return_inverse=True)
        doses = numbers.tolist()
        if len(doses) * len(exposure.estimated_windows) > MAX_PARAMETERS:
            raise InputError(
                f"exposure {exposure.name!r} has {len(doses):,} different doses, beyond the limit "
                f"of {MAX_PARAMETERS:,} parameters; remove by_dose or set merge_gap_days"
            )
    names: list[str] = []
    level_by_dose = np.zeros((len(doses), len(exposure.windows)), dtype=np.int64)
    for column, each in enumerate(exposure.windows):
        if each.control:
            continue
        having = [at for at, dose in enumerate(doses) if each.exists_for(dose)]
        if exposure.by_dose and having:
            level_by_dose[having, column] = len(names) + 1 + np.arange(len(having))
            names += [exposure.estimate_name(each, doses[at]) for at in having]
        else:
            names.append(exposure.first_estimate(each))
            level_by_dose[:, column] = len(names)
    level = level_by_dose.take(dose_index, axis=0)
    segments, window = segments.cut_by_timeline(window_timeline(rows, exposure.windows))
    # NO_WINDOW is -1, and so picks the appended reference level.
    return segments.with_factor(Factor("exposure", tuple(names)), np.append(level, 0)[window])


def age_group(age: Ints, cuts: Sequence[int]) -> Ints:
    group_at_age = np.repeat(np.arange(len(cuts) + 1), np.diff([-1, *cuts, cuts[-1] + 1]))
    return group_at_age.take(age + 1, mode="clip")


def cut_at_ages(segments: Segments, birth: Ints, cuts: Sequence[int]) -> tuple[Segments, Ints]:
    """Cut at ages in days; also return each segment's age group."""
    born = birth[segments.person]
    first, last = (age_group(day - born, cuts) for day in (segments.start, segments.end))
    group_start = np.array([0, *cuts])
    return segments.cut(first, last, lambda person, group: birth[person] + group_start[group])


def by_age_in_days(segments: Segments, birth: Ints, cuts: Sequence[int]) -> Segments:
    segments, group = cut_at_ages(segments, birth, cuts)
    return segments.with_factor(age_factor(cuts, "days"), group)


def by_rates(segments: Segments, birth: Ints, rates: BaselineRates) -> Segments:
    """Weight each day by the rate at its age. A stratum's days still add up to their number."""
    if (np.maximum(segments.start - birth[segments.person], 0) < rates.age_days[0]).any():
        raise InputError(
            f"baseline_rates begins at {rates.age_days[0]} days of age, and the design compares "
            f"days of younger cases; add a row for age 0, or set min_age_days = {rates.age_days[0]}"
        )
    segments, row = cut_at_ages(segments, birth, rates.age_days)
    rate = np.array([rates.rate[0], *rates.rate])[row] / max(rates.rate)
    stratum = segments.stratum_or_person
    days = segments.end - segments.start + 1
    mean = np.bincount(stratum, days * rate)[stratum] / np.bincount(stratum, days)[stratum]
    return replace(segments, weight=rate / mean)


def by_age_in_years(segments: Segments, birth: Ints, cuts: Sequence[float]) -> Segments:
    """Cut segments into age groups that change on birthdays."""
    months = np.array([0, *(round(cut * 12) for cut in cuts)])
    born = birth[segments.person]
    first, last = (
        np.searchsorted(months[1:], whole_months_between(born, day), side="right")
        for day in (segments.start, segments.end)
    )
    segments, group = segments.cut(
        first, last, lambda person, group: add_months(birth[person], months[group])
    )
    return segments.with_factor(age_factor(cuts, "years"), group)


def age_factor(cuts: Sequence[float], unit: str) -> Factor:
    names = [f"age {low:g} to under {high:g} {unit}" for low, high in pairwise(cuts)]
    return Factor("age", (*names, f"age {cuts[-1]:g} {unit} and over"))


def cut_at_months(segments: Segments, months: int) -> tuple[Segments, Ints]:
    """Cut into calendar periods of so many months; also return each one's number since 1970."""
    first, last = month_of(segments.start) // months, month_of(segments.end) // months
    return segments.cut(first, last, lambda _, period: first_day_of(period * months))


def in_years(segments: Segments, first_day: str) -> Segments:
    """Make each person's year from a day like "09-01" a stratum."""
    month, day = (int(part) - 1 for part in first_day.split("-"))
    edges = segments.start, segments.end
    first, last = ((month_of(edge - day) - month) // 12 for edge in edges)
    segments, year = segments.cut(first, last, lambda _, at: first_day_of(12 * at + month) + day)
    return replace(segments, stratum=np.cumsum(starts_run(key(segments.person, year))) - 1)


def by_season(segments: Segments, unit: str) -> Segments:
    segments, period = cut_at_months(segments, MONTHS_IN[unit])
    names = calendar.month_name[2:] if unit == "month" else ["Q2", "Q3", "Q4"]
    return segments.with_factor(Factor("season", tuple(names)), period % (len(names) + 1))


def _ranked(period: Ints) -> tuple[Ints, Ints]:
    first = int(period.min()) if len(period) else 0
    periods, level = renumber(period - first, int(period.max(initial=first)) - first + 1)
    return periods + first, level


def by_calendar(segments: Segments, unit: str) -> Segments:
    if unit == "week":
        first, last = ((day - _A_MONDAY) // 7 for day in (segments.start, segments.end))
        segments, period = segments.cut(first, last, lambda _, week: _A_MONDAY + 7 * week)
        periods, level = _ranked(period)
        starts = (_A_MONDAY + 7 * periods).astype("datetime64[D]")
    else:
        segments, period = cut_at_months(segments, MONTHS_IN[unit])
        periods, level = _ranked(period)
        starts = (periods * MONTHS_IN[unit]).astype("datetime64[M]")
    names = tuple(f"from {start}" for start in starts[1:])
    return segments.with_factor(Factor("calendar", names), level)
