"""The four source tables: their columns, and their rows as read, before any value is parsed."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import pyarrow as pa

from surveillance.errors import InputError
from surveillance.protocol.spec import suggestion
from surveillance.sources.values import BadValue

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

Parsed = TypeVar("Parsed")


def date_columns(table: str) -> list[str]:
    return [name for name in REQUIRED[table] + OPTIONAL[table] if name.endswith("_date")]


def plain_name(written: object) -> str:
    """`Person ID`, `PERSON_ID` and `personId` are one name."""
    return re.sub(r"[\W_]+", "", str(written)).casefold()


def find_column(wanted: str, header: Sequence[str], origin: str) -> int | None:
    places = [n for n, name in enumerate(header) if name == wanted] or [
        n for n, name in enumerate(header) if plain_name(name) == plain_name(wanted)
    ]
    if len(places) > 1:
        raise InputError(f"{origin} has {len(places)} columns named {wanted}; keep one")
    return places[0] if places else None


def need_column(wanted: str, header: Sequence[str], origin: str, remedy: str = "") -> int:
    place = find_column(wanted, header, origin)
    if place is None:
        raise InputError(f"{origin} has no column {wanted!r}; {nearest(wanted, header)}{remedy}")
    return place


def nearest(wanted: str, names: Iterable[str]) -> str:
    text = suggestion(wanted, [name.lower() for name in names if name])
    return text if text.endswith("?") else f"{text}."


def match_columns(
    table: str, header: Sequence[str], renamed: Mapping[str, str], origin: str
) -> dict[str, int]:
    """The place in the header of each column, by our name. `persons` keeps its further ones."""
    known = REQUIRED[table] + OPTIONAL[table]
    for name in renamed if table != "persons" else ():
        if name not in known:
            raise InputError(
                f"[source.columns.{table}] has an unknown key {name!r}; {suggestion(name, known)}"
            )
    places = {}
    for name in dict.fromkeys((*known, *renamed)):
        if renamed.get(name):
            places[name] = need_column(renamed[name], header, origin)
        elif name in REQUIRED[table]:
            remedy = f' Name yours in [source.columns.{table}], as {name} = "..."'
            places[name] = need_column(name, header, origin, remedy)
        elif name not in renamed and (place := find_column(name, header, origin)) is not None:
            places[name] = place
    if table == "persons":
        for place, name in enumerate(header):
            if name and place not in places.values() and name not in renamed:
                places.setdefault(name, place)
    return places


def attribute_column(attribute: str, names: Iterable[str], origin: str) -> str:
    """The column of `persons` behind an attribute."""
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

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def place(self, column: str, position: int) -> str:
        number = self.row_number(column, position)
        row = f", row {number}" if number else ""
        return f"{self.origin}{row}, column {self.headings.get(column, column)}"

    def parse(self, column: str, read: Callable[[pa.Array], Parsed]) -> Parsed:
        """An absent column is read as an empty one."""
        values = self.columns.get(column)
        try:
            return read(pa.nulls(len(self), pa.string()) if values is None else values)
        except BadValue as bad:
            raise InputError(f"{self.place(column, bad.position)}: the value {bad}") from None
