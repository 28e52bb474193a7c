"""Totals for each table, and the indexes that a look needs and the database lacks."""

import warnings
from collections.abc import Iterator

import sqlalchemy as sa

from surveillance.cases.days import MISSING, to_date
from surveillance.sources.dates import DateReader
from surveillance.sources.interface import Overview, TableOverview
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.day_columns import distinct_days, sortable_day
from surveillance.sources.sql.relations import Relation, quoted
from surveillance.sources.tables import date_columns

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


def overview_of(catalogue: Catalogue) -> Overview:
    relations = [catalogue[name] for name in catalogue.definitions]
    return Overview(
        catalogue.database.place,
        {relation.name: _totals(catalogue, relation) for relation in relations},
        catalogue.dates.order_used,
        tuple(
            dict.fromkeys(
                statement
                for relation in relations
                for statement in _missing_indexes(relation, catalogue.snapshot)
            )
        ),
        tuple(_warnings(catalogue)),
    )


def _totals(catalogue: Catalogue, relation: Relation) -> TableOverview:
    snapshot, ranges = catalogue.snapshot, {}
    counts = relation.select(sa.func.count(), sa.func.count(relation["person_id"].distinct()))
    rows, people = snapshot.rows(counts, relation.reading)[0]
    for column in filter(relation.headings.__contains__, date_columns(relation.name)):
        made_of_parts = catalogue.settings.layout == "omop" and relation.definition.stored
        dates = DateReader() if made_of_parts and column == "birth_date" else catalogue.dates
        if day := sortable_day(relation, column, sa.true(), snapshot, dates):
            query = relation.select(sa.func.min(day.value), sa.func.max(day.value))
            ends = dict(zip(("min", "max"), snapshot.columns(query, relation.reading), strict=True))
            days = [
                relation.raw_table(snapshot, {column: end}).parse(column, dates.days)[0]
                for end in ends.values()
            ]
        else:
            days = list(distinct_days(relation, column, sa.true(), snapshot, dates)[1])
        if dated := [number for number in days if number != MISSING]:
            ranges[column] = to_date(min(dated)), to_date(max(dated))
    origin = relation.definition.origin
    return TableOverview(origin, "", rows, people, tuple(relation.headings), ranges)


def _warnings(catalogue: Catalogue) -> Iterator[str]:
    if any(catalogue.definitions[name].has_concepts for name in ("events", "exposures")):
        query = sa.select(sa.literal_column("1")).select_from(catalogue.ancestry).limit(1)
        if not catalogue.snapshot.rows(query, "reading table concept_ancestor"):
            yield "concept_ancestor is empty, so no code includes its descendants"


def _missing_indexes(relation: Relation, snapshot: Snapshot) -> Iterator[str]:
    """Nothing for a view or a user's query, whose tables are unknown here."""
    stored = relation.definition.stored
    if not stored or (leading := _leading_columns(stored, snapshot)) is None:
        return
    dialect = snapshot.connection.dialect
    wanted = [["person_id"], *([["code", "event_date"]] if relation.name == "events" else [])]
    for columns in wanted:
        headings = [relation.headings[column] for column in columns]
        by_prefix = snapshot.flavour == "postgresql" and columns[0] == "code"
        operators = _PATTERN_CLASSES.get(relation.kinds[columns[0]], "") if by_prefix else ""
        serves_prefixes = leading.get(headings[0].lower())
        if serves_prefixes is None or (operators and not serves_prefixes):
            listed = [quoted((None, heading), dialect) for heading in headings]
            listed[0] += operators
            name = quoted((None, f"surveil_{stored[1]}_{columns[0]}".lower()), dialect)
            yield f"CREATE INDEX {name} ON {quoted(stored, dialect)} ({', '.join(listed)});"


def _leading_columns(stored: tuple[str | None, str], snapshot: Snapshot) -> dict[str, bool] | None:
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
            indexes = [
                inspector.get_pk_constraint(table, schema)["constrained_columns"],
                *(index["column_names"] for index in inspector.get_indexes(table, schema)),
                *(each["column_names"] for each in inspector.get_unique_constraints(table, schema)),
            ]
        except NotImplementedError:
            return None
    return {str(columns[0]).lower(): True for columns in indexes if columns}
