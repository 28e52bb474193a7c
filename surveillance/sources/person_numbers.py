"""Number the people of the source tables, so that no identifier goes further."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.cases.runs import starts_run
from surveillance.sources.tables import RawTable
from surveillance.sources.values import as_ids
from surveillance.tabular.columns import as_numbers

_MOST_SLOTS_PER_ROW = 4  # in a table of every integer from the lowest identifier to the highest


class PersonNumbers(NamedTuple):
    by_table: Mapping[str, np.ndarray]  # each row's person, or -1 for one who is not wanted
    people: int
    nobody: int = -1  # the number of the empty identifier, if any row has it


def number_everyone(tables: Mapping[str, RawTable]) -> PersonNumbers:
    """Number all identifiers in the order of `in_order`, as 32-bit integers."""
    ids, rows = zip(*map(_identifiers, tables.values()), strict=True)
    numbers = [as_numbers(each) if len(each) else np.zeros(0, np.int32) for each in ids]
    plain = [each for each in numbers if each is not None]
    if len(plain) == len(ids) and any(map(len, plain)):
        (places, people), nobody = _ranks(plain), -1
    else:
        texts = pa.chunked_array([each.cast(pa.string()) for each in ids])
        everyone = in_order(texts.unique())
        found = pc.index_in(texts, everyone).to_numpy()
        places = np.split(found, np.cumsum([len(each) for each in ids])[:-1])
        people, nobody = len(everyone), pc.index(everyone, "").as_py()
    by_row = (own if at is None else own[at] for own, at in zip(places, rows, strict=True))
    return PersonNumbers(dict(zip(tables, by_row, strict=True)), people, nobody)


def _identifiers(table: RawTable) -> tuple[pa.Array, np.ndarray | None]:
    ids = table.columns["person_id"]
    if pa.types.is_integer(ids.type) and not ids.null_count:
        return ids, None
    return table.parse_distinct("person_id", as_ids)


def _ranks(columns: list[np.ndarray]) -> tuple[list[np.ndarray], int]:
    """Return each integer's place among the distinct ones of all columns, and their count."""
    filled = [each for each in columns if len(each)]
    low, high = min(int(each.min()) for each in filled), max(int(each.max()) for each in filled)
    if high - low > _MOST_SLOTS_PER_ROW * sum(map(len, filled)):
        known = pa.chunked_array(filled, pa.int64()).unique().sort()
        places = [pc.index_in(pa.array(each, pa.int64()), known).to_numpy() for each in columns]
        return places, len(known)
    occurs = np.zeros(high - low + 1, bool)
    for each in filled:
        occurs[each - low] = True
        if occurs.all():  # as when people are numbered in sequence
            places = [each - low if low and len(each) else each for each in columns]
            return [each.astype(np.int32, copy=False) for each in places], len(occurs)
    rank = np.cumsum(occurs, dtype=np.int32) - 1
    return [rank[each - low] if len(each) else each for each in columns], int(rank[-1]) + 1


def number_among(
    tables: Mapping[str, RawTable], people: pa.Array, read_ids: Callable[[pa.Array], pa.Array]
) -> PersonNumbers:
    """Give each row the place of its identifier in `people`."""
    ids = [table.parse("person_id", read_ids) for table in tables.values()]
    places = np.split(_places(pa.concat_arrays(ids), people), np.cumsum([len(i) for i in ids])[:-1])
    nobody = pc.index(people, "").as_py()
    return PersonNumbers(dict(zip(tables, places, strict=True)), len(people), nobody)


def in_order(ids: pa.Array) -> pa.Array:
    """Return the distinct identifiers, in an order that no row order changes; integers rise."""
    if (numbers := as_numbers(ids)) is not None:
        numbers = np.sort(numbers, kind="stable")  # quick on tables that are each in order
        return pa.array(numbers[starts_run(numbers)]).cast(pa.string())
    ids = ids.unique()
    keys = pa.table({"length": pc.binary_length(ids), "id": ids})
    return ids.take(pc.sort_indices(keys, [("length", "ascending"), ("id", "ascending")]))


def _places(ids: pa.Array, people: pa.Array) -> np.ndarray:
    """-1 for anyone else. Integers are quicker to hash than their texts."""
    known = as_numbers(people)
    if known is not None and (numbers := as_numbers(ids)) is not None:
        ids, people = pa.array(numbers), pa.array(known)
    return pc.index_in(ids, people).fill_null(-1).to_numpy()
