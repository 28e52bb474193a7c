"""The stored form of a cell table: compressed JSON with a format number.

Strata are pooled and ordered by their content, so the order says nothing about people, and the same
records give the same table from any source. Time groups lose their dated names.
"""

import json
import zlib
from typing import Any

import numpy as np
from scipy import sparse

from surveillance.cases.table import CellTable, Parameter
from surveillance.errors import StoreError

FORMAT = 1


def canonical(table: CellTable) -> CellTable:
    """The same likelihood in fixed order, with strata that have the same days pooled into one."""
    used = np.flatnonzero(np.bincount(table.days.indices, minlength=table.days.shape[1]))
    days = _summed(table.days, used)
    _, example, pool = np.unique(_row_digest(days), return_index=True, return_inverse=True)
    events = table.events
    pooled = (np.repeat(pool, np.diff(events.indptr)), np.searchsorted(used, events.indices))
    parameters = tuple(
        parameter if parameter.term == "exposure" else Parameter(parameter.term, str(position))
        for position, parameter in enumerate(table.parameters)
    )
    return CellTable(
        days[example],
        sparse.csr_array((events.data, pooled), shape=(len(example), len(used))),
        table.design[used],
        parameters,
    )


def _summed(matrix: sparse.csr_array, used: np.ndarray) -> sparse.csr_array:
    summed = sparse.csr_array(
        (matrix.data.copy(), np.searchsorted(used, matrix.indices), matrix.indptr.copy()),
        shape=(matrix.shape[0], len(used)),
    )
    summed.sum_duplicates()
    return summed


def scramble(values: np.ndarray) -> np.ndarray:
    """A fixed 64-bit mix of integers (the SplitMix64 finaliser)."""
    mixed = values.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def _row_digest(matrix: sparse.csr_array) -> np.ndarray:
    """Among 100,000 different rows, two share a digest with a chance of 3 in 10 billion."""
    entries = scramble(scramble(matrix.indices + 1) ^ matrix.data.view(np.uint64))
    return np.add.reduceat(entries, matrix.indptr[:-1])


def freeze(table: CellTable) -> bytes:
    content = {
        "format": FORMAT,
        "parameters": table.parameters,
        **{name: _listed(getattr(table, name)) for name in ("days", "events", "design")},
    }
    return zlib.compress(json.dumps(content, separators=(",", ":")).encode(), 1)


def _listed(matrix: sparse.csr_array) -> dict[str, Any]:
    whole = matrix.data.astype(np.int64)
    return {
        "columns": int(matrix.shape[1]),
        "entries_per_row": np.diff(matrix.indptr).tolist(),
        "column": matrix.indices.tolist(),
        "value": (whole if (whole == matrix.data).all() else matrix.data).tolist(),
    }


def thaw(frozen: bytes) -> CellTable:
    try:
        content = json.loads(zlib.decompress(frozen))
        if content["format"] != FORMAT:
            raise StoreError(
                f"a frozen look has format {content['format']}; upgrade sccs-surveillance"
            )
        return CellTable(
            _matrix(content["days"]),
            _matrix(content["events"]),
            _matrix(content["design"]),
            tuple(Parameter(*parameter) for parameter in content["parameters"]),
        )
    except (zlib.error, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"a frozen look is damaged ({error}); restore it from a backup") from None


def _matrix(listed: dict[str, Any]) -> sparse.csr_array:
    bounds = np.cumsum([0, *listed["entries_per_row"]])
    matrix = sparse.csr_array(
        (np.array(listed["value"], float), np.array(listed["column"], np.int64), bounds),
        shape=(len(bounds) - 1, listed["columns"]),
    )
    matrix.check_format(full_check=True)
    return matrix
