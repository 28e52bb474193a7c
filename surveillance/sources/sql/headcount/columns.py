"""Source columns as numbers in SQL, with the meaning that they have when a case is read.

Where a column's type does not settle that, its distinct values go through the readers that cases
go through, and the database is told the answers.
"""

import itertools
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from surveillance.cases.days import MISSING, Ints
from surveillance.errors import InputError
from surveillance.sources.dates import FIRST_DAY, LAST_DAY
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.day_columns import sortable_day
from surveillance.sources.sql.filters import Condition
from surveillance.sources.sql.relations import INTEGER_BITS, Relation
from surveillance.sources.tables import RawTable
from surveillance.sources.values import as_labels
from surveillance.tabular.columns import column_of

Number = sa.ColumnElement[Any]

_MOST_VALUES = 100_000
_SPACES = " \t\r\n\u00a0"


class Columns:
    def __init__(self, catalogue: Catalogue, reads_events: bool = False) -> None:
        self._tables = ["persons", "observation_periods", "exposures"]
        self._tables += ["events"] if reads_events else []
        self.catalogue, self._snapshot = catalogue, catalogue.snapshot
        self._is_sqlite = self._snapshot.flavour == "sqlite"
        self._functions = (f"surveil_value_{number}" for number in itertools.count())

    def person(self, relation: Relation) -> sa.ColumnElement[Any]:
        """Equal in any two tables for the same person, and NULL for an empty identifier."""
        stored = relation["person_id"]
        if self._is_sqlite:
            text = sa.func.trim(stored, _SPACES)
            whole = sa.cast(text, sa.Integer)
            return sa.case(
                (sa.func.typeof(stored) != "text", stored),
                (sa.cast(whole, sa.Text) == text, whole),
                else_=sa.func.nullif(text, ""),
            )
        kinds = {self.catalogue[table].kinds["person_id"] for table in self._tables}
        if kinds <= set(INTEGER_BITS) or kinds == {"uuid"}:
            return stored
        trim = sa.func.trim if self._snapshot.flavour == "duckdb" else sa.func.btrim
        return sa.func.nullif(trim(self._written(relation, "person_id"), _SPACES), "")

    def day(
        self, relation: Relation, column: str, where: Condition, *, births: bool = False
    ) -> Number:
        """The day number, or MISSING, in the rows `where`."""
        if column not in relation.headings:
            return constant(MISSING)
        if (plain := self.plain_day(relation, column, where)) is not None:
            return plain
        read = partial(self.catalogue.dates.days, births=births)
        return self.parsed(relation, column, where, read)

    def plain_day(self, relation: Relation, column: str, where: Condition) -> Number | None:
        """`day`, if the column has a date type or only texts like 2024-01-31."""
        sortable = sortable_day(relation, column, where, self._snapshot, self.catalogue.dates)
        if not sortable:
            return None
        if self._is_sqlite:
            number = sa.cast(sa.func.julianday(sortable.value) - 2440587.5, sa.Integer)
            return sa.func.coalesce(number, MISSING)
        day = sa.cast(sortable.value, sa.Date)
        epoch = sa.literal_column("DATE '1970-01-01'", sa.Date)
        return sa.case(
            (day < sa.literal_column("DATE '0001-01-01'"), FIRST_DAY),
            (day > sa.literal_column("DATE '9999-12-31'"), LAST_DAY),
            else_=sa.func.coalesce(day.op("-", return_type=sa.Integer)(epoch), MISSING),
        )

    def labels(self, relation: Relation, column: str) -> tuple[Number, list[str]]:
        """Each row's place among the column's labels, and those."""
        stored, table = self.distinct(relation, column, sa.true())
        labels, place = np.unique(table.parse(column, as_labels), return_inverse=True)
        return self.looked_up(relation, column, stored, place), labels.tolist()

    def parsed(
        self, relation: Relation, column: str, where: Condition, read: Callable[[pa.Array], Ints]
    ) -> Number:
        """What `read` makes of the column, in the rows `where`."""
        if column not in relation.headings:
            return constant(int(read(column_of([None]))[0]))
        stored, table = self.distinct(relation, column, where)
        return self.looked_up(relation, column, stored, table.parse(column, read))

    def _written(self, relation: Relation, column: str) -> sa.ColumnElement[Any]:
        """Under a collation by which only identical values are equal."""
        if self._is_sqlite:
            return relation[column].collate("BINARY")
        # Unlike a cast, concat writes a value as COPY does.
        fetched = relation.fetched(column, self._snapshot)
        return sa.func.concat(fetched, type_=sa.String).collate("C")

    def distinct(
        self, relation: Relation, column: str, where: Condition
    ) -> tuple[list[Any], RawTable]:
        """The column's values as they are stored, and as a table to be parsed."""
        written = self._written(relation, column).label("written")
        values = relation.select(written).where(where).distinct().subquery()
        # Too many may be identifiers, and then none of them leaves the database.
        few = sa.case((sa.func.count().over() <= _MOST_VALUES, values.c.written))
        rows = self._snapshot.rows(sa.select(few).limit(_MOST_VALUES + 1), relation.reading)
        if len(rows) > _MOST_VALUES:
            raise InputError(
                f"{relation.definition.origin}, column {relation.headings[column]}: people cannot "
                f"be counted by over {_MOST_VALUES:,} different values; in [source.queries], "
                "convert dates to a date type, and put attributes into wider groups"
            )
        stored = [row[0] for row in rows]
        return stored, relation.raw_table(self._snapshot, {column: column_of(stored)})

    def looked_up(self, relation: Relation, column: str, stored: list[Any], to: Ints) -> Number:
        """By a table, since a CASE would try its branches one by one in every row."""
        meanings = dict(zip(stored, to.tolist(), strict=True))
        if self._is_sqlite:
            name = next(self._functions)
            driver: Any = self._snapshot.connection.connection.driver_connection
            driver.create_function(name, 1, meanings.get, deterministic=True)
            return getattr(sa.func, name)(relation[column], type_=sa.Integer)
        if self._snapshot.flavour == "duckdb":
            pairs = [{"k": key, "v": value} for key, value in meanings.items()]
            items = sa.func.from_json(json.dumps(pairs), '[{"k": "VARCHAR", "v": "BIGINT"}]')
            listed = sa.select(sa.func.unnest(items).label("pair")).subquery()
            key, value = (sa.func.struct_extract(listed.c.pair, part) for part in "kv")
            meaning = sa.select(sa.func.min(value)).where(key == self._written(relation, column))
            return meaning.correlate(relation.rows).scalar_subquery()
        table = sa.literal(json.dumps(meanings, ensure_ascii=False), sa.String)
        found = sa.func.jsonb(table).op("->>")(self._written(relation, column))
        return sa.cast(found, sa.Integer)


def constant(number: int) -> Number:
    return sa.literal_column(str(number), sa.Integer)
