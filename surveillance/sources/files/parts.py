"""Map a data model's tables to ours in memory, as `sql/layouts.py` does in a database."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.cases.days import MISSING
from surveillance.settings.layouts import Table
from surveillance.sources.dates import DateReader
from surveillance.sources.layouts import column_choices, in_any_case, left_out_words, merged_names
from surveillance.sources.tables import RawTable, attribute_column, match_columns
from surveillance.sources.values import as_ids
from surveillance.tabular.columns import MISSING_MARKS, as_text, need_column
from surveillance.tabular.sheets import Sheet


def part_of(
    sheet: Sheet, table: Table, ours: str, given: Mapping[str, str], is_alone: bool
) -> RawTable:
    choices = column_choices(table, ours, sheet.header, given, is_alone)
    renamed = {name: columns[0] for name, columns in choices.items()}
    raw = RawTable.of_sheet(sheet, match_columns(ours, sheet.header, renamed, sheet.origin))
    columns = dict(raw.columns)
    for name, (first, *others) in choices.items():
        if others:
            places = (need_column(each, sheet.header, sheet.origin) for each in (first, *others))
            columns[name] = reduce(_filled_or, (_text(sheet.columns[at]) for at in places))
    if not (table.only or table.unless):
        return replace(raw, columns=columns)
    kept = np.ones(len(raw), bool)
    for wanted, rules in ((True, table.only), (False, table.unless)):
        for name, values in rules.items():
            text = as_text(columns[attribute_column(name, columns, sheet.origin)])
            kept &= np.asarray(pc.is_in(text, pa.array(in_any_case(values)))) == wanted
    rows = np.flatnonzero(kept)
    return replace(
        raw,
        columns={name: column.take(rows) for name, column in columns.items()},
        row_number=lambda _, position: sheet.row_number(int(rows[position])),
        left_out=(left_out_words(table, len(kept) - len(rows)),) if not kept.all() else (),
    )


def _text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        column = pc.local_timestamp(column).cast(pa.date32(), safe=False)
    return as_text(column)


def _filled_or(first: pa.Array, second: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(first, pa.array(sorted(MISSING_MARKS))), second, first)


def stacked(parts: Sequence[RawTable]) -> RawTable:
    if len(parts) == 1:
        return parts[0]

    def text(part: RawTable, name: str | None) -> pa.Array:
        if name == "person_id":
            return part.parse(name, as_ids)  # while its type still shows any rounding
        return _text(part.columns[name]) if name else pa.nulls(len(part), pa.string())

    columns = {
        name: pa.concat_arrays([text(part, its) for part, its in zip(parts, names, strict=True)])
        for name, names in merged_names([part.columns for part in parts]).items()
    }
    return RawTable(
        " and ".join(part.origin for part in parts),
        columns,
        headings={name: heading for part in parts[::-1] for name, heading in part.headings.items()},
        form="; ".join(dict.fromkeys(part.form for part in parts)),
        parts=tuple(parts),
        left_out=tuple(words for part in parts for words in part.left_out),
    )


def with_deaths(persons: RawTable, deaths: RawTable, date_format: str | None) -> RawTable:
    """Add each person's earliest date of death."""
    named = [(persons, "birth_date"), (deaths, "death_date")]
    dates = DateReader(date_format, lambda: [(t.origin, t.columns[name]) for t, name in named])
    days = deaths.parse("death_date", dates.days)
    order = np.argsort(days)
    order = order[days[order] != MISSING]
    dead = deaths.parse("person_id", as_ids).take(order)
    first = pc.index_in(persons.parse("person_id", as_ids), dead)
    died = pa.array(days[order].astype(np.int32), pa.date32()).take(first)
    origin = f"{deaths.origin} (deaths)"
    form = f"{persons.form}; with {origin}"
    return replace(persons, columns={**persons.columns, "death_date": died}, form=form)
