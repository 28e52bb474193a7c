"""One source table in the database: the query behind it, its columns and their types."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import sqlalchemy as sa

from surveillance.errors import InputError
from surveillance.sources.sql import mariadb
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.duckdb import columns as duckdb
from surveillance.sources.sql.spellings import TEXT
from surveillance.sources.tables import RawTable, attribute_column, date_columns, match_columns
from surveillance.tabular.columns import nearest

# A column's kind is one of these, or "other". In SQLite each value has its own type: "any".
# In MariaDB an identifier may be "binary".
_POSTGRESQL_KINDS = {
    20: "bigint", 21: "smallint", 23: "integer", 700: "number", 701: "number", 1700: "number",
    25: "text", 1043: "text", 1042: "char", 2950: "uuid",
    1082: "date", 1114: "timestamp", 1184: "timestamp",
}  # fmt: skip
_PYTHON_KINDS = {
    int: "bigint", float: "number", Decimal: "number", str: "text",
    date: "date", datetime: "timestamp",
}  # fmt: skip
INTEGER_BITS = {"smallint": 15, "integer": 31, "bigint": 63}

Stored = tuple[str | None, str]  # schema and table


@dataclass(frozen=True)
class Definition:
    """Where one of the four tables comes from."""

    query: str
    origin: str  # as a message names it
    renamed: Mapping[str, str] = field(default_factory=dict)
    stored: Stored | None = None  # None for a user's query
    has_concepts: bool = False  # its codes stand for their descendants too


def stored_name(written: str, schema: str | None) -> Stored:
    own_schema, _, table = written.rpartition(".")
    return own_schema or schema, table


def quoted(name: Stored, dialect: sa.Dialect) -> str:
    parts = [*(name[0].split(".") if name[0] else ()), name[1]]
    return ".".join(dialect.identifier_preparer.quote(part).replace("%%", "%") for part in parts)


def verbatim(sql: str) -> sa.TextClause:
    """A user's SQL, in which a colon is no parameter."""
    return sa.text(sql.replace(":", "\\:"))


@dataclass(frozen=True)
class Relation:
    name: str
    definition: Definition
    headings: Mapping[str, str]  # the database's name for each of ours
    kinds: Mapping[str, str]
    rows: sa.Subquery
    # In MariaDB and DuckDB, what makes a column compare as it does elsewhere.
    cleaned: Mapping[str, sa.ColumnElement[Any]] = field(default_factory=dict)
    id_bytes: int = 0

    def __getitem__(self, column: str) -> sa.ColumnElement[Any]:
        return self.cleaned[column] if self.cleaned else self.stored(column)

    def stored(self, column: str) -> sa.ColumnElement[Any]:
        """As an index has it."""
        return self.rows.c[self.headings[column]]

    def column_for(self, name: str) -> str:
        """Our name for a further column that a design names."""
        return attribute_column(name, self.headings, self.definition.origin)

    @property
    def reading(self) -> str:
        return f"reading {self.definition.origin}"

    def select(self, *columns: Any) -> sa.Select[Any]:
        return sa.select(*columns).select_from(self.rows)

    def text(self, column: str) -> sa.ColumnElement[Any]:
        if self.kinds[column] in ("text", "char", "any", "binary"):
            return sa.type_coerce(self[column], sa.String)
        return sa.cast(self[column], TEXT)

    def fetched(self, column: str, snapshot: Snapshot) -> sa.ColumnElement[Any]:
        """The column in the form that is quickest to parse."""
        kind = self.kinds[column]
        if kind == "timestamp":
            return sa.cast(self[column], sa.Date)
        if snapshot.flavour == "postgresql" and kind == "number":
            digits = sa.cast(sa.cast(self[column], sa.Numeric), sa.Text)
            return sa.func.regexp_replace(digits, "[.]0+$", "")
        if snapshot.flavour == "mariadb" and kind == "number":
            return mariadb.without_zeros(self.text(column))
        return self[column]

    def as_compared(self, column: str, snapshot: Snapshot) -> sa.ColumnElement[Any]:
        """The column as a condition on its text sees it: PostgreSQL sends `t` for `true`."""
        is_other = self.kinds[column] == "other"
        return self.text(column) if is_other else self.fetched(column, snapshot)

    def raw_table(self, snapshot: Snapshot, columns: Mapping[str, Any]) -> RawTable:
        """Fetched columns. Only when one holds a bad value is its row looked up."""

        def row_number(column: str, position: int) -> int | None:
            if (number := _row_number(snapshot.connection.dialect)) is None:
                return None
            keys = dict.fromkeys(name for name in ("person_id", column) if name in columns)
            numbered = self.select(
                number.label("n"),
                *(self.fetched(name, snapshot).label(f"k{n}") for n, name in enumerate(keys)),
            ).subquery()
            query = sa.select(sa.func.min(numbered.c.n))
            for n, name in enumerate(keys):
                stored, wanted = numbered.c[f"k{n}"], columns[name][position].as_py() or ""
                text = sa.func.coalesce(sa.cast(stored, sa.Text), "")
                query = query.where(text.in_([wanted, wanted.rstrip(), f"{wanted}.0"]))
            return snapshot.rows(query, self.reading)[0][0]

        return RawTable(self.definition.origin, columns, row_number, self.headings)


def _row_number(dialect: Any) -> sa.ColumnElement[int] | None:
    """In the order of a plain SELECT, which MariaDB's window functions do not keep."""
    if getattr(dialect, "is_mariadb", False) and dialect.server_version_info >= (10, 6):
        return sa.func.rownum()
    in_order = dialect.name in ("postgresql", "sqlite", "duckdb")
    return sa.func.row_number().over() if in_order else None


def subquery(definition: Definition, name: str, *columns: str) -> sa.Subquery:
    query = verbatim(f"{definition.query}\n").columns(*map(sa.column, columns))
    return query.subquery(f"{name}_rows")


def header_of(snapshot: Snapshot, name: str, definition: Definition) -> tuple[list[str], list[Any]]:
    """The names of the columns, and the driver's description of each."""
    everything = sa.select(sa.text("*")).select_from(subquery(definition, name))
    try:
        with snapshot.guarded(f"reading {definition.origin}", empty=True):
            result = snapshot.connection.execute(everything.where(sa.text("1 = 0")))
            with closing(result):
                return list(result.keys()), list(result.cursor.description)
    except InputError as error:
        raise _missing_table(snapshot, name, definition) or error from None


def describe(snapshot: Snapshot, name: str, definition: Definition) -> Relation:
    header, described = header_of(snapshot, name, definition)
    places = match_columns(name, header, definition.renamed, definition.origin)
    headings = {ours: header[place] for ours, place in places.items()}
    rows = subquery(definition, name, *dict.fromkeys(headings.values()))
    relation = Relation(name, definition, headings, {}, rows)
    types = {ours: described[place][1] for ours, place in places.items()}
    if snapshot.flavour == "duckdb":
        return _in_duckdb(relation, types, bool(snapshot.folder))
    if snapshot.flavour == "mariadb":
        width = described[places["person_id"]][3] or 0
        return _in_mariadb(replace(relation, id_bytes=min(width, 255)), types, snapshot)

    def kind(ours: str) -> str:
        if snapshot.flavour == "postgresql":
            return _POSTGRESQL_KINDS.get(types[ours], "other")
        if snapshot.flavour == "sqlite":
            return "any"
        if ours not in ("person_id", "code", *date_columns(name)):
            return "other"
        # Drivers agree on no type codes, so one value is asked for.
        column = rows.c[headings[ours]]
        sample = snapshot.rows(
            sa.select(column).where(column.is_not(None)).limit(1), f"reading {definition.origin}"
        )
        return _PYTHON_KINDS.get(type(sample[0][0]), "other") if sample else "other"

    return replace(relation, kinds={ours: kind(ours) for ours in places})


def _in_duckdb(relation: Relation, types: Mapping[str, Any], in_a_folder: bool) -> Relation:
    cleaned, kinds = {}, {}
    for name, kind in types.items():
        cleaned[name], kinds[name] = duckdb.cleaned(relation.stored(name), str(kind), in_a_folder)
    if in_a_folder and kinds["person_id"] == "text":
        cleaned["person_id"] = duckdb.file_identifier(cleaned["person_id"])
    return replace(relation, cleaned=cleaned, kinds=kinds)


def _in_mariadb(relation: Relation, types: Mapping[str, int], snapshot: Snapshot) -> Relation:
    """No driver's description tells bytes from text, so the server is asked."""
    strings = [name for name, code in types.items() if code in mariadb.STRING_TYPES]
    charsets = (sa.func.charset(sa.func.max(relation.stored(name))) for name in strings)
    query = relation.select(sa.func.count(), *charsets).where(sa.false())
    found = dict(zip(strings, snapshot.rows(query, relation.reading)[0][1:], strict=True))
    cleaned, kinds = {}, {}
    for name, code in types.items():
        is_binary, is_id = found.get(name) == "binary", name == "person_id"
        cleaned[name], kinds[name] = mariadb.cleaned(relation.stored(name), code, is_binary, is_id)
    return replace(relation, cleaned=cleaned, kinds=kinds)


def _missing_table(snapshot: Snapshot, name: str, definition: Definition) -> InputError | None:
    if not definition.stored:
        return None
    schema, table = definition.stored
    with snapshot.guarded("listing its tables"):
        snapshot.connection.rollback()
        inspector = sa.inspect(snapshot.connection)
        if schema and "." not in schema and schema not in (found := inspector.get_schema_names()):
            return InputError(f"the source has no schema {schema!r}; {nearest(schema, found)}")
        found = inspector.get_table_names(schema) + inspector.get_view_names(schema)
    if table in found:
        return None
    remedy = f'Name yours in [source.tables], as {name} = "..."'
    if name == "death":
        remedy += ', or write death = "" there if no deaths are recorded'
    elif name == "persons" and {"person", "observation_period"} <= set(map(str.lower, found)):
        remedy = f'For OMOP tables, set layout = "omop". {remedy}'
    return InputError(
        f"the source, {snapshot.database.place}, has no table {table!r}; "
        f"{nearest(table, found)} {remedy}"
    )
