"""Exposure records to numbered exposures: repeats, series, stockpiles and joined courses.

These rules also run as SQL; see `steps.py`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveillance.cases.days import FOREVER, MISSING
from surveillance.cases.records import ExposureRecords
from surveillance.cases.series import Exposures
from surveillance.cases.steps import Steps
from surveillance.protocol.windows import Exposure

# Earlier than this before birth, a date stands for "unknown". Later ones may be in pregnancy.
DAYS_BEFORE_BIRTH = 365


def sound(rows: ExposureRecords, steps: Steps) -> ExposureRecords:
    """Return the records without the faulty ones."""
    rows = steps.drop(rows, rows.start == MISSING, "exposures_without_start")
    backward = (rows.end != MISSING) & (rows.end < rows.start)
    rows = steps.drop(rows, backward, "exposures_ending_before_start")
    rows = steps.drop(rows, ~steps.persons.known[rows.person], "exposures_of_unknown_persons")
    rows = steps.drop(rows, rows.supply < 0, "exposures_with_negative_supply")
    unborn = rows.start < steps.persons.birth[rows.person] - DAYS_BEFORE_BIRTH
    return steps.drop(rows, unborn, "exposures_before_birth")


def with_ends(rows: ExposureRecords) -> Exposures:
    last_of_supply = rows.start + np.maximum(rows.supply - 1, 0)
    end = np.where(rows.end == MISSING, last_of_supply, rows.end)
    return Exposures(rows.person, rows.start, end, rows.dose)


def usable(steps: Steps, codes: tuple[str, ...], but_not: tuple[str, ...] = ()) -> Exposures:
    """Return the sound records with these codes, each with an end. None is counted."""
    return with_ends(sound(steps.exposure_records(codes, but_not), steps.uncounted))


def series_records(exposure: Exposure, steps: Steps) -> list[Exposures]:
    """Return the exposure's own usable records, and any others of its series."""
    rows = steps.exposure_records(exposure.codes)
    steps.count(rows.start >= MISSING, "exposure_records")  # all of them
    rows = sound(rows, steps)
    steps.count((rows.end == MISSING) & (rows.supply > 0), "exposures_ended_by_supply")
    if exposure.needs_ends:
        steps.count((rows.end == MISSING) & (rows.supply == 0), "exposures_without_end")
    others = [usable(steps, exposure.series, exposure.codes)] if exposure.series else []
    return [with_ends(rows), *others]


def numbered(series: Sequence[Exposures], exposure: Exposure, steps: Steps) -> Exposures:
    """Return the exposure's doses, from its `series_records`.

    The other products make courses of their own, take up dose numbers and end windows.
    """
    counting = steps, steps.uncounted
    tables = [
        counting[at].one_a_day(rows, "exposures_same_start") for at, rows in enumerate(series)
    ]
    if exposure.min_gap_days:
        tables = steps.spaced(tables, exposure.min_gap_days, "exposures_too_soon")
    tables = [_courses(rows, exposure, counting[at]) for at, rows in enumerate(tables)]
    rows, place, next_start = steps.among(tables)
    until = next_start - 1 if exposure.end_at_next_dose else None
    return replace(rows, dose=np.where(rows.dose > 0, rows.dose, place), until=until)


def _courses(rows: Exposures, exposure: Exposure, steps: Steps) -> Exposures:
    if exposure.stockpile:
        rows = _stockpiled(rows, steps)
    if exposure.merge_gap_days is not None:
        rows = steps.join(rows, exposure.merge_gap_days, "exposures_merged")
    return rows


def _stockpiled(rows: Exposures, steps: Steps) -> Exposures:
    """Supply i runs out at max(end[i−1], start[i] − 1) + length[i].

    With S the running sum of lengths, that is S[i] + max over j ≤ i of (end[j] − S[j]).
    """
    rows, supplied = steps.running(np.add, rows, rows.end - rows.start + 1)
    rows, origin = steps.running(np.maximum, rows, rows.end - supplied)
    extended = replace(rows, end=np.minimum(origin + supplied, FOREVER))
    return steps.join(extended, -1, "exposures_stockpiled")
