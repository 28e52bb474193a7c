"""The layout of R's SCCS package and Stata: a row for each event, with ages in days."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from surveillance.cases.days import MISSING, Ints, to_day
from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_DAYS
from surveillance.settings.source import OneTable, SourceSettings
from surveillance.sources.dates import DateReader
from surveillance.sources.tables import RawTable
from surveillance.sources.values import BadValue, as_doses, as_ids, each_distinct, whole_number
from surveillance.tabular.columns import MISSING_MARKS, as_text, need_column
from surveillance.tabular.forms import read_sheet

# Without a birth date, everyone is born so long ago that every human age lies in the past.
NOMINAL_BIRTH = date(1880, 1, 1)


def read_one_table(path: Path, settings: SourceSettings) -> dict[str, RawTable]:
    layout = settings.one_table
    assert layout
    named = _named_columns(layout)
    sheet = read_sheet(path, named, settings.encoding)
    places = {name: need_column(name, sheet.header, sheet.origin) for name in named}
    others = {name: n for n, name in enumerate(sheet.header) if name and n not in places.values()}
    table = _Table(RawTable.of_sheet(sheet, {**others, **places}), layout, settings.date_format)
    everyone = np.arange(len(table.raw))

    start, end, event = (table.days(name) for name in (layout.start, layout.end, layout.event))
    start = np.where(start == MISSING, MISSING, start + layout.start_excluded)
    if (open_ended := (end == MISSING) & (start != MISSING)).any():
        raise InputError(
            f"{table.raw.place(layout.end, int(open_ended.argmax()))}: the age at the end of "
            "observation is empty; fill it in"
        )
    persons = table.rows(everyone, birth_date=table.birth)
    attributes = {name: table.raw.columns[name] for name in others if name != "death_date"}
    with_event = np.flatnonzero(event != MISSING)
    return {
        "persons": replace(persons, columns={**attributes, **persons.columns}),
        "observation_periods": table.distinct(everyone, start_date=start, end_date=end),
        "exposures": _exposures(table, layout),
        "events": table.distinct(
            with_event, code=np.full(len(with_event), layout.event), event_date=event[with_event]
        ),
    }


def _named_columns(layout: OneTable) -> list[str]:
    names = [layout.person, layout.start, layout.end, layout.event, layout.birth_date]
    for doses in layout.exposures.values():
        names += [*doses.start, *doses.end, doses.dose]
    return [name for name in dict.fromkeys(names) if name]


class _Table:
    def __init__(self, raw: RawTable, layout: OneTable, date_format: str | None) -> None:
        self.raw, self._ids = raw, raw.parse(layout.person, as_ids)
        self.birth = np.full(len(raw), to_day(NOMINAL_BIRTH))
        if column := layout.birth_date:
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
        """A table whose i-th row comes from the file's row `rows[i]`."""
        columns = {"person_id": self._ids.take(rows)}
        for name, column in values.items():
            if name.endswith("_date"):
                columns[name] = pa.array(column.astype(np.int32), pa.date32(), column == MISSING)
            else:
                columns[name] = pa.array(column)
        raw = self.raw
        return RawTable(
            raw.origin, columns, lambda name, n: raw.row_number(name, rows[n]), form=raw.form
        )

    def distinct(self, rows: Ints, **values: Any) -> RawTable:
        """The layout repeats a person's values on each of their rows; those are one record."""
        person = self._ids.dictionary_encode().indices.to_numpy()[rows]
        keys = [person, *(np.unique(column, return_inverse=True)[1] for column in values.values())]
        first = np.sort(np.unique(np.column_stack(keys), axis=0, return_index=True)[1])
        return self.rows(rows[first], **{name: column[first] for name, column in values.items()})


def _exposures(table: _Table, layout: OneTable) -> RawTable:
    count = len(table.raw)
    parts: list[Mapping[str, Any]] = []
    for code, doses in layout.exposures.items():
        ends: Sequence[str | None] = doses.end or [None] * len(doses.start)
        for number, (start, end) in enumerate(zip(doses.start, ends, strict=True), 1):
            dose = np.full(count, number if len(doses.start) > 1 else 0)
            parts.append(
                {
                    "code": np.full(count, code),
                    "start_date": table.days(start),
                    "end_date": table.days(end) if end else np.full(count, MISSING),
                    "dose": table.raw.parse(doses.dose, as_doses) if doses.dose else dose,
                }
            )
    stacked = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    given = np.flatnonzero(stacked["start_date"] != MISSING)
    return table.distinct(given % max(count, 1), **{n: v[given] for n, v in stacked.items()})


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
