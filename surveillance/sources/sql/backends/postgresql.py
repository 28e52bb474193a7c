"""PostgreSQL."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from surveillance.sources.sql.backends import postgres_sampling
from surveillance.sources.sql.backends.portable import (
    CONNECT_SECONDS,
    LOCK_SECONDS,
    Backend,
    KnownBackend,
    begins_with,
    first_line,
    is_from,
    padded_ranges,
)
from surveillance.sources.sql.backends.postgres_copy import copy_columns
from surveillance.sources.sql.relations import (
    INTEGER_BITS,
    Column,
    Condition,
    Relation,
    Stored,
    quoted,
)

if TYPE_CHECKING:
    from surveillance.sources.sql.database import Snapshot

_KINDS = {
    20: "bigint", 21: "smallint", 23: "integer", 700: "number", 701: "number", 1700: "number",
    25: "text", 1043: "text", 1042: "char", 2950: "uuid",
    1082: "date", 1114: "timestamp", 1184: "timestamp",
}  # fmt: skip
# SQLSTATE classes whose messages speak of connections, names and resources, and never of data.
_SAFE_CLASSES = ("08", "0A", "25", "28", "3D", "3F", "40", "42", "53", "54", "55", "57", "58")
_COLUMN = sa.text("""
    SELECT n.nspname, c.relname, a.attname
    FROM pg_attribute a
    JOIN pg_class c ON c.oid = a.attrelid
    JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE a.attrelid = :table AND a.attnum = :column
""")
# The first column of each usable index, and whether it can serve LIKE 'prefix%'.
_INDEXES = sa.text("""
    SELECT a.attname,
           o.opcname LIKE '%pattern_ops' OR c.collname IN ('C', 'POSIX')
           OR (c.collname = 'default' AND d.datcollate IN ('C', 'POSIX')
               AND COALESCE(to_jsonb(d) ->> 'datlocprovider', 'c') = 'c')
    FROM pg_index i
    JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
    JOIN pg_opclass o ON o.oid = i.indclass[0]
    JOIN pg_database d ON d.datname = current_database()
    LEFT JOIN pg_collation c ON c.oid = i.indcollation[0]
    WHERE i.indrelid = to_regclass(:name) AND i.indisvalid AND i.indpred IS NULL
""")
_PATTERN_CLASSES = {"text": " text_pattern_ops", "char": " bpchar_pattern_ops"}


class PortablePostgreSQL(Backend):
    """PostgreSQL through another driver than psycopg, read as any database is."""

    message_place = "its log has it"

    def connect(self, url: sa.URL, seconds: float, dialect: Any, *given: Any, **keys: Any) -> Any:
        if dialect.driver in ("psycopg", "psycopg2"):
            keys.setdefault("connect_timeout", math.ceil(min(seconds, CONNECT_SECONDS)))
        if dialect.driver == "psycopg":
            # A prepared statement outlives its transaction, which PgBouncer may not allow.
            keys.update(prepare_threshold=None, client_encoding="utf8")
        return dialect.connect(*given, **keys)

    def begin(self, connection: sa.Connection, seconds: float) -> None:
        for statement in _session(seconds):
            connection.exec_driver_sql(statement).close()

    def safe_words(self, error: BaseException) -> str | None:
        state = getattr(error, "sqlstate", None)
        is_safe = is_from(error, "psycopg") and (not state or state.startswith(_SAFE_CLASSES))
        return first_line(error) if is_safe else None

    def row_number(self, dialect: Any) -> Column | None:
        return sa.func.row_number().over()


class PostgreSQL(KnownBackend, PortablePostgreSQL):
    name = "postgresql"

    sample = staticmethod(postgres_sampling.sample_of)
    share_to_read = staticmethod(postgres_sampling.share_to_read)
    codes_by_index = staticmethod(postgres_sampling.codes_by_index)

    def begin(self, connection: sa.Connection, seconds: float) -> None:
        # Compiling a long list of identifiers takes longer than running it.
        statements = [*_session(seconds), "SELECT set_config('jit', 'off', true)"]
        connection.exec_driver_sql("; ".join(statements)).close()

    def columns(self, snapshot: Snapshot, statement: Any) -> list[pa.Array]:
        written = statement.compile(snapshot.connection, compile_kwargs={"literal_binds": True})
        query = str(written).replace("%%", "%")
        return copy_columns(snapshot.driver, query, len(statement.selected_columns))

    def one_value(self, query: str) -> str:
        """Cast the answer to text, as the driver cannot return 'infinity'."""
        return f"SELECT CAST(day AS text) FROM ({query}\n) answer (day)"

    def typed(
        self, relation: Relation, described: Mapping[str, Any], snapshot: Snapshot
    ) -> Relation:
        kinds = {name: _KINDS.get(column[1], "other") for name, column in described.items()}
        return replace(relation, kinds=kinds)

    def number_text(self, relation: Relation, column: str) -> Column:
        digits = sa.cast(sa.cast(relation[column], sa.Numeric), sa.Text)
        return sa.func.regexp_replace(digits, "[.]0+$", "")

    def by_code_index(
        self, relation: Relation, matches: Condition, exact: list[str], prefixes: list[str]
    ) -> Condition:
        text = relation.text("code")
        return self.among(text, exact) | (
            matches & begins_with(text, padded_ranges(exact, prefixes))
        )

    def of_people(
        self, relation: Relation, column: Column, ids: pa.Array, snapshot: Snapshot
    ) -> Iterator[Condition]:
        if (kind := relation.kinds["person_id"]) in INTEGER_BITS:
            items = ",".join(ids.to_pylist())
        else:
            escaped = pc.replace_substring_regex(ids, r'["\\]', r"\\\0")
            items = '"' + '","'.join(escaped.to_pylist()) + '"'
        array = sa.literal(f"{{{items}}}", sa.String)
        if (snapshot.connection.dialect.server_version_info or ()) >= (14,):
            yield column == sa.func.any(array)
            return
        # Older servers compare each row of a table without an index with every item of an array.
        item = {"number": "numeric", "char": "bpchar", "other": "text"}.get(kind, kind)
        yield column.in_(sa.select(sa.func.unnest(array.op("::")(sa.literal_column(f"{item}[]")))))

    @contextmanager
    def planned_without(self, method: str, snapshot: Snapshot, doing: str) -> Iterator[None]:
        setting = sa.text("SELECT set_config(:name, :value, true)")
        snapshot.rows(setting.bindparams(name=f"enable_{method}", value="off"), doing)
        yield
        snapshot.rows(setting.bindparams(name=f"enable_{method}", value=None), doing)

    def finding_people(self, relation: Relation, snapshot: Snapshot) -> AbstractContextManager[Any]:
        """Use the index. The planner underrates the cost of testing each row against a list."""
        if not postgres_sampling.index_class(relation, "person_id", snapshot):
            return super().finding_people(relation, snapshot)
        return self.planned_without("seqscan", snapshot, relation.reading)

    def among_selected(
        self, relation: Relation, people: sa.Select[Any], snapshot: Snapshot
    ) -> Condition:
        # A count forbids nested loops, so only an array lets the index find a week's few people.
        if not postgres_sampling.index_class(relation, "person_id", snapshot):
            return super().among_selected(relation, people, snapshot)
        return relation["person_id"] == sa.func.any(sa.func.array(people.scalar_subquery()))

    def behind_query(
        self, relation: Relation, columns: Sequence[str], snapshot: Snapshot
    ) -> tuple[Stored, list[str]] | None:
        query = relation.select(*(relation[column] for column in columns)).limit(0)
        with snapshot.guarded(relation.reading):
            cursor: Any = snapshot.connection.execute(query).cursor
            answer = cursor.pgresult  # says which stored column each one is, if any
            origins = [(answer.ftable(n), answer.ftablecol(n)) for n in range(len(columns))]
            found = [
                snapshot.connection.execute(_COLUMN, {"table": table, "column": n}).one()
                for table, n in origins
                if table and table == origins[0][0]
            ]
        return ((found[0][0], found[0][1]), [row[2] for row in found]) if found else None

    def prefix_operators(self, kind: str) -> str:
        return _PATTERN_CLASSES.get(kind, "")

    def indexed_columns(self, stored: Stored, inspector: Any) -> dict[str, bool]:
        found = inspector.bind.execute(_INDEXES, {"name": quoted(stored, inspector.dialect)})
        return dict(sorted((column.lower(), bool(able)) for column, able in found))


def _session(seconds: float) -> list[str]:
    return [
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        f"SET LOCAL statement_timeout = {math.ceil(1000 * seconds)}",
        f"SET LOCAL lock_timeout = {math.ceil(1000 * min(seconds, LOCK_SECONDS))}",
        "SET LOCAL DateStyle = ISO",
    ]
