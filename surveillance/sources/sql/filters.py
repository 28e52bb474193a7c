"""WHERE conditions on codes and people that an index can serve, whatever the column's type."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from surveillance.sources.sql import mariadb
from surveillance.sources.sql.database import Flavour, Snapshot
from surveillance.sources.sql.relations import INTEGER_BITS, Relation
from surveillance.sources.sql.spellings import TEXT, leading, written

Condition = sa.ColumnElement[bool]

_LIST_LENGTH = 1_000  # Oracle's limit
_MARIADB_BATCH = 10_000  # a statement must fit in max_allowed_packet
_MAX_INDEX_RANGES = 60
_INTEGER = r"^(0|-?[1-9][0-9]*)$"
_ID_SHAPES = {
    "number": r"^(0|-?[1-9][0-9]*)(\.[0-9]+)?$",
    "uuid": r"^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$",
}


def among(column: sa.ColumnElement[Any], values: Sequence[Any], flavour: Flavour) -> Condition:
    length = _LIST_LENGTH if flavour == "generic" else max(len(values), 1)
    parts = (list(values[start : start + length]) for start in range(0, len(values), length))
    lists = (column.in_(written(part, portably=flavour == "generic")) for part in parts)
    return sa.or_(sa.false(), *lists)


def has_code(relation: Relation, patterns: Collection[str], flavour: Flavour) -> Condition:
    """Rows whose trimmed code matches, in a form that an index on the untrimmed code can serve.

    The generic form may match too much under a collation that ignores case; the reader's own
    matching settles that.
    """
    exact = sorted(p for p in patterns if not p.endswith("*"))
    prefixes = sorted(p[:-1] for p in patterns if p.endswith("*"))
    kind, code, text = relation.kinds["code"], relation["code"], relation.text("code")
    trimmed = sa.func.ltrim(sa.func.rtrim(text)) if flavour == "generic" else sa.func.trim(text)
    prefixed = [
        among(leading(trimmed, n), [p for p in prefixes if len(p) == n], flavour)
        if n
        else text.is_not(None)
        for n in sorted({len(prefix) for prefix in prefixes})
    ]
    numbers = [int(c) for c in exact if re.match(_INTEGER, c) and abs(int(c)) < 2**63]
    if kind in INTEGER_BITS:
        return sa.or_(among(code, numbers, flavour), *prefixed)
    if kind == "number":
        decimals = [c for c in exact if re.fullmatch(r"-?\d+\.\d+", c)]
        return sa.or_(among(code, numbers, flavour), among(text, decimals, flavour), *prefixed)
    matches = sa.or_(among(trimmed, exact, flavour), *prefixed)
    if flavour == "sqlite" and numbers:
        matches |= (sa.func.typeof(code) == "real") & among(code, numbers, flavour)
    if flavour in ("generic", "duckdb") or kind not in ("text", "char", "any"):
        return matches

    # Any other match than the bare code starts with a space, the code and a space, or a prefix.
    starts = {" ", *(f"{c} " for c in exact), *prefixes}
    if flavour == "mariadb":
        # Up to the first letter that the column's character set may lack, which is an error.
        starts = {" ", *(re.split("[^ -~]", start)[0] for start in (*exact, *prefixes))}
    while len(starts) > _MAX_INDEX_RANGES:
        longest = max(map(len, starts))
        starts = {start[: longest - 1] for start in starts}
    if flavour == "mariadb":
        stored = sa.type_coerce(relation.stored("code"), sa.String)
        ranges = [stored.like(f"{_escaped(start)}%", escape="/") for start in sorted(starts)]
        return matches & sa.or_(*ranges)
    if flavour == "postgresql":
        ranges = [text.like(f"{_escaped(start)}%", escape="/") for start in sorted(starts)]
        return among(text, exact, flavour) | (matches & sa.or_(*ranges))
    ranges = [text.between(start, f"{start}\U0010ffff") for start in sorted(starts)]
    # SQLite sorts numbers before all text.
    numeric = [text < ""] if any(re.match(r"[-\d*]", pattern) for pattern in patterns) else []
    return matches & sa.or_(among(text, exact, flavour), *ranges, *numeric)


def has_value(
    relation: Relation, column: str, values: Sequence[str], flavour: Flavour
) -> Condition:
    """Rows whose trimmed value is one of these. An empty one stands for NULL too."""
    stored, kind = relation[column], relation.kinds[column]
    text = sa.cast(stored, sa.Date) if kind == "timestamp" else stored
    if not (relation.cleaned and kind == "text"):  # a cast would lose its collation
        text = sa.cast(text, TEXT)
    trimmed = sa.func.ltrim(sa.func.rtrim(text))
    matches = among(trimmed, values, flavour)
    numbers = [int(v) for v in values if re.match(_INTEGER, v) and abs(int(v)) < 2**63]
    if kind == "number":
        matches |= among(stored, numbers, flavour)
    elif flavour == "sqlite":
        matches |= (sa.func.typeof(stored) == "real") & among(stored, numbers, flavour)
    return matches | stored.is_(None) if "" in values else matches


def _escaped(text: str) -> str:
    return re.sub(r"[/%_]", r"/\g<0>", text)


def of_people(relation: Relation, ids: pa.Array, snapshot: Snapshot) -> Iterator[Condition]:
    """Conditions that together select the rows of these people, each person under one."""
    kind, column = relation.kinds["person_id"], relation["person_id"]
    if kind in INTEGER_BITS:
        ids = _integers(ids, INTEGER_BITS[kind])
    elif kind in _ID_SHAPES:
        ids = ids.filter(pc.match_substring_regex(ids, _ID_SHAPES[kind]))
    elif kind == "other":
        column = relation.text("person_id")
    if not len(ids):
        return
    if snapshot.flavour == "postgresql":
        yield _in_array(column, ids, kind, snapshot)
    elif snapshot.flavour == "sqlite":
        # A column without a declared type holds 12 and '12' as different values.
        listed = json.dumps([*ids.to_pylist(), *map(int, _integers(ids, 63).to_pylist())])
        yield column.in_(sa.select(sa.column("value")).select_from(sa.func.json_each(listed)))
    elif snapshot.flavour == "duckdb":
        shape = '["BIGINT"]' if kind in INTEGER_BITS else '["VARCHAR"]'
        items = sa.func.from_json(json.dumps(ids.to_pylist()), shape)
        yield column.in_(sa.select(sa.func.unnest(items)))
    else:
        values = ids.to_pylist()
        if kind in (*INTEGER_BITS, "number") and not any("." in value for value in values):
            values = [int(value) for value in values]
        size = _MARIADB_BATCH if snapshot.flavour == "mariadb" else _LIST_LENGTH
        for start in range(0, len(values), size):
            some = values[start : start + size]
            exactly = among(column, some, snapshot.flavour)
            yield exactly & _by_index(relation, some) if relation.cleaned else exactly


def _by_index(relation: Relation, ids: list[Any]) -> Condition:
    """In MariaDB, a wider condition on the column as it is stored."""
    kind, stored = relation.kinds["person_id"], relation.stored("person_id")
    if kind == "binary":
        return mariadb.may_be_among(stored, ids, relation.id_bytes)
    return among(stored, ids, "mariadb") if kind == "text" and "".join(ids).isascii() else sa.true()


def _integers(ids: pa.Array, bits: int) -> pa.Array:
    """Those that an integer column can hold. `007` is not among them."""
    ids = ids.filter(pc.match_substring_regex(ids, _INTEGER))
    if (pc.max(pc.binary_length(ids)).as_py() or 0) < len(str(2**bits)):
        return ids
    return pa.array([i for i in ids.to_pylist() if -(2**bits) <= int(i) < 2**bits], pa.string())


def _in_array(column: Any, ids: pa.Array, kind: str, snapshot: Snapshot) -> Condition:
    if kind in INTEGER_BITS:
        items = ",".join(ids.to_pylist())
    else:
        escaped = pc.replace_substring_regex(ids, r'["\\]', r"\\\0")
        items = '"' + '","'.join(escaped.to_pylist()) + '"'
    array = sa.literal(f"{{{items}}}", sa.String)
    if (snapshot.connection.dialect.server_version_info or ()) >= (14,):
        return column == sa.func.any(array)
    # Older servers compare each row of a table without an index with every item of an array.
    item = {"number": "numeric", "char": "bpchar", "other": "text"}.get(kind, kind)
    return column.in_(sa.select(sa.func.unnest(array.op("::")(sa.literal_column(f"{item}[]")))))
