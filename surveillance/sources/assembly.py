"""Turn raw tables into `Records`: values are parsed, and identifiers become row numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from surveillance.cases.days import MISSING, Floats, Ints
from surveillance.cases.records import (
    CodeBook,
    EventRecords,
    ExposureRecords,
    Periods,
    Persons,
    Records,
    Request,
)
from surveillance.errors import InputError
from surveillance.protocol.codes import columns_of
from surveillance.sources.births import born_by_first_record, read_births, with_birth_times
from surveillance.sources.dates import DateReader
from surveillance.sources.person_numbers import PersonNumbers, number_among
from surveillance.sources.tables import RawTable, attribute_column, readable
from surveillance.sources.values import (
    BadValue,
    as_amount,
    as_doses,
    as_labels,
    as_supplies,
)
from surveillance.tabular.columns import as_text, plain_name


class FurtherColumns(NamedTuple):
    """The columns that a request reads beyond each table's own."""

    persons: tuple[str, ...] = ()
    exposures: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    observation_periods: tuple[str, ...] = ()
    amounts: tuple[tuple[str, tuple[str, ...]], ...] = ()  # as in `Request`; among `exposures` too

    @classmethod
    def of(cls, request: Request) -> "FurtherColumns":
        exposures = (*columns_of(request.exposure), *(column for column, _ in request.amounts))
        exposures, events = tuple(dict.fromkeys(exposures)), columns_of(request.events)
        return cls(request.attributes, exposures, events, amounts=request.amounts)


def assemble(
    tables: Mapping[str, RawTable],
    people: pa.Array,
    read_ids: Callable[[pa.Array], pa.Array],
    dates: DateReader,
    wanted: FurtherColumns,
) -> Records:
    """Build the records in which person i is `people[i]`. Rows of anyone else are left out."""
    return (
        parse_tables(tables, number_among(tables, people, read_ids), dates, wanted).widened().sort()
    )


def parse_tables(
    tables: Mapping[str, RawTable],
    numbers: PersonNumbers,
    dates: DateReader,
    wanted: FurtherColumns,
) -> Records:
    """Return records that are yet to be widened and sorted."""
    person = numbers.by_table
    periods, exposures, events = (tables[n] for n in ("observation_periods", "exposures", "events"))
    exposure_code, exposure_codes = coded_rows(exposures, wanted.exposures)
    event_code, event_codes = coded_rows(events, wanted.events)
    holder = np.where(person["persons"] == numbers.nobody, -1, person["persons"])
    observed = Periods(
        person["observation_periods"],
        periods.parse_each("start_date", dates.days),
        periods.parse_each("end_date", dates.days),
    ).take(person["observation_periods"] >= 0)
    persons = _persons(tables["persons"], holder, numbers.people, dates, wanted.persons)
    amounts = _amounts(exposures, exposure_code, exposure_codes, wanted)
    is_amount = "dose" in map(plain_name, amounts)
    return Records(
        born_by_first_record(persons, observed),
        observed,
        ExposureRecords(
            person["exposures"],
            exposure_code,
            exposures.parse_each("start_date", dates.days),
            exposures.parse_each("end_date", dates.days),
            np.zeros(len(exposures), np.int64)
            if is_amount
            else exposures.parse_each("dose", as_doses),
            exposures.parse_each("days_supply", as_supplies),
        ).take(person["exposures"] >= 0),
        EventRecords(
            person["events"], event_code, events.parse_each("event_date", dates.days)
        ).take(person["events"] >= 0),
        exposure_codes,
        event_codes,
        amounts=amounts,
        events_are_counts=events.holds_counts,
        doubts=(
            *(doubt for table in tables.values() for doubt in table.doubts),
            *_vague_deaths(tables["persons"], dates),
        ),
    )


def _vague_deaths(persons: RawTable, dates: DateReader) -> list[tuple[str | int, ...]]:
    if "death_date" not in persons.columns:
        return []
    count = int(np.count_nonzero(persons.parse_each("death_date", dates.birth_precision)))
    words = " lack their day, and are put on the last day of their month or year"
    return [("of the deaths that were read, ", count, words)] if count else []


def _amounts(
    table: RawTable, entry: Ints, book: CodeBook, wanted: FurtherColumns
) -> dict[str, Floats]:
    """Parse the amounts of each code book entry. Rows of other codes may hold anything."""
    amounts = {name: np.full(len(book.codes), np.nan) for name, _ in wanted.amounts}
    for name, values in amounts.items():
        is_read = book.matching(c for each, codes in wanted.amounts if each == name for c in codes)
        for at, text in enumerate(book.columns[name]):
            try:
                values[at] = as_amount(text)
            except BadValue as bad:
                if is_read[at]:
                    column = attribute_column(name, table.columns, table.origin)
                    place = table.place(column, int(np.argmax(entry == at)))
                    raise InputError(f"{place}: the value {bad}") from None
    return amounts


def coded_rows(table: RawTable, where: Sequence[str] = ()) -> tuple[Ints, CodeBook]:
    """Return each row's entry in a code book that includes the columns in `where`, and the book."""
    names = ["code", *(attribute_column(name, table.columns, table.origin) for name in where)]
    columns = [_labels(table, name) for name in names]
    entry = columns[0].indices.to_numpy()
    if not where:
        return entry, CodeBook(tuple(columns[0].dictionary.to_pylist()))
    for column in columns[1:]:
        pairs = entry.astype(np.int64) * len(column.dictionary) + column.indices.to_numpy()
        _, example, entry = np.unique(pairs, return_index=True, return_inverse=True)
    codes, *values = (tuple(column.take(example).to_pylist()) for column in columns)
    return entry, CodeBook(codes, columns=dict(zip(where, values, strict=True)))


def _labels(table: RawTable, column: str) -> pa.DictionaryArray:
    texts, places = table.parse_distinct(column, as_text)
    encoded = texts.dictionary_encode()
    if places is None:
        return encoded
    if len(encoded.dictionary) < len(texts):  # some differed only by spaces
        places = encoded.indices.to_numpy()[places]
    return pa.DictionaryArray.from_arrays(places, encoded.dictionary, safe=False)


def _persons(
    table: RawTable, person: Ints, count: int, dates: DateReader, attributes: Sequence[str]
) -> Persons:
    known, is_wanted = np.zeros(count, bool), person >= 0
    rows = slice(None) if is_wanted.all() else np.flatnonzero(is_wanted)
    person = person[rows]
    known[person] = True
    is_in_place = len(person) == count and bool((person[1:] > person[:-1]).all())

    def by_person(column: str, values: Any, empty: Any) -> Any:
        values = values[rows]
        if is_in_place:
            return values
        result = np.full(count, empty, values.dtype)
        result[person[::-1]] = values[::-1]
        if (differs := result[person] != values).any():
            row = int(np.flatnonzero(is_wanted)[differs.argmax()])
            raise InputError(
                f"{table.place(column, row)}: another row of the same person has a different "
                "value; keep one row for each person"
            )
        return result

    def attribute(name: str) -> Any:
        column = attribute_column(name, table.columns, table.origin)
        return by_person(column, table.parse_each(column, as_labels), "")

    birth, within = with_birth_times(table, *read_births(table, dates), dates)
    return Persons(
        known,
        by_person("birth_date", birth, MISSING),
        by_person("death_date", table.parse_each("death_date", dates.days), MISSING),
        {name: attribute(name) for name in readable(attributes, table.columns)},
        by_person("birth_date", within, 0),
    )
