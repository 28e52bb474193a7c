"""The rows of a one-table file, from which each of the four tables is drawn."""

import re
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from surveillance.cases.days import MISSING, Ints, to_day
from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_DAYS
from surveillance.settings.one_table import OneTable
from surveillance.sources import digit_runs
from surveillance.sources.dates import DIGITS_WITH_YEAR_LAST, DateReader
from surveillance.sources.tables import RawTable
from surveillance.sources.values import BadValue, as_ids, each_distinct, whole_number
from surveillance.tabular.columns import MISSING_MARKS, as_text

# Without a birth date, everyone is born so long ago that every human age lies in the past.
NOMINAL_BIRTH = date(1880, 1, 1)


class AgeRows:
    def __init__(self, raw: RawTable, layout: OneTable, date_format: str | None) -> None:
        self.raw, self._ids = raw, raw.parse(layout.person, as_ids)
        self.person: Ints = self._ids.dictionary_encode().indices.to_numpy().astype(np.int64)
        self.birth = np.full(len(raw), to_day(NOMINAL_BIRTH))
        if column := layout.birth_date:
            date_format = date_format or _proven_order(raw.columns[column])
            dates = DateReader(date_format, lambda: [(raw.origin, raw.columns[column])])
            self.birth = raw.parse(column, lambda values: dates.days(values, births=True))
            # Ages here are exact, so a year of birth would misplace the dates instead.
            if (partial := raw.parse(column, dates.birth_precision)).any():
                raise InputError(
                    f"{raw.place(column, int(partial.argmax()))}: the birth date is not whole; "
                    "complete it, or leave birth_date out of [source.one_table]"
                )

    def days(self, column: str) -> Ints:
        age = self.raw.parse(column, lambda values: each_distinct(as_text(values), _age))
        # Someone without a birth date keeps their rows, and is counted as left out for it.
        birth = np.where(self.birth == MISSING, to_day(NOMINAL_BIRTH), self.birth)
        return np.where(age == MISSING, MISSING, birth + age)

    def rows(self, rows: Ints, **values: Any) -> RawTable:
        """Return a table whose i-th row comes from the file's row `rows[i]`."""
        columns = {"person_id": self._ids.take(rows)}
        for name, column in values.items():
            if name.endswith("_date") and column.dtype.kind == "i":
                columns[name] = pa.array(column.astype(np.int32), pa.date32(), column == MISSING)
            else:
                columns[name] = pa.array(column)
        raw = self.raw
        return RawTable(
            raw.origin, columns, lambda name, n: raw.row_number(name, rows[n]), form=raw.form
        )

    def distinct(self, rows: Ints, **values: Any) -> RawTable:
        """Return a table without the repeats of a person's values on each of their rows."""
        keys = (np.unique(column, return_inverse=True)[1] for column in values.values())
        both = np.column_stack([self.person[rows], *keys])
        first = np.sort(np.unique(both, axis=0, return_index=True)[1])
        return self.rows(rows[first], **{name: column[first] for name, column in values.items()})


def _proven_order(column: pa.Array) -> str | None:
    """Detect ddmmyyyy or mmddyyyy, if every date is such a number and only one order fits."""
    texts = {text.removesuffix(".0") for text in as_text(column).unique().to_pylist()}
    texts -= MISSING_MARKS
    if all(re.fullmatch(DIGITS_WITH_YEAR_LAST, text) for text in texts):
        orders = ("%d%m%Y", "%m%d%Y")
        with suppress(ValueError):
            (order,) = (o for o in orders if all(digit_runs.as_a_number(t, o) for t in texts))
            return order
    return None


def _age(text: str) -> int:
    if text in MISSING_MARKS:
        return MISSING
    age = whole_number(text)
    if age is None or abs(age) > MAX_DAYS:
        raise BadValue(
            f"is not an age in whole days up to {MAX_DAYS:,}; write it without a fraction or "
            "a thousands separator, or leave it empty for a dose that was not given"
        )
    return age
