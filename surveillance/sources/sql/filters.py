"""WHERE conditions on codes and people that an index can serve, whatever the column's type."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from surveillance.sources.sql.dialects import TEXT, leading
from surveillance.sources.sql.relations import INTEGER_BITS, Relation
from surveillance.sources.sql.relations import Condition as Condition

if TYPE_CHECKING:
    from surveillance.sources.sql.backends.portable import Backend
    from surveillance.sources.sql.database import Snapshot

_INTEGER = r"^(0|-?[1-9][0-9]*)$"
_ID_SHAPES = {
    "number": r"^(0|-?[1-9][0-9]*)(\.[0-9]+)?$",
    "uuid": r"^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$",
}


def has_code(relation: Relation, patterns: Collection[str], backend: Backend) -> Condition:
    """Match rows by trimmed code, in a form that an index on the untrimmed code can serve.

    The generic form may match too much under a collation that ignores case; the reader's own
    matching settles that.
    """
    exact = sorted(p for p in patterns if not p.endswith("*"))
    prefixes = sorted(p[:-1] for p in patterns if p.endswith("*"))
    kind, code, text = relation.kinds["code"], relation["code"], relation.text("code")
    trimmed, among = backend.trimmed(text), backend.among
    prefixed = [
        among(leading(trimmed, n), [p for p in prefixes if len(p) == n]) if n else text.is_not(None)
        for n in sorted({len(prefix) for prefix in prefixes})
    ]
    numbers = [int(c) for c in exact if re.match(_INTEGER, c) and abs(int(c)) < 2**63]
    if kind in INTEGER_BITS:
        return sa.or_(among(code, numbers), *prefixed)
    if kind == "number":
        decimals = [c for c in exact if re.fullmatch(r"-?\d+\.\d+", c)]
        return sa.or_(among(code, numbers), among(text, decimals), *prefixed)
    matches = sa.or_(among(trimmed, exact), *prefixed)
    if numbers:
        matches = backend.or_number(matches, code, numbers)
    if kind not in ("text", "char", "any"):
        return matches
    return backend.by_code_index(relation, matches, exact, prefixes)


def has_value(
    relation: Relation, column: str, values: Sequence[str], backend: Backend
) -> Condition:
    """Match rows whose trimmed value is one of these. An empty one stands for NULL too."""
    stored, kind = relation[column], relation.kinds[column]
    text = sa.cast(stored, sa.Date) if kind == "timestamp" else stored
    if kind != "text":  # a cast would lose its collation
        text = sa.cast(text, TEXT)
    trimmed = sa.func.ltrim(sa.func.rtrim(text))
    matches = backend.among(trimmed, values)
    numbers = [int(v) for v in values if re.match(_INTEGER, v) and abs(int(v)) < 2**63]
    if kind == "number":
        matches |= backend.among(stored, numbers)
    elif numbers:
        matches = backend.or_number(matches, stored, numbers)
    return matches | stored.is_(None) if "" in values else matches


def of_people(relation: Relation, ids: pa.Array, snapshot: Snapshot) -> Iterator[Condition]:
    """Yield conditions that together select the rows of these people, each person once."""
    kind, column = relation.kinds["person_id"], relation["person_id"]
    if kind in INTEGER_BITS:
        ids = integers(ids, INTEGER_BITS[kind])
    elif kind in _ID_SHAPES:
        ids = ids.filter(pc.match_substring_regex(ids, _ID_SHAPES[kind]))
    elif kind == "other":
        column = relation.text("person_id")
    if len(ids):
        yield from snapshot.backend.of_people(relation, column, ids, snapshot)


def integers(ids: pa.Array, bits: int) -> pa.Array:
    """Return the identifiers that an integer column can hold. `007` is not among them."""
    ids = ids.filter(pc.match_substring_regex(ids, _INTEGER))
    if (pc.max(pc.binary_length(ids)).as_py() or 0) < len(str(2**bits)):
        return ids
    return pa.array([i for i in ids.to_pylist() if -(2**bits) <= int(i) < 2**bits], pa.string())
