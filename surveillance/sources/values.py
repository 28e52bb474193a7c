"""Columns of any type as identifiers, labels and numbers."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.cases.days import Ints
from surveillance.protocol.limits import MAX_DAYS, MAX_DOSE
from surveillance.tabular.columns import MISSING_MARKS, are_digits, as_text

_ROUNDED = "is an identifier that was rounded, like 1.23E+15; export identifiers again as text"


class BadValue(Exception):
    """A value that cannot be read. It may be anything about a person, so it is never shown."""

    def __init__(self, problem: str, position: int = 0) -> None:
        super().__init__(problem)
        self.position = position


def each_distinct(text: pa.Array, read: Callable[[str], Any], dtype: Any = np.int64) -> Any:
    """Apply `read` to every value, calling it once for each distinct one."""
    encoded = text.dictionary_encode()
    indices, results = encoded.indices.to_numpy(), []
    for number, value in enumerate(encoded.dictionary.to_pylist()):
        try:
            results.append(read(value))
        except BadValue as bad:
            raise BadValue(str(bad), int(np.argmax(indices == number))) from None
    return np.array(results, dtype)[indices]


def each_text(column: pa.Array, read: Callable[[str], int]) -> Ints:
    """Apply `each_distinct` to a column as text, with a shortcut for an empty column."""
    is_text = pa.types.is_string(column.type)
    if is_text and not pc.max(pc.binary_length(column)).as_py():
        return np.full(len(column), read(""))
    return each_distinct(as_text(column), read)


def as_ids(column: pa.Array) -> pa.Array:
    """Return identifiers as text, with `12.0` and R's `1e+05` as the integers they were."""
    if pa.types.is_float32(column.type) and (pc.max(column).as_py() or 0) > 2**24:
        raise BadValue(_ROUNDED, pc.index(pc.greater(column, 2**24), True).as_py())
    if are_digits(column):
        return column
    text = as_text(column)
    text = pc.if_else(pc.is_in(text, pa.array(sorted(MISSING_MARKS))), "", text)
    if pc.all(pc.ascii_is_alnum(text)).as_py() is not False:
        return text
    if (at := pc.index(pc.match_substring_regex(text, "^#[A-Z/0]+[!?]$"), True).as_py()) >= 0:
        raise BadValue("is a spreadsheet's error, not an identifier; correct it", at)
    text = pc.if_else(pc.utf8_is_decimal(text), pc.utf8_normalize(text, "NFKC"), text)
    text = pc.replace_substring_regex(text, r"^(-?\d+)[.,]0{1,2}$", r"\1")
    if pc.any(pc.match_substring_regex(text, r"^\d([.,]\d+)?[eE]\+\d+$")).as_py():
        return pa.array(each_distinct(text, _without_exponent, object), pa.string())
    return text


def _without_exponent(text: str) -> str:
    if not (match := re.fullmatch(r"\d(?:[.,](\d+))?([eE])\+(\d+)", text)):
        return text
    decimals, exponent = len(match[1] or ""), int(match[3])
    # Excel, which writes E, drops digits; R, which writes e, drops only zeros.
    if exponent > 14 or (match[2] == "E" and decimals < exponent):
        raise BadValue(_ROUNDED)
    return str(int(Decimal(text.replace(",", "."))))


def as_labels(column: pa.Array) -> Any:
    return each_distinct(as_text(column), lambda text: "" if text in MISSING_MARKS else text, str)


def whole_number(text: str) -> int | None:
    """Parse a whole number. `1.000` and `1,000` are ambiguous, and give None."""
    if re.fullmatch(r"[-+]?\d{1,15}([.,]\d{3})+", text):
        return None
    if not re.fullmatch(r"[-+]?\d{1,15}([.,]\d*)?([eE][-+]?\d\d?)?", text):
        return None
    number = Decimal(text.replace(",", "."))
    return int(number) if number == int(number) else None


def as_doses(column: pa.Array) -> Ints:
    return each_text(column, _dose)


def _dose(text: str) -> int:
    number = 0 if text in MISSING_MARKS else whole_number(text)
    if number is None or not 0 <= number <= MAX_DOSE:
        raise BadValue(
            "is not a dose number (1, 2, 3 and so on); if the column holds amounts, "
            'leave it out with dose = "" in [source.columns.exposures]'
        )
    return number


def as_amount(text: str) -> float:
    """Parse an amount; NaN for an empty value."""
    if text in MISSING_MARKS:
        return math.nan
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise BadValue("may have a decimal comma or a thousands separator; write it with neither")
    if not re.fullmatch(r"[-+]?(\d{1,15}([.,]\d*)?|\.\d+)([eE][-+]?\d\d?)?", text):
        raise BadValue("is not a number; write it without a unit, or leave it empty")
    return float(text.replace(",", "."))


def as_supplies(column: pa.Array) -> Ints:
    """Parse days of supply, with 0 for an empty value. Part of a day counts as a day."""
    return each_text(column, _supply)


def _supply(text: str) -> int:
    days = 0 if text in MISSING_MARKS else whole_number(text)
    if days is None and re.fullmatch(r"-?\d{1,9}(\.\d+|,\d\d?)", text):
        number = float(text.replace(",", "."))
        days = math.ceil(number) if number >= 0 else -1
    if days is None:
        raise BadValue(
            "is not a number of days; correct it, or leave the column out with "
            'days_supply = "" in [source.columns.exposures]'
        )
    return max(-1, min(days, MAX_DAYS))
