"""The indexes that a look needs and the database lacks."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.layouts import ancestor_table
from surveillance.sources.sql.relations import Relation, Stored, quoted

_POSTGRESQL_COLUMN = sa.text("""
    SELECT n.nspname, c.relname, a.attname
    FROM pg_attribute a
    JOIN pg_class c ON c.oid = a.attrelid
    JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE a.attrelid = :table AND a.attnum = :column
""")
# The first column of each usable index, and whether it can serve LIKE 'prefix%'.
_POSTGRESQL_INDEXES = sa.text("""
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


def index_advice(catalogue: Catalogue) -> tuple[list[str], list[str]]:
    """CREATE INDEX statements, and warnings where the table behind a query is unknown."""
    statements: list[str] = []
    snapshot, notes = catalogue.snapshot, []
    if snapshot.flavour == "duckdb":  # which scans columns, and gains nothing from one
        return [], []
    for relation in map(catalogue.__getitem__, catalogue.definitions):
        by_code = [["code", "event_date"]] if relation.name == "events" else []
        for columns in (["person_id"], *by_code):
            if behind := _behind(relation, columns, snapshot):
                by_prefix = snapshot.flavour == "postgresql" and columns[0] == "code"
                operators = _PATTERN_CLASSES.get(relation.kinds["code"], "") if by_prefix else ""
                statements += _if_missing(*behind, operators, snapshot)
            elif snapshot.flavour == "sqlite" and _scans(relation, columns[0], snapshot):
                notes.append(
                    f"{relation.definition.origin} goes through a whole table to find one "
                    f"{columns[0]}; on a large database, index the column behind it"
                )
    if catalogue.has_vocabulary:
        ancestry = ancestor_table(catalogue.settings)
        statements += _if_missing(ancestry, ["ancestor_concept_id"], "", snapshot)
    return list(dict.fromkeys(statements)), notes


def _behind(
    relation: Relation, columns: Sequence[str], snapshot: Snapshot
) -> tuple[Stored, list[str]] | None:
    """The table that holds the first column, and its names for those of them that it holds."""
    if relation.definition.stored:
        return relation.definition.stored, [relation.headings[column] for column in columns]
    if snapshot.flavour != "postgresql":
        return None
    query = relation.select(*(relation[column] for column in columns)).limit(0)
    with snapshot.guarded(relation.reading):
        cursor: Any = snapshot.connection.execute(query).cursor
        answer = cursor.pgresult  # says which stored column each one is, if any
        origins = [(answer.ftable(n), answer.ftablecol(n)) for n in range(len(columns))]
        found = [
            snapshot.connection.execute(_POSTGRESQL_COLUMN, {"table": table, "column": n}).one()
            for table, n in origins
            if table and table == origins[0][0]
        ]
    return ((found[0][0], found[0][1]), [row[2] for row in found]) if found else None


def _scans(relation: Relation, column: str, snapshot: Snapshot) -> bool:
    query = relation.select(relation[column]).where(relation[column] == sa.literal_column("'1'"))
    with snapshot.guarded(relation.reading):
        plan = f"EXPLAIN QUERY PLAN {query.compile(snapshot.connection)}"
        return any(
            step[-1].startswith("SCAN") for step in snapshot.connection.exec_driver_sql(plan)
        )


def _if_missing(
    stored: Stored, columns: Sequence[str], operators: str, snapshot: Snapshot
) -> Iterator[str]:
    if (leading := _leading_columns(stored, snapshot)) is None:
        return  # a view
    dialect, serves_prefixes = snapshot.connection.dialect, leading.get(columns[0].lower())
    if serves_prefixes is None or (operators and not serves_prefixes):
        listed = [quoted((None, column), dialect) for column in columns]
        listed[0] += operators
        if snapshot.flavour == "mariadb":
            listed = [
                a + b for a, b in zip(listed, _prefixes(stored, columns, snapshot), strict=True)
            ]
        name = quoted((None, f"surveil_{stored[1]}_{columns[0]}".lower()), dialect)
        yield f"CREATE INDEX {name} ON {quoted(stored, dialect)} ({', '.join(listed)});"


def _prefixes(stored: Stored, columns: Sequence[str], snapshot: Snapshot) -> list[str]:
    """MariaDB indexes only the start of a TEXT or a BLOB."""
    with snapshot.guarded("listing its columns"), warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.exc.SAWarning)  # about types that it does not know
        found = sa.inspect(snapshot.connection).get_columns(stored[1], stored[0])
    long = {c["name"] for c in found if type(c["type"]).__name__.endswith(("TEXT", "BLOB"))}
    return ["(64)" if column in long else "" for column in columns]


def _leading_columns(stored: Stored, snapshot: Snapshot) -> dict[str, bool] | None:
    (schema, table), connection = stored, snapshot.connection
    with snapshot.guarded("listing its indexes"), warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.exc.SAWarning)  # about indexes on expressions
        inspector = sa.inspect(connection)
        try:
            if table.lower() not in map(str.lower, inspector.get_table_names(schema)):
                return None
            if snapshot.flavour == "postgresql":
                name = quoted(stored, connection.dialect)
                found = connection.execute(_POSTGRESQL_INDEXES, {"name": name})
                return dict(sorted((column.lower(), bool(able)) for column, able in found))
            indexes: list[Any] = [
                inspector.get_pk_constraint(table, schema)["constrained_columns"],
                *(index["column_names"] for index in inspector.get_indexes(table, schema)),
                *(each["column_names"] for each in inspector.get_unique_constraints(table, schema)),
            ]
        except NotImplementedError:
            return None
    return {str(columns[0]).lower(): True for columns in indexes if columns}
