"""MariaDB and MySQL, which by default ignore letter case, allow 0000-00-00 and never time out."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from surveillance.sources.sql.backends.portable import (
    CONNECT_SECONDS,
    GRACE_SECONDS,
    LOCK_SECONDS,
    KnownBackend,
    begins_with,
    first_line,
    index_ranges,
    is_from,
)
from surveillance.sources.sql.relations import (
    Column,
    Condition,
    Relation,
    Stored,
)

if TYPE_CHECKING:
    from surveillance.sources.sql.database import Snapshot

# The protocol's codes for types, which all drivers pass on. A BIGINT may be unsigned.
_KINDS = {
    **dict.fromkeys((1, 2, 3, 9, 13), "bigint"),
    **dict.fromkeys((0, 4, 5, 8, 246), "number"),
    **dict.fromkeys((7, 10, 12, 14), "date"),
}
_BIT = 16
_STRING_TYPES = (15, 249, 250, 251, 252, 253, 254)
# Error numbers: for names, syntax and collations; then for rights, locks, limits and the line.
_MISTAKES = (
    *(1046, 1049, 1051, 1052, 1054, 1055, 1056, 1060, 1064, 1066, 1109, 1111, 1140, 1146, 1222),
    *(1235, 1241, 1248, 1267, 1270, 1271, 1305, 1356, 1582, 1630),
)
_STATES = (
    *(1021, 1044, 1053, 1114, 1142, 1143, 1153, 1193, 1205, 1213, 1226, 1227, 1317, 1370, 1412),
    *(1792, 1927, 1969, 2006, 2013, 3024),
)


class MariaDB(KnownBackend):
    name = "mariadb"
    package = "sccs-surveillance with the extra [mariadb]"
    people_at_once = 10_000  # a statement must fit in max_allowed_packet

    def driver_url(self, url: sa.URL) -> sa.URL:
        if url.drivername in ("mariadb", "mysql") and not find_spec("MySQLdb"):
            return url.set(drivername=f"{url.drivername}+pymysql")
        return url

    def connect(self, url: sa.URL, seconds: float, dialect: Any, *given: Any, **keys: Any) -> Any:
        if dialect.driver in ("pymysql", "mysqldb"):
            keys.setdefault("connect_timeout", math.ceil(min(seconds, CONNECT_SECONDS)))
            keys.setdefault("read_timeout", math.ceil(seconds + GRACE_SECONDS))
            keys["charset"] = "utf8mb4"  # any other turns some letters into question marks
        return super().connect(url, seconds, dialect, *given, **keys)

    def begin(self, connection: sa.Connection, seconds: float) -> None:
        limit = f"max_execution_time = {math.ceil(1000 * seconds)}"
        if getattr(connection.dialect, "is_mariadb", False):
            limit = f"max_statement_time = {seconds:f}"
        # A server's own sql_select_limit would cut every answer short without a word, and under
        # EMPTY_STRING_IS_NULL each '' of ours would turn a whole column into NULL.
        for statement in (
            f"SET SESSION {limit}, lock_wait_timeout = {math.ceil(min(seconds, LOCK_SECONDS))}, "
            f"sql_select_limit = {2**64 - 1}, "
            "sql_mode = REPLACE(@@sql_mode, 'EMPTY_STRING_IS_NULL', SPACE(0))",
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        ):
            connection.exec_driver_sql(statement).close()

    def is_mistake(self, error: BaseException) -> bool:
        return number in _MISTAKES if (number := _number(error)) else super().is_mistake(error)

    def safe_words(self, error: BaseException) -> str | None:
        if (number := _number(error)) in (*_MISTAKES, *_STATES):
            return f"{first_line(error.args[-1])} (error {number})"
        return None

    def error_name(self, error: BaseException) -> str:
        name, comma, state = super().error_name(error).partition(",")
        return f"{name} {_number(error) or ''}".strip() + comma + state

    def typed(
        self, relation: Relation, described: Mapping[str, Any], snapshot: Snapshot
    ) -> Relation:
        # No driver's description tells bytes from text, so the server is asked.
        strings = [name for name, column in described.items() if column[1] in _STRING_TYPES]
        charsets = (sa.func.charset(sa.func.max(relation.stored(name))) for name in strings)
        query = relation.select(sa.func.count(), *charsets).where(sa.false())
        found = dict(zip(strings, snapshot.rows(query, relation.reading)[0][1:], strict=True))
        cleaned, kinds = {}, {}
        for name, column in described.items():
            is_binary, is_id = found.get(name) == "binary", name == "person_id"
            cleaned[name], kinds[name] = _cleaned(
                relation.stored(name), column[1], is_binary, is_id
            )
        width = min(described["person_id"][3] or 0, 255) if "person_id" in described else 0
        return replace(relation, cleaned=cleaned, kinds=kinds, id_bytes=width)

    def number_text(self, relation: Relation, column: str) -> Column:
        return sa.func.regexp_replace(relation.text(column), _sql("'[.]0+$'"), _sql("''"))

    def is_partial_date(self, day: Column) -> Condition | None:
        """Return the condition for a date like 2024-03-00."""
        return sa.func.month(day) * sa.func.dayofmonth(day) == _sql("0")

    def row_number(self, dialect: Any) -> Column | None:
        """Return ROWNUM() where it exists, as the window functions do not keep the order."""
        has_rownum = dialect.is_mariadb and dialect.server_version_info >= (10, 6)
        return sa.func.rownum() if has_rownum else None

    def random(self) -> Column | None:
        return sa.func.rand()

    def by_code_index(
        self, relation: Relation, matches: Condition, exact: list[str], prefixes: list[str]
    ) -> Condition:
        # Up to the first letter that the column's character set may lack, which is an error.
        starts = index_ranges({re.split("[^ -~]", start)[0] for start in (*exact, *prefixes)})
        return matches & begins_with(sa.type_coerce(relation.stored("code"), sa.String), starts)

    def among_people(self, relation: Relation, column: Column, ids: list[Any]) -> Condition:
        """Match people, with a wider condition on the stored column that an index can serve."""
        exactly, stored = self.among(column, ids), relation.stored("person_id")
        if (kind := relation.kinds["person_id"]) == "binary":
            return exactly & _may_be_among(stored, ids, relation.id_bytes)
        if kind == "text" and "".join(ids).isascii():
            return exactly & self.among(stored, ids)
        return exactly

    def index_lengths(self, stored: Stored, columns: Sequence[str], inspector: Any) -> list[str]:
        """Return each column's index length, as only the start of a TEXT or BLOB is indexed."""
        found = inspector.get_columns(stored[1], stored[0])
        long = {c["name"] for c in found if type(c["type"]).__name__.endswith(("TEXT", "BLOB"))}
        return ["(64)" if column in long else "" for column in columns]


def _number(error: BaseException) -> int | None:
    if not is_from(error, "pymysql", "MySQLdb", "mysql", "mariadb"):
        return None
    number = getattr(error, "errno", None) or next(iter(error.args), None)
    return number if isinstance(number, int) else None


def _exact_text(value: Column) -> Column:
    return sa.cast(value, mysql.CHAR(255, charset="utf8mb4")).collate("utf8mb4_bin")


def _cleaned(stored: Column, type_code: int, is_binary: bool, is_id: bool) -> tuple[Column, str]:
    """Return the column as it is read, and its kind."""
    if type_code == _BIT:
        return stored + _sql("0"), "bigint"
    if (kind := _KINDS.get(type_code)) == "date":
        return sa.case((sa.func.year(stored) > _sql("0"), sa.func.date(stored))), kind
    if kind:
        return stored, kind
    if not is_binary:
        return _exact_text(stored), "text"
    # BINARY(n) is padded with zeros.
    unpadded = sa.func.trim(_sql("TRAILING x'00'").op("FROM")(stored))
    if not is_id:
        return _exact_text(unpadded), "text"
    is_text = sa.func.hex(unpadded).op("REGEXP")(_sql("'^([2-7].)*$'"))
    written = sa.case((is_text, _exact_text(unpadded)), else_=_exact_text(_hex(stored)))
    return sa.type_coerce(written, sa.String), "binary"


def _may_be_among(stored: Column, ids: Sequence[str], width: int) -> sa.ColumnElement[bool]:
    """Match a binary identifier by index. `_cleaned` writes it as text or in hexadecimal."""
    values = {form for text in ids for form in (text.encode(), text.encode().ljust(width, b"\0"))}
    values |= {bytes.fromhex(text) for text in ids if re.fullmatch("([0-9a-f]{2})+", text)}
    return stored.op("IN", is_comparison=True)(
        _sql(f"""({", ".join(f"x'{value.hex()}'" for value in sorted(values))})""")
    )


def _hex(stored: Column) -> Column:
    return sa.func.lower(sa.func.hex(stored))


def _sql(text: str) -> Column:
    return sa.literal_column(text)
