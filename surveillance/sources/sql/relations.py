"""One source table in the database: the query behind it, its columns and their types."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from surveillance.errors import InputError
from surveillance.settings.layouts import Table
from surveillance.sources.sql.dialects import TEXT
from surveillance.sources.tables import RawTable, attribute_column
from surveillance.tabular.columns import nearest

if TYPE_CHECKING:
    from surveillance.sources.sql.database import Snapshot

# A column's kind is one of these, or number, text, char, uuid, date, timestamp or other. In SQLite
# each value has its own type: "any". In MariaDB an identifier may be "binary".
INTEGER_BITS = {"smallint": 15, "integer": 31, "bigint": 63}

Column = sa.ColumnElement[Any]
Condition = sa.ColumnElement[bool]
Stored = tuple[str | None, str]  # schema and table


@dataclass(frozen=True)
class Definition:
    """Where a table comes from."""

    query: str
    origin: str  # as a message names it
    stored: Stored | None = None  # None for a user's query


def stored_name(written: str, schema: str | None) -> Stored:
    own_schema, _, table = written.rpartition(".")
    return own_schema or schema, table


def quoted(name: Stored, dialect: sa.Dialect) -> str:
    parts = [*(name[0].split(".") if name[0] else ()), name[1]]
    return ".".join(dialect.identifier_preparer.quote(part).replace("%%", "%") for part in parts)


def verbatim(sql: str) -> sa.TextClause:
    """Wrap a user's SQL, in which a colon is no parameter."""
    return sa.text(sql.replace(":", "\\:"))


@dataclass(frozen=True)
class Relation:
    name: str
    definition: Definition
    headings: Mapping[str, str]  # the database's name for each of ours
    kinds: Mapping[str, str]
    rows: sa.Subquery
    # What is read in place of a stored column, as one that compares as it does in other databases.
    cleaned: Mapping[str, Column] = field(default_factory=dict)
    id_bytes: int = 0
    table: Table | None = None  # of its model
    # If it is made of others: those, each with the rows that are read.
    parts: tuple[tuple[Relation, Condition | None], ...] = ()
    indexed: Mapping[str, Column] = field(default_factory=dict)  # where `rows` has no such heading

    def __getitem__(self, column: str) -> Column:
        return self.cleaned[column] if column in self.cleaned else self.stored(column)

    def stored(self, column: str) -> Column:
        """Return the column as it is stored, which an index can serve."""
        return (
            self.indexed[column] if column in self.indexed else self.rows.c[self.headings[column]]
        )

    def with_column(self, name: str, value: Column, kind: str) -> Relation:
        return replace(
            self,
            headings={**self.headings, name: self.headings.get(name, name)},
            kinds={**self.kinds, name: kind},
            cleaned={**self.cleaned, name: value},
            indexed={**self.indexed, name: value},
        )

    def column_for(self, name: str) -> str:
        """Return our name for a further column that a design names."""
        return attribute_column(name, self.headings, self.definition.origin)

    @property
    def reading(self) -> str:
        return f"reading {self.definition.origin}"

    def select(self, *columns: Any) -> sa.Select[Any]:
        return sa.select(*columns).select_from(self.rows)

    def text(self, column: str) -> Column:
        if self.kinds[column] in ("text", "char", "any", "binary"):
            return sa.type_coerce(self[column], sa.String)
        return sa.cast(self[column], TEXT)

    def fetched(self, column: str, snapshot: Snapshot) -> Column:
        """Return the column in the form that is quickest to parse."""
        kind = self.kinds[column]
        if kind == "timestamp":
            return sa.cast(self[column], sa.Date)
        return snapshot.backend.number_text(self, column) if kind == "number" else self[column]

    def as_compared(self, column: str, snapshot: Snapshot) -> Column:
        """Return the column as a text condition sees it: PostgreSQL sends `t` for `true`."""
        is_other = self.kinds[column] == "other"
        return self.text(column) if is_other else self.fetched(column, snapshot)

    def raw_table(self, snapshot: Snapshot, columns: Mapping[str, Any]) -> RawTable:
        """Wrap fetched columns. A row is looked up only when it holds a bad value."""

        def row_number(column: str, position: int) -> int | None:
            if (
                (number := snapshot.backend.row_number(snapshot.connection.dialect)) is None
                or self.parts[1:]
                or any(where is not None for _, where in self.parts)
            ):
                return None  # the user could not look it up by that number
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


def subquery(definition: Definition, name: str, *columns: str) -> sa.Subquery:
    query = verbatim(f"{definition.query}\n").columns(*map(sa.column, columns))
    return query.subquery(f"{name}_rows")


def header_of(snapshot: Snapshot, name: str, definition: Definition) -> tuple[list[str], list[Any]]:
    """Return the names of the columns, and the driver's description of each."""
    everything = sa.select(sa.text("*")).select_from(subquery(definition, name))
    try:
        with snapshot.guarded(f"reading {definition.origin}", empty=True):
            result = snapshot.connection.execute(everything.where(sa.text("1 = 0")))
            with closing(result):
                return list(result.keys()), list(result.cursor.description)
    except InputError as error:
        raise _missing_table(snapshot, name, definition) or error from None


def describe(
    snapshot: Snapshot,
    name: str,
    definition: Definition,
    match: Callable[[Sequence[str]], Mapping[str, int]],
) -> Relation:
    """Build a relation. `match` gives each column's place in the header, by our name."""
    header, described = header_of(snapshot, name, definition)
    places = match(header)
    headings = {ours: header[place] for ours, place in places.items()}
    rows = subquery(definition, name, *dict.fromkeys(headings.values()))
    relation = Relation(name, definition, headings, {}, rows)
    return snapshot.backend.typed(
        relation, {ours: described[at] for ours, at in places.items()}, snapshot
    )


def table_names(snapshot: Snapshot, schema: str | None) -> list[str]:
    with snapshot.guarded("listing its tables"):
        inspector = sa.inspect(snapshot.connection)
        if schema and "." not in schema and schema not in (found := inspector.get_schema_names()):
            raise InputError(f"the source has no schema {schema!r}; {nearest(schema, found)}")
        return inspector.get_table_names(schema) + inspector.get_view_names(schema)


def _missing_table(snapshot: Snapshot, name: str, definition: Definition) -> InputError | None:
    if not definition.stored:
        return None
    schema, table = definition.stored
    snapshot.restart()
    found = table_names(snapshot, schema)
    if table in found:
        return None
    remedy = f'Name yours in [source.tables], as {name} = "..."'
    if name == "death":
        remedy += ', or write death = "" there if no deaths are recorded'
    return InputError(
        f"the source, {snapshot.database.place}, has no table {table!r}; "
        f"{nearest(table, found)} {remedy}"
    )
