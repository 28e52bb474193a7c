"""Pool cases with the same history into one stratum, which leaves the likelihood unchanged.

Among many cases, most have the same ages, or dates, at observation and exposure as some other.
"""

from dataclasses import replace

import numpy as np

from surveillance.cases.days import FOREVER, Ints
from surveillance.cases.frozen import scramble
from surveillance.cases.records import Periods
from surveillance.cases.runs import starts_run
from surveillance.cases.series import CaseSeries, Events, Exposures
from surveillance.protocol.design import Design

_CASES_WORTH_POOLING, _WITH_A_CALENDAR = 10_000, 200  # a calendar cuts each into many segments
_MOST_LEFT = 0.8


def pooled(series: CaseSeries, design: Design, by_date: bool = False) -> CaseSeries | None:
    """Return one case for each history, with the events of all who share it; None if few do.

    Only sums over events come out the same on it: not counts of cases, their dates or their gaps.
    `by_date` is for days that will be weighted by their date.
    """
    people = len(series.persons)
    # A spline's knots follow everyone's days, and an amount is no whole number.
    follows_cases = design.age_spline_df or design.season_spline_df or design.calendar_spline_df
    fewest = _WITH_A_CALENDAR if design.calendar else _CASES_WORTH_POOLING
    if people < fewest or design.kind != "sccs" or follows_cases:
        return None
    if any(exposure.amount for exposure in design.exposure):
        return None
    by_date |= bool(design.season or design.calendar or design.stratum_year_from)
    by_age = design.age_cuts_days or design.age_cuts_years or design.baseline_rates
    birth = series.persons.birth
    if by_date and not by_age and design.model == "standard":
        birth = np.zeros_like(birth)  # so that ages are dates
    digest = _digest(series, birth)
    if by_date or design.age_cuts_years:
        digest += scramble(birth)
    order = np.argsort(digest)
    is_first = starts_run(digest[order])
    if np.count_nonzero(is_first) > _MOST_LEFT * people:
        return None
    examples, pool = np.minimum.reduceat(order, np.flatnonzero(is_first)), np.empty_like(order)
    pool[order] = np.cumsum(is_first) - 1
    person = pool[series.events.person]
    day = series.events.day - birth[series.events.person] + birth[examples[person]]
    return replace(series.of_people(examples), events=Events(person, day).sorted_by(day))


def _digest(series: CaseSeries, birth: Ints) -> np.ndarray:
    """Hash each person's rows, in ages. Of a million histories, two agree with a chance of 3e-8."""
    digest = np.zeros(len(birth), np.uint64)
    tables: list[Periods | Exposures] = [series.periods, *series.exposures.values()]
    for number, rows in enumerate(tables, 1):
        born = birth[rows.person]
        kind = scramble((getattr(rows, "dose", 0 * born) << 8) + number)
        ages = ((rows.start - born) << 32) + (rows.end - born)
        if isinstance(rows, Exposures) and rows.until is not None:
            next_dose = np.where(rows.until + 1 < FOREVER, rows.until - born, FOREVER)
            kind = scramble(kind + next_dose.view(np.uint64))
        np.add.at(digest, rows.person, scramble(kind + ages.view(np.uint64)))
    return digest
