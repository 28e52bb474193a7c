"""Cut segments by exposure windows, age groups, season and calendar time."""

import calendar
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from surveillance.cases.days import (
    Ints,
    add_months,
    first_day_of,
    month_of,
    whole_months_between,
)
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import Exposures
from surveillance.cases.timeline import window_timeline
from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_PARAMETERS
from surveillance.protocol.windows import Exposure

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


def by_windows(segments: Segments, exposure: Exposure, rows: Exposures) -> Segments:
    windows = exposure.estimated_windows
    estimated = np.array([not window.control for window in exposure.windows])
    doses: list[int | None] = [None]
    dose_index = np.zeros(len(rows), dtype=np.int64)
    if exposure.by_dose and len(rows):
        numbers, dose_index = np.unique(rows.dose, return_inverse=True)
        doses = list(numbers.tolist())
        if len(doses) * len(windows) > MAX_PARAMETERS:
            raise InputError(
                f"exposure {exposure.name!r} has {len(doses):,} different doses, beyond the limit "
                f"of {MAX_PARAMETERS:,} parameters; remove by_dose or set merge_gap_days"
            )
    elif exposure.by_dose:
        doses = [1]
    names = tuple(exposure.estimate_name(window, dose) for window in windows for dose in doses)
    first_level = (np.cumsum(estimated) - 1) * len(doses) + 1
    level_by_dose = (first_level + np.arange(len(doses))[:, None]) * estimated
    level = level_by_dose.take(dose_index, axis=0)
    segments, window = segments.cut_by_timeline(window_timeline(rows, exposure.windows))
    # NO_WINDOW is -1, and so picks the appended reference level.
    return segments.with_factor(Factor("exposure", names), np.append(level, 0)[window])


def age_group(age: Ints, cuts: Sequence[int]) -> Ints:
    group_at_age = np.searchsorted(cuts, np.arange(-1, cuts[-1] + 1), side="right")
    return group_at_age[np.clip(age, -1, cuts[-1]) + 1]


def cut_at_ages(segments: Segments, birth: Ints, cuts: Sequence[int]) -> tuple[Segments, Ints]:
    """Cut at ages in days; also return each segment's age group."""
    born = birth[segments.person]
    first, last = (age_group(day - born, cuts) for day in (segments.start, segments.end))
    group_start = np.array([0, *cuts])
    return segments.cut(first, last, lambda person, group: birth[person] + group_start[group])


def by_age_in_days(segments: Segments, birth: Ints, cuts: Sequence[int]) -> Segments:
    segments, group = cut_at_ages(segments, birth, cuts)
    return segments.with_factor(age_factor(cuts, "days"), group)


def by_age_in_years(segments: Segments, birth: Ints, cuts: Sequence[float]) -> Segments:
    """Groups change on birthdays."""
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


def by_season(segments: Segments, unit: str) -> Segments:
    segments, period = cut_at_months(segments, MONTHS_IN[unit])
    names = calendar.month_name[2:] if unit == "month" else ["Q2", "Q3", "Q4"]
    return segments.with_factor(Factor("season", tuple(names)), period % (len(names) + 1))


def by_calendar(segments: Segments, unit: str) -> Segments:
    months = MONTHS_IN[unit]
    segments, period = cut_at_months(segments, months)
    periods, level = np.unique(period, return_inverse=True)
    names = tuple(f"from {start}" for start in (periods[1:] * months).astype("datetime64[M]"))
    return segments.with_factor(Factor("calendar", names), level)
