"""A file as a header and columns, and how its header and filler rows are found."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.errors import InputError
from surveillance.tabular.columns import are_digits, as_text, plain_name

HEADER_SEARCH_ROWS = 50


@dataclass(frozen=True)
class Sheet:
    origin: str
    form: str
    header: list[str]
    columns: list[pa.Array]
    row_number: Callable[[int], int]  # as an editor or spreadsheet shows it


def find_header(rows: Sequence[Sequence[Any]], names: set[str]) -> tuple[int, int]:
    """Return the most `names` in any of the first rows, and the first row that has as many."""
    scores = [len(names & set(map(plain_name, row))) for row in rows[:HEADER_SEARCH_ROWS]]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def header_row(rows: Sequence[Sequence[Any]], names: set[str], origin: str) -> int:
    score, at = find_header(rows, names)
    if score:
        return at
    filled = [sum(cell not in (None, "") for cell in row) for row in rows[:HEADER_SEARCH_ROWS]]
    if not any(filled):
        raise InputError(f"{origin} is empty; it needs at least a header row")
    # The caller lists a header's names, so a row of data must not pass for one.
    at = next(n for n, count in enumerate(filled) if count >= min(2, max(filled)))
    if any(re.search(r"\d\d|^\d", str(cell)) for cell in rows[at]):
        raise InputError(
            f"{origin} has no header row with the expected column names; add one, "
            "or name your columns in the configuration"
        )
    return at


def without_filler(header: list[str], columns: list[pa.Array]) -> tuple[list[pa.Array], Any]:
    """Leave out empty rows, and the header where joining files has repeated it."""
    if are_digits(columns[0]) and not header[0].isdigit():
        return columns, range(len(columns[0]))  # every row has a number, so none is either
    empty = np.ones(len(columns[0]), bool)
    repeats = empty.copy()
    for name, column in zip(header, columns, strict=True):
        if empty.any() or repeats.any():
            text = pc.utf8_ltrim(as_text(column), "\ufeff")
            empty &= pc.equal(text, "").to_numpy(zero_copy_only=False)
            repeats &= pc.equal(text, name).to_numpy(zero_copy_only=False)
    kept = np.flatnonzero(~(empty | repeats))
    return (columns if len(kept) == len(empty) else [c.take(kept) for c in columns]), kept
