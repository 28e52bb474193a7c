"""MariaDB and MySQL, which by default ignore letter case, allow 0000-00-00 and never time out."""

import math
import re
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

Column = sa.ColumnElement[Any]

# The protocol's codes for types, which all drivers pass on. A BIGINT may be unsigned.
_KINDS = {
    **dict.fromkeys((1, 2, 3, 9, 13), "bigint"),
    **dict.fromkeys((0, 4, 5, 8, 246), "number"),
    **dict.fromkeys((7, 10, 12, 14), "date"),
}
_BIT = 16
STRING_TYPES = (15, 249, 250, 251, 252, 253, 254)


def with_driver(url: sa.URL) -> sa.URL:
    if url.drivername in ("mariadb", "mysql") and not find_spec("MySQLdb"):
        return url.set(drivername=f"{url.drivername}+pymysql")
    return url


def session_statements(dialect: Any, seconds: float, lock_seconds: float) -> list[str]:
    limit = f"max_execution_time = {math.ceil(1000 * seconds)}"
    if dialect.is_mariadb:
        limit = f"max_statement_time = {seconds:f}"
    # A server's own sql_select_limit would cut every answer short without a word.
    return [
        f"SET SESSION {limit}, lock_wait_timeout = {math.ceil(lock_seconds)}, "
        f"sql_select_limit = {2**64 - 1}",
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    ]


def exact_text(value: Column) -> Column:
    return sa.cast(value, mysql.CHAR(255, charset="utf8mb4")).collate("utf8mb4_bin")


def cleaned(stored: Column, type_code: int, is_binary: bool, is_id: bool) -> tuple[Column, str]:
    """The column as it is read, and its kind."""
    if type_code == _BIT:
        return stored + _sql("0"), "bigint"
    if (kind := _KINDS.get(type_code)) == "date":
        return sa.case((sa.func.year(stored) > _sql("0"), sa.func.date(stored))), kind
    if kind:
        return stored, kind
    if not is_binary:
        return exact_text(stored), "text"
    # BINARY(n) is padded with zeros.
    unpadded = sa.func.trim(_sql("TRAILING x'00'").op("FROM")(stored))
    if not is_id:
        return exact_text(unpadded), "text"
    is_text = sa.func.hex(unpadded).op("REGEXP")(_sql("'^([2-7].)*$'"))
    written = sa.case((is_text, exact_text(unpadded)), else_=exact_text(_hex(stored)))
    return sa.type_coerce(written, sa.String), "binary"


def may_be_among(stored: Column, ids: Sequence[str], width: int) -> sa.ColumnElement[bool]:
    """For an index on a binary identifier, which `cleaned` writes as text or in hexadecimal."""
    values = {form for text in ids for form in (text.encode(), text.encode().ljust(width, b"\0"))}
    values |= {bytes.fromhex(text) for text in ids if re.fullmatch("([0-9a-f]{2})+", text)}
    return stored.op("IN", is_comparison=True)(
        _sql(f"""({", ".join(f"x'{value.hex()}'" for value in sorted(values))})""")
    )


def without_zeros(number: Column) -> Column:
    """12.00 as 12."""
    return sa.func.regexp_replace(number, _sql("'[.]0+$'"), _sql("''"))


def is_partial(day: Column) -> sa.ColumnElement[bool]:
    """As 2024-03-00."""
    return sa.func.month(day) * sa.func.dayofmonth(day) == _sql("0")


def _hex(stored: Column) -> Column:
    return sa.func.lower(sa.func.hex(stored))


def _sql(text: str) -> Column:
    return sa.literal_column(text)
