"""WHERE conditions on codes and people that an index can serve, whatever the column's type."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from surveillance.sources.sql.database import Flavour, Snapshot
from surveillance.sources.sql.relations import INTEGER_BITS, Relation

Condition = sa.ColumnElement[bool]

_LIST_LENGTH = 1_000  # Oracle's limit
_MAX_INDEX_RANGES = 60
_INTEGER = r"^(0|-?[1-9][0-9]*)$"
_ID_SHAPES = {
    "number": r"^(0|-?[1-9][0-9]*)(\.[0-9]+)?$",
    "uuid": r"^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$",
}


def among(column: sa.ColumnElement[Any], values: Sequence[Any], flavour: Flavour) -> Condition:
    """Values are written into the statement, since drivers limit the number of parameters."""
    length = _LIST_LENGTH if flavour == "generic" else max(len(values), 1)
    lists = []
    for start in range(0, len(values), length):
        part = list(values[start : start + length])
        kind = sa.String() if isinstance(part[0], str) else sa.BigInteger()
        lists.append(column.in_(sa.bindparam(None, part, kind, literal_execute=True)))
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
    prefixed: list[Condition]
    if flavour == "generic":
        prefixed = [trimmed.like(f"{_escaped(prefix)}%", escape="/") for prefix in prefixes]
    else:
        prefixed = [
            among(sa.func.substr(trimmed, 1, n), [p for p in prefixes if len(p) == n], flavour)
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
    if flavour == "generic" or kind not in ("text", "char", "any"):
        return matches

    # Any other match than the bare code starts with a space, the code and a space, or a prefix.
    starts = {" ", *(f"{c} " for c in exact), *prefixes}
    while len(starts) > _MAX_INDEX_RANGES:
        longest = max(map(len, starts))
        starts = {start[: longest - 1] for start in starts}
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
    trimmed = sa.func.ltrim(sa.func.rtrim(sa.cast(text, sa.String(255))))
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
    else:
        values = ids.to_pylist()
        if kind in (*INTEGER_BITS, "number") and not any("." in value for value in values):
            values = [int(value) for value in values]
        for start in range(0, len(values), _LIST_LENGTH):
            yield among(column, values[start : start + _LIST_LENGTH], snapshot.flavour)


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
