"""The four source tables: their columns, and their rows as read, before any value is parsed."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.errors import InputError, every_result
from surveillance.protocol.questions import AGE_IF_ANY
from surveillance.protocol.spec import suggestion
from surveillance.sources.date_parts import JOINT, part_names, parts_of
from surveillance.sources.values import BadValue
from surveillance.tabular.columns import as_text, decoded, find_column, need_column, plain_name
from surveillance.tabular.compact import distinct
from surveillance.tabular.sheets import Sheet

REQUIRED = {
    "persons": ("person_id", "birth_date"),
    "observation_periods": ("person_id", "start_date", "end_date"),
    "exposures": ("person_id", "code", "start_date"),
    "events": ("person_id", "code", "event_date"),
}
OPTIONAL = {
    "persons": ("death_date", "sex"),
    "observation_periods": (),
    "exposures": ("end_date", "days_supply", "dose"),
    "events": (),
}
# As an attribute to read, for a list of cases. No design can name it.
IDENTIFIER = "person_id\0"

Parsed = TypeVar("Parsed")


def date_columns(table: str) -> list[str]:
    return [name for name in REQUIRED[table] + OPTIONAL[table] if name.endswith("_date")]


def match_columns(
    table: str, header: Sequence[str], renamed: Mapping[str, str], origin: str
) -> dict[str, int]:
    """Return each column's place in the header, by our name. Further ones keep their own."""
    known = REQUIRED[table] + OPTIONAL[table]
    for name in renamed if table != "persons" else ():
        if name not in known:
            raise InputError(
                f"[source.columns.{table}] has an unknown key {name!r}; {suggestion(name, known)}"
            )
    places = {}

    def find(name: str) -> None:
        if renamed.get(name):
            places[name] = need_column(renamed[name], header, origin)
        elif table == "persons" and name not in renamed and (years := _years(name, header, origin)):
            places[name] = places[header[years[0]]] = years[0]
        elif name in REQUIRED[table]:
            remedy = f' Name yours in [source.columns.{table}], as {name} = "..."'
            places[name] = need_column(name, header, origin, remedy)
        elif name not in renamed and (place := find_column(name, header, origin)) is not None:
            places[name] = place

    every_result(partial(find, name) for name in dict.fromkeys((*known, *renamed)))
    for place, name in enumerate(header):
        if name and place not in places.values() and name not in renamed:
            places.setdefault(name, place)
    return places


def _years(column: str, header: Sequence[str], origin: str) -> list[int]:
    """Find a column of years that stands in for a missing birth_date or death_date."""
    if not column.endswith("_date") or find_column(column, header, origin) is not None:
        return []
    places = (find_column(name, header, origin) for name in part_names(column, "year"))
    return [place for place in places if place is not None]


def readable(attributes: Iterable[str], names: Iterable[str]) -> list[str]:
    """Return the attributes to read, given the columns of `persons`."""
    has_age = "age" in map(plain_name, names)
    return ["age" if a == AGE_IF_ANY else a for a in attributes if has_age or a != AGE_IF_ANY]


def attribute_column(attribute: str, names: Iterable[str], origin: str) -> str:
    """Return the column behind an attribute of `persons`, or behind a key of `where`."""
    if attribute == IDENTIFIER:
        return "person_id"
    header = [name for name in names if name != "person_id"]
    return header[need_column(attribute, header, origin)]


@dataclass(frozen=True)
class RawTable:
    origin: str  # the file or table, as a message names it
    columns: Mapping[str, pa.Array]
    # The row that a person would look up for a position in a column.
    row_number: Callable[[str, int], int | None] = lambda _, position: position + 1
    headings: Mapping[str, str] = field(default_factory=dict)  # as the source spells them
    form: str = ""  # how it was read
    doubts: tuple[tuple[str | int, ...], ...] = ()  # as in `Records`
    holds_counts: bool = False  # of events: each row is one of its own
    parts: tuple["RawTable", ...] = ()  # if it is several, one after the other
    left_out: tuple[str, ...] = ()  # the rows that its layout does not read, in words

    @classmethod
    def of_sheet(cls, sheet: Sheet, places: Mapping[str, int]) -> "RawTable":
        return cls(
            sheet.origin,
            {name: sheet.columns[place] for name, place in places.items()},
            lambda _, position: sheet.row_number(position),
            {name: sheet.header[place] for name, place in places.items()},
            sheet.form,
        )

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def place(self, column: str, position: int) -> str:
        for part in self.parts:
            if position < len(part):
                return part.place(column, position)
            position -= len(part)
        number = self.row_number(column, position)
        row = f", row {number}" if number else ""
        return f"{self.origin}{row}, column {self.headings.get(column, column)}"

    def parse(self, column: str, read: Callable[[pa.Array], Parsed]) -> Parsed:
        """Return `read` of a column. An absent column is read as an empty one."""
        values = self.columns.get(column)
        values = pa.nulls(len(self), pa.string()) if values is None else decoded(values)
        return self._read(column, read, values, lambda position: position)

    def parse_distinct(
        self, column: str, read: Callable[[pa.Array], Parsed]
    ) -> tuple[Parsed, np.ndarray | None]:
        """Return `read` of its distinct values, and each row's place among them.

        A column that is not compact is read row by row, and has None for the places.
        """
        values = self.columns.get(column)
        if values is None:
            values, places = pa.nulls(1, pa.string()), np.broadcast_to(np.int8(0), len(self))
        elif pa.types.is_dictionary(values.type) or pa.types.is_integer(values.type):
            values, places = distinct(values)
        else:
            return self.parse(column, read), None
        return self._read(column, read, values, lambda at: int(np.argmax(places == at))), places

    def parse_each(self, column: str, read: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
        """As `parse`, for a `read` that takes each value by itself. It is done once, and kept.

        Days and doses may come as 32-bit integers.
        """
        if (column, read) not in self._parsed:
            values, places = self.parse_distinct(column, read)
            if places is not None:
                values = values.astype(np.int32) if values.dtype == np.int64 else values
                is_constant = len(values) and (values == values[0]).all()
                values = np.broadcast_to(values[:1], len(self)) if is_constant else values[places]
            self._parsed[column, read] = values
        return self._parsed[column, read]

    @cached_property
    def _parsed(self) -> dict[tuple[str, object], np.ndarray]:
        return {}

    def _read(
        self,
        column: str,
        read: Callable[[pa.Array], Parsed],
        values: pa.Array,
        row_of: Callable[[int], int],
    ) -> Parsed:
        try:
            return read(values)
        except BadValue as bad:
            place = self.place(column, row_of(bad.position))
            raise InputError(f"{place}: the value {bad}") from None


def with_date_parts(persons: RawTable, date_format: str | None) -> RawTable:
    def text(column: str | None) -> pa.Array | str:
        return as_text(persons.columns[column]) if column else ""

    def values(column: str) -> list[str]:
        return as_text(persons.columns[column]).unique().to_pylist()

    joined = {
        name: pc.binary_join_element_wise(*map(text, parts), JOINT)
        for name, parts in parts_of(persons.headings, date_format, values).items()
    }
    # The columns of a DataFrame are converted only when they are asked for.
    return replace(persons, columns=ChainMap(joined, persons.columns))  # type: ignore[arg-type]
