"""Find a column by its name, and turn columns of any type into text."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.errors import InputError
from surveillance.protocol.suggestions import suggestion

if TYPE_CHECKING:
    import pandas as pd

MISSING_MARKS = frozenset(
    ("", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "\\N", "NaN", "nan", "NaT")
)
_LEAST_OF_LENGTH = np.array([0, 0, *(10**power for power in range(1, 18))])
_SPACES = " \t\r\n\u00a0"


def plain_name(written: object) -> str:
    """Normalise a name, so that `Person ID`, `PERSON_ID` and `personId` are one."""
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


def column_of(values: Sequence[Any]) -> pa.Array:
    """Convert Python values of mixed types to one column."""
    if set(map(type, values)) <= {str, type(None)}:
        return pa.array(values, pa.string())
    return pa.array([None if value is None else _written(value) for value in values], pa.string())


def _written(value: Any) -> str:
    if isinstance(value, datetime):
        return value.date().isoformat()
    if isinstance(value, float):
        if abs(value) > 2**53:
            return f"{value:E}"  # its last digits are gone, which `as_ids` refuses
        return str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return str(int(value))
    return value.hex() if isinstance(value, bytes) else str(value)


def decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def as_text(column: pa.Array) -> pa.Array:
    """Convert a column to trimmed text, with "" for an empty value."""
    column = decoded(column)
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        column = column_of([None if value != value else value for value in column.to_pylist()])
    try:
        text = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = column_of(column.to_pylist())
    return pc.utf8_trim(text.fill_null(""), _SPACES)


def are_digits(column: pa.Array) -> bool:
    """Whether it is text, and every value is one or more of 0 to 9."""
    if not pa.types.is_string(column.type) or column.null_count:
        return False
    return bool(pc.all(pc.ascii_is_decimal(column)).as_py())


def as_numbers(column: pa.Array) -> np.ndarray | None:
    """Return its integers, if each value is one from 0 up, written as such. 007 is not."""
    if pa.types.is_signed_integer(column.type) and len(column) and not column.null_count:
        numbers = column.to_numpy()
        return numbers if numbers.min() >= 0 else None
    if not (are_digits(column[:1]) and are_digits(column)):
        return None
    lengths = pc.binary_length(column).to_numpy()
    if lengths.max() > len(_LEAST_OF_LENGTH) - 1:
        return None
    numbers = column.cast(pa.int64()).to_numpy()
    return numbers if (numbers >= _LEAST_OF_LENGTH[lengths]).all() else None


def arrow_column(values: "pd.Series") -> pa.Array:
    # Arrow would move Python timestamps of several zones into one, and so change their dates.
    if values.dtype != object:
        try:
            # As a table, since `pa.array` may have been told that there is no pandas.
            column = pa.Table.from_pandas(values.to_frame("values"), preserve_index=False)[0]
        except (pa.ArrowException, OverflowError):
            pass
        else:
            column = column.combine_chunks()
            return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column
    return column_of(values.astype(object).where(values.notna(), None).tolist())
