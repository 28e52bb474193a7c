"""Birth dates that are only partly known, completed by the convention of the OMOP CDM.

A month alone means its first day. A year alone means the first day on record in that year, if
there is one, and otherwise 15 June.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.cases.births import WITHIN_A_MONTH, WITHIN_A_YEAR
from surveillance.cases.days import FOREVER, MISSING, Ints, month_of
from surveillance.cases.records import Periods, Persons
from surveillance.sources.dates import DateReader
from surveillance.sources.tables import RawTable
from surveillance.tabular.columns import as_text, find_column


def read_births(table: RawTable, dates: DateReader) -> tuple[Ints, Ints]:
    """Return each row's birth date, and the days within which it is known."""
    days = table.parse_each("birth_date", dates.birth_days)
    return days, table.parse_each("birth_date", dates.birth_precision)


def with_birth_times(
    table: RawTable, days: Ints, within: Ints, dates: DateReader
) -> tuple[Ints, Ints]:
    """Complete birth dates from OMOP's `birth_datetime`, unless it contradicts the known parts."""
    wanting = (within > 0) | (days == MISSING)
    if not wanting.any() or not (name := birth_time_column(list(table.columns), table.origin)):
        return days, within

    def read(column: pa.Array) -> Ints:
        if not pa.types.is_temporal(column.type):
            column = as_text(column)
        return dates.days(pc.if_else(wanting, column, None), births=True)

    exact = table.parse(name, read)
    months = np.where(within == WITHIN_A_MONTH, 1, 12)
    agrees = (month_of(exact) // months == month_of(days) // months) | (days == MISSING)
    used = wanting & (exact != MISSING) & agrees
    return np.where(used, exact, days), np.where(used, 0, within)


def birth_time_column(names: list[str], origin: str) -> str | None:
    place = find_column("birth_datetime", names, origin)
    return None if place is None else names[place]


def born_by_first_record(persons: Persons, periods: Periods) -> Persons:
    """Move a birth known by year alone to the start of observation, if that is in the year."""
    by_year = persons.birth_within == WITHIN_A_YEAR
    if not by_year.any():
        return persons
    periods = periods.take(by_year[periods.person])
    year = month_of(persons.birth[periods.person]) // 12
    periods = periods.take(month_of(periods.start) // 12 == year)
    first = np.full(len(persons), FOREVER)
    np.minimum.at(first, periods.person, periods.start)
    return replace(persons, birth=np.where(first < FOREVER, first, persons.birth))
