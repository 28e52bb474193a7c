"""Sample and inspect a large PostgreSQL table without scanning it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import pyarrow as pa
import sqlalchemy as sa

from surveillance.sources.sql.relations import Relation, quoted, subquery, verbatim

if TYPE_CHECKING:
    from surveillance.sources.sql.database import Snapshot

# Events are judged week by week. Of exposures, only a fall by half or more is looked for.
SAMPLE_ROWS = {"events": 80_000, "exposures": 30_000}
_LARGEST_SHARE = 0.25

_ROWS = sa.text(
    "SELECT reltuples FROM pg_class WHERE oid = to_regclass(:name) AND relkind IN ('r', 'm', 'p')"
)
# The operator class of each B-tree that begins with the column, and sorts as the column does.
_INDEXES = sa.text("""
    SELECT o.opcname
    FROM pg_index i
    JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
    JOIN pg_opclass o ON o.oid = i.indclass[0]
    JOIN pg_am m ON m.oid = o.opcmethod
    WHERE i.indrelid = to_regclass(:name) AND a.attname = :column AND m.amname = 'btree'
      AND i.indisvalid AND i.indpred IS NULL AND i.indcollation[0] = a.attcollation
""")
_EACH_NEXT_CODE = """
    WITH RECURSIVE found (code) AS (
      (SELECT {code} FROM {table} ORDER BY {code} USING {before} LIMIT 1)
      UNION ALL
      SELECT (SELECT t.{code} FROM {table} t WHERE t.{code} {after} found.code
              ORDER BY t.{code} USING {before} LIMIT 1)
      FROM found WHERE found.code IS NOT NULL
    )
    SELECT code FROM found
"""


def _whole_table(relation: Relation, snapshot: Snapshot) -> str | None:
    """Return the table's name, if the relation is all of one table."""
    is_made = relation.parts or relation.cleaned.keys() & {"code", "start_date", "event_date"}
    if is_made or not relation.definition.stored:
        return None
    return quoted(relation.definition.stored, snapshot.connection.dialect)


def share_to_read(relation: Relation, snapshot: Snapshot) -> float:
    """Return the share of rows to sample: 1 for a table that is small or cannot be sampled."""
    if not (name := _whole_table(relation, snapshot)):
        return 1.0
    found = snapshot.rows(_ROWS.bindparams(name=name), relation.reading)
    share = SAMPLE_ROWS[relation.name] / max(1.0, found[0][0] if found else 0)
    return 1.0 if share > _LARGEST_SHARE else share


def sample_of(relation: Relation, share: float) -> Relation:
    """Return that share of the table's pages, and the same ones in every query."""
    if share == 1:
        return relation
    query = f"{relation.definition.query} TABLESAMPLE SYSTEM ({100 * share:.8f}) REPEATABLE (0)"
    rows = subquery(
        replace(relation.definition, query=query), relation.name, *relation.rows.c.keys()
    )
    return replace(relation, rows=rows)


def index_class(relation: Relation, column: str, snapshot: Snapshot) -> str | None:
    """Return the operator class of an index on the column, if it has one."""
    if column in relation.cleaned or not (name := _whole_table(relation, snapshot)):
        return None
    query = _INDEXES.bindparams(name=name, column=relation.headings[column])
    return next((row[0] for row in snapshot.rows(query, relation.reading)), None)


def codes_by_index(relation: Relation, snapshot: Snapshot) -> pa.Array | None:
    """Return every distinct code by an index skip scan; None without such an index."""
    if not (operators := index_class(relation, "code", snapshot)):
        return None
    before, after = ("~<~", "~>~") if operators.endswith("pattern_ops") else ("<", ">")
    code = quoted((None, relation.headings["code"]), snapshot.connection.dialect)
    name = _whole_table(relation, snapshot)
    steps = _EACH_NEXT_CODE.format(code=code, table=name, before=before, after=after)
    codes = verbatim(steps).columns(sa.column("code")).subquery("codes")
    return snapshot.columns(sa.select(codes.c.code), relation.reading)[0]
