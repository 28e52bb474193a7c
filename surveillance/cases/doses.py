"""Exposure records to numbered exposures: repeats, series, stockpiles and joined courses."""

from dataclasses import replace

import numpy as np

from surveillance.cases.amounts import refuse_awkward_units
from surveillance.cases.attrition import Attrition
from surveillance.cases.days import FOREVER, MISSING, Ints, Mask, key
from surveillance.cases.records import Records
from surveillance.cases.runs import position_in_run, run_maxima, starts_run
from surveillance.cases.series import Amounts, Exposures
from surveillance.protocol.windows import Exposure

# Earlier than this before birth, a date stands for "unknown". Later ones may be in pregnancy.
DAYS_BEFORE_BIRTH = 365


def exposures_of(records: Records, exposure: Exposure, attrition: Attrition) -> Exposures:
    """Only the exposure's own records are counted in `attrition`, not the rest of its series."""
    book = records.exposure_codes
    is_own = book.matching(exposure.codes)
    each = usable(records, is_own, attrition, exposure.needs_ends, exposure.amount)
    own = _one_a_day(each, attrition)
    if isinstance(each, Amounts):
        own = _with_daily_amounts(own, each, exposure, attrition)
    if not exposure.series:
        if exposure.min_gap_days:
            kept = _far_enough_apart(_keys(own), exposure.min_gap_days)
            own = attrition.drop(own, ~kept, "exposures_too_soon")
        own = _courses(own, exposure, attrition)
        return _numbered(own, position_in_run(own.person))

    uncounted = Attrition()
    others = _one_a_day(usable(records, book.matching(exposure.series) & ~is_own), uncounted)
    if exposure.min_gap_days:
        days = np.union1d(_keys(own), _keys(others))
        kept = _far_enough_apart(days, exposure.min_gap_days)
        own = attrition.drop(own, ~kept[np.searchsorted(days, _keys(own))], "exposures_too_soon")
        others = others.take(kept[np.searchsorted(days, _keys(others))])
    own, others = _courses(own, exposure, attrition), _courses(others, exposure, uncounted)
    days = np.union1d(_keys(own), _keys(others))
    first = np.searchsorted(days, key(own.person, np.full(len(own), MISSING)))
    return _numbered(own, np.searchsorted(days, _keys(own)) - first)


def usable(
    records: Records,
    codes: Mask,
    attrition: Attrition | None = None,
    needs_ends: bool = False,
    amount: str | None = None,
) -> Exposures:
    """The records with these entries of the code book, less the faulty ones, each with an end."""
    attrition, persons = attrition or Attrition(), records.persons
    matches = codes[records.exposures.code]
    attrition.count(matches, "exposure_records")
    rows = records.exposures.take(matches)
    rows = attrition.drop(rows, rows.start == MISSING, "exposures_without_start")
    endless = rows.end == MISSING
    rows = attrition.drop(rows, ~endless & (rows.end < rows.start), "exposures_ending_before_start")
    rows = attrition.drop(rows, ~persons.known[rows.person], "exposures_of_unknown_persons")
    rows = attrition.drop(rows, rows.supply < 0, "exposures_with_negative_supply")
    unborn = rows.start < persons.birth[rows.person] - DAYS_BEFORE_BIRTH
    rows = attrition.drop(rows, unborn, "exposures_before_birth")

    endless, supplied = rows.end == MISSING, rows.supply > 0
    attrition.count(endless & supplied, "exposures_ended_by_supply")
    if needs_ends:
        attrition.count(endless & ~supplied, "exposures_without_end")
    end = np.where(endless, rows.start + rows.supply - supplied, rows.end)
    if amount:
        return Amounts(rows.person, rows.start, end, rows.dose, records.amounts[amount][rows.code])
    return Exposures(rows.person, rows.start, end, rows.dose)


def _with_daily_amounts(
    days: Exposures, rows: Amounts, exposure: Exposure, attrition: Attrition
) -> Amounts:
    """Of one day's records, the highest strength or the mean measurement."""
    refuse_awkward_units(exposure, rows)
    amount = rows.amount
    if len(days) < len(rows):
        first, known = np.flatnonzero(starts_run(_keys(rows))), ~np.isnan(amount)
        with np.errstate(invalid="ignore"):
            mean = np.add.reduceat(np.nan_to_num(amount), first) / np.add.reduceat(known * 1, first)
        amount = mean if exposure.measurement else np.fmax.reduceat(amount, first)
    attrition.count(np.isnan(amount), "exposures_without_amount")
    return Amounts(days.person, days.start, days.end, days.dose, amount)


def _keys(rows: Exposures) -> Ints:
    return key(rows.person, rows.start)


def _numbered(rows: Exposures, earlier_doses: Ints) -> Exposures:
    return replace(rows, dose=np.where(rows.dose > 0, rows.dose, earlier_doses + 1))


def _one_a_day(rows: Exposures, attrition: Attrition) -> Exposures:
    new = starts_run(_keys(rows))
    if new.all():
        return rows
    return replace(
        attrition.drop(rows, ~new, "exposures_same_start"),
        end=run_maxima(rows.end, new),
        dose=run_maxima(rows.dose, new),
    )


def _far_enough_apart(keys: Ints, gap_days: int) -> Mask:
    """True for each key at least `gap_days` after the last one kept.

    One that is so far from its neighbour is kept for sure. Each round steps from all the keys
    kept so far to the next that is far enough, so the rounds follow the longest close run.
    """
    kept = np.ones(len(keys) + 1, dtype=bool)
    kept[1:-1] = np.diff(keys) >= gap_days
    reached = np.flatnonzero(kept[:-1] & ~kept[1:])
    while len(reached):
        reached = np.searchsorted(keys, keys[reached] + gap_days)
        reached = reached[~kept[reached]]
        kept[reached] = True
    return kept[:-1]


def _courses(rows: Exposures, exposure: Exposure, attrition: Attrition) -> Exposures:
    if exposure.stockpile and len(rows):
        rows = _stockpiled(rows, attrition)
    if exposure.merge_gap_days is not None:
        rows = attrition.join(rows, exposure.merge_gap_days, "exposures_merged")
    return rows


def _stockpiled(rows: Exposures, attrition: Attrition) -> Exposures:
    """Supply i runs out at max(end[i−1], start[i] − 1) + length[i].

    With S the running sum of lengths, that is S[i] + max over j ≤ i of (start[j] − 1 − S[j−1]).
    """
    length = rows.end - rows.start + 1
    supplied = np.cumsum(length)
    # Each person begins beyond anything that the one before can reach.
    origin = supplied - length + np.arange(len(rows)) * 2 * FOREVER
    origin = origin[np.arange(len(rows)) - position_in_run(rows.person)]
    start = rows.start + origin
    end = supplied + np.maximum.accumulate(start - 1 - (supplied - length))
    new = np.append(True, start[1:] > end[:-1])
    return replace(
        attrition.drop(rows, ~new, "exposures_stockpiled"),
        end=np.minimum(run_maxima(end - origin, new), FOREVER),
    )
