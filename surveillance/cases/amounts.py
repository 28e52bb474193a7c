"""Quantitative exposures: a window's log relative incidence is proportional to an amount."""

import numpy as np

from surveillance.cases.array_steps import ArraySteps
from surveillance.cases.days import Floats, key
from surveillance.cases.doses import sound
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import Amounts, Exposures
from surveillance.cases.timeline import NO_WINDOW, window_timeline
from surveillance.errors import InputError
from surveillance.protocol.windows import Exposure

# Of amounts in units of `per`. Beyond these, a relative incidence per unit overflows or reads 1.00.
_SMALLEST, _LARGEST = 1e-2, 1e4


def with_amounts(doses: Exposures, exposure: Exposure, steps: ArraySteps) -> Amounts:
    """Give each dose the highest strength, or the mean measurement, of its day's records."""
    assert exposure.amount
    rows = sound(steps.exposure_records(exposure.codes), steps.uncounted)
    amount, keys = steps.records.amounts[exposure.amount][rows.code], key(rows.person, rows.start)
    _refuse_awkward_units(exposure, amount)
    first = np.flatnonzero(starts_run(keys))
    if len(first) < len(rows):
        known = np.add.reduceat(~np.isnan(amount) * 1, first)
        with np.errstate(invalid="ignore"):
            mean = np.add.reduceat(np.nan_to_num(amount), first) / known
        amount = mean if exposure.measurement else np.fmax.reduceat(amount, first)
    amount = amount[np.searchsorted(keys[first], key(doses.person, doses.start))]
    steps.count(np.isnan(amount), "exposures_without_amount")
    return Amounts(doses.person, doses.start, doses.end, doses.dose, amount, until=doses.until)


def by_amount(segments: Segments, exposure: Exposure, rows: Exposures) -> Segments:
    """Cut segments by amount, without days of unknown amount. A strength is 0 outside windows."""
    assert isinstance(rows, Amounts)
    windows, estimated = exposure.windows, exposure.estimated_windows
    amounts, step = np.unique(rows.amount / exposure.per, return_inverse=True)  # NaN comes last
    column = np.array([-1 if each.control else estimated.index(each) for each in windows])
    level = np.where(column < 0, 0, 1 + step[:, None] * len(estimated) + column)
    basis = np.vstack([np.zeros(len(estimated)), np.kron(amounts[:, None], np.eye(len(estimated)))])

    segments, won = segments.cut_by_timeline(window_timeline(rows, windows))
    level = np.append(level, 0)[won]  # NO_WINDOW is -1, and so picks the appended reference level
    known = ~np.isnan(basis.sum(axis=1))[level]
    if exposure.measurement:
        known &= won != NO_WINDOW
    factor = Factor("exposure", tuple(map(exposure.estimate_name, estimated)), np.nan_to_num(basis))
    return segments.keep(known).with_factor(factor, level[known])


def _refuse_awkward_units(exposure: Exposure, amount: Floats) -> None:
    known = amount[~np.isnan(amount)]
    spread = np.ptp(known if exposure.measurement else np.append(known, 0)) if len(known) else 0
    if spread and not _SMALLEST <= spread / exposure.per <= _LARGEST:
        raise InputError(
            f"the amounts of exposure {exposure.name!r} are on a scale far from per = "
            f"{exposure.per:g}; set per = {10.0 ** np.floor(np.log10(spread) - 0.5):g}"
        )
