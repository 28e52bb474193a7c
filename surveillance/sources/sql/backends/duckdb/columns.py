"""Map DuckDB's many types to three: whole numbers, dates and text. Also its quoting."""

import re
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from surveillance.tabular.columns import MISSING_MARKS

Column = sa.ColumnElement[Any]

_WHOLE = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER")
# DuckDB's trim of several characters is much slower than this pattern.
_PADDING = r"^[ \t\r\n\xa0]+|[ \t\r\n\xa0]+$"
ROUNDED_IDENTIFIER = "an identifier was rounded, like 1.23E+15; export identifiers again as text"


def cleaned(stored: Column, type_name: str, in_a_folder: bool) -> tuple[Column, str]:
    """Return the column as it is read, and its kind."""
    if type_name in _WHOLE:
        return stored, "bigint"
    if type_name.startswith(("DATE", "TIMESTAMP")):
        return sa.cast(stored, sa.Date), "date"
    text: Column = sa.cast(stored, sa.String)
    if type_name.startswith(("DECIMAL", "DOUBLE", "FLOAT")):
        return sa.func.regexp_replace(text, r"^nan$|\.0+$", "", type_=sa.String), "text"
    if in_a_folder:
        return sa.func.regexp_replace(text, _PADDING, "", "g", type_=sa.String), "text"
    return text.collate("C"), "text"  # as the column's own may ignore case


def file_identifier(text: Column) -> Column:
    """Clean identifiers as `values.as_ids` does, since files hold `12.0`, `1e+05` and `NA`."""
    func = sa.func
    whole = sa.cast(sa.cast(func.replace(text, ",", "."), sa.Double), sa.BigInteger)
    untidy = sa.case(
        (
            func.regexp_full_match(text, r"\d([.,]\d+)?e\+(0\d|1[0-4])"),
            sa.cast(whole, sa.String),
        ),
        (func.regexp_full_match(text, r"\d([.,]\d+)?[eE]\+\d+"), func.error(ROUNDED_IDENTIFIER)),
        (text.in_(sorted(MISSING_MARKS)), sa.null()),
        else_=func.regexp_replace(text, r"^(-?\d+)[.,]0{1,2}$", r"\1"),
    )
    return sa.case((func.regexp_full_match(text, r"[\w-]*\d[\w-]*"), text), else_=untidy)


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def listed(files: list[Path]) -> str:
    # DuckDB takes each path as a pattern.
    exact = (re.sub(r"[*?\[]", r"[\g<0>]", str(file)) for file in files)
    return f"[{', '.join(map(literal, exact))}]"
