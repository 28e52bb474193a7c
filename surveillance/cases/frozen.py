"""The stored form of a cell table: a line of JSON, then its arrays, compressed together.

Strata are pooled and ordered by their content, so the order says nothing about people, and the same
records give the same table from any source. Time groups lose their dated names. Format 1, which
is still read, is JSON alone.
"""

import io
import json
import zlib
from typing import Any

import numpy as np
from scipy import sparse

from surveillance.cases.table import CellTable, Parameter
from surveillance.errors import StoreError

FORMAT = 2
PARTS_OF_A_DAY = 64  # days in multiples of one part are stored as integers
_MATRICES = ("days", "events", "design")


def canonical(table: CellTable) -> CellTable:
    """Return a table with the same likelihood, in fixed order and with like strata pooled."""
    used = np.flatnonzero(np.bincount(table.days.indices, minlength=table.days.shape[1]))
    days = _summed(table.days, used)
    example, pool = alike_strata(days)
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


def alike_strata(days: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return one example of each distinct row, and each row's position among the examples."""
    return np.unique(_row_digest(days), return_index=True, return_inverse=True)[1:]


def _summed(matrix: sparse.csr_array, used: np.ndarray) -> sparse.csr_array:
    summed = sparse.csr_array(
        (matrix.data.copy(), np.searchsorted(used, matrix.indices), matrix.indptr.copy()),
        shape=(matrix.shape[0], len(used)),
    )
    summed.sum_duplicates()
    return summed


def scramble(values: np.ndarray) -> np.ndarray:
    """Hash integers to 64 bits (the SplitMix64 finaliser)."""
    mixed = values.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def _row_digest(matrix: sparse.csr_array) -> np.ndarray:
    """Hash each row. Among 100,000 different rows, two agree with a chance of 3 in 10 billion."""
    entries = scramble(scramble(matrix.indices + 1) ^ matrix.data.view(np.uint64))
    return np.add.reduceat(entries, matrix.indptr[:-1])


def freeze(table: CellTable) -> bytes:
    header: dict[str, Any] = {"format": FORMAT, "parameters": table.parameters}
    arrays = []
    for name in _MATRICES:
        matrix = getattr(table, name)
        scale, values = _scaled(matrix.data)
        parts = [_narrowest(np.diff(matrix.indptr)), _column_steps(matrix), values]
        layout = [[part.dtype.str, len(part)] for part in parts]
        header[name] = {"columns": int(matrix.shape[1]), "scale": scale, "arrays": layout}
        # All the first bytes, then all the second: the high ones are mostly alike.
        arrays += [part.view(np.uint8).reshape(-1, part.itemsize).T.tobytes() for part in parts]
    text = json.dumps(header, separators=(",", ":")).encode()
    return zlib.compress(b"".join([text, b"\n", *arrays]), 1)


def _scaled(values: np.ndarray) -> tuple[int, np.ndarray]:
    for scale in (1, PARTS_OF_A_DAY):
        whole = (values * scale).astype(np.int64)
        if (whole == values * scale).all():
            return scale, _narrowest(whole)
    return 1, values.astype("<f8")


def _column_steps(matrix: sparse.csr_array) -> np.ndarray:
    """Return the differences between consecutive entries' columns, the first taken from 0."""
    return _narrowest(np.diff(matrix.indices, prepend=0))


def _narrowest(whole: np.ndarray) -> np.ndarray:
    widest = max(int(whole.max(initial=0)), -int(whole.min(initial=0)))
    return whole.astype(np.min_scalar_type(-widest - 1).newbyteorder("<"))


def thaw(frozen: bytes) -> CellTable:
    try:
        text, _, arrays = zlib.decompress(frozen).partition(b"\n")
        header, stream = json.loads(text), io.BytesIO(arrays)
        if header["format"] not in (1, FORMAT):
            raise StoreError(
                f"a frozen look has format {header['format']}; upgrade sccs-surveillance"
            )
        days, events, design = (
            _matrix(header[name] if header["format"] == 1 else _listed(header[name], stream))
            for name in _MATRICES
        )
        parameters = tuple(Parameter(*parameter) for parameter in header["parameters"])
        return CellTable(days, events, design, parameters)
    except (zlib.error, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"a frozen look is damaged ({error}); restore it from a backup") from None


def _listed(described: dict[str, Any], stream: io.BytesIO) -> dict[str, Any]:
    """Read a matrix into the lists that format 1 uses."""

    def read(kind: np.dtype[Any], length: int) -> np.ndarray:
        planes = np.frombuffer(stream.read(length * kind.itemsize), np.uint8)
        return planes.reshape(kind.itemsize, length).T.copy().view(kind).ravel()

    entries, steps, values = (read(np.dtype(kind), size) for kind, size in described["arrays"])
    return {
        "columns": described["columns"],
        "entries_per_row": entries,
        "column": np.cumsum(steps, dtype=np.int64),
        "value": values / described["scale"],
    }


def _matrix(listed: dict[str, Any]) -> sparse.csr_array:
    bounds = np.append(0, np.cumsum(listed["entries_per_row"], dtype=np.int64))
    matrix = sparse.csr_array(
        (np.array(listed["value"], float), np.array(listed["column"], np.int64), bounds),
        shape=(len(bounds) - 1, listed["columns"]),
    )
    matrix.check_format(full_check=True)
    return matrix
