"""A query made of named steps, in the words that PostgreSQL, SQLite and DuckDB share.

A step written as text holds only names and numbers of ours. Whatever a user or the source wrote
comes in through SQLAlchemy.

No planner can tell how long a step is, and one that guesses "short" joins by looping over
everyone for everyone. So PostgreSQL, which gets one statement, is told not to loop. SQLite gets
each step as a temporary table or view, which lie outside the source's file and end with the read.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from surveillance.cases.days import Ints
from surveillance.errors import InputError
from surveillance.sources.sql.database import Snapshot

IN_ORDER = "PARTITION BY person ORDER BY opens"
EARLIER_ROWS = "ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"

# Before these, PostgreSQL groups without a limit on memory, and SQLite has no window functions.
_OLDEST = {"postgresql": (13,), "sqlite": (3, 25), "duckdb": ()}
_COUNTING = "counting the people in each window"


def can_count(snapshot: Snapshot) -> bool:
    version = snapshot.connection.dialect.server_version_info or ()
    return snapshot.flavour in _OLDEST and version >= _OLDEST[snapshot.flavour]


class Statement:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._is_sqlite = snapshot, snapshot.flavour == "sqlite"
        self._steps: list[sa.CTE] = []
        self._count = 0
        if not can_count(snapshot):
            dialect = snapshot.connection.dialect
            version = dialect.server_version_info or ()
            raise InputError(
                'source.url: kind = "concurrent" has the database count its people, which takes '
                "PostgreSQL 13 or later (through psycopg), SQLite 3.25 or later or DuckDB, "
                "and this is "
                f"{dialect.name}+{dialect.driver} {'.'.join(map(str, version))}; export the "
                'tables to files, or use kind = "scri", which has the same windows'
            )

    def view(self, name: str, query: str) -> str:
        """A step that is folded into each that reads it, by the name returned."""
        name = self.unique(name)
        if self._is_sqlite:
            self._run(f"CREATE TEMP VIEW {name} AS {query}")
        else:
            self._steps.append(sa.text(query).columns().cte(name).prefix_with("NOT MATERIALIZED"))
        return name

    def table(self, name: str, query: str | sa.Select[Any], index: str = "") -> str:
        """A step that is worked out once. One that a join looks rows up in needs an `index`."""
        name = self.unique(name)
        if not self._is_sqlite:
            step = sa.text(query).columns() if isinstance(query, str) else query
            self._steps.append(step.cte(name).prefix_with("MATERIALIZED"))
            return name
        if not isinstance(query, str):
            options = {"literal_binds": True}
            query = str(query.compile(self._snapshot.connection, compile_kwargs=options))
        self._run(f"CREATE TEMP TABLE {name} AS {query}")
        if index:
            self._run(f"CREATE INDEX temp.{name}_index ON {name} ({index})")
        return name

    def numbers(self, query: str, names: Sequence[str]) -> list[Ints]:
        """Run `query`, as the last step, for these columns of whole numbers."""
        last = sa.table(self.view("result", query), *map(sa.column, names))
        with self._snapshot.backend.planned_without("nestloop", self._snapshot, _COUNTING):
            columns = self._snapshot.columns(last.select().add_cte(*self._steps), _COUNTING)
        return [column.cast("int64").to_numpy() for column in columns]

    def unique(self, name: str) -> str:
        self._count += 1
        return f"surveil_{self._count}_{name}"  # which hides no table of the user's

    def _run(self, statement: str) -> None:
        with self._snapshot.guarded(_COUNTING):
            self._snapshot.connection.exec_driver_sql(statement).close()

    def greatest(self, *terms: object) -> str:
        """Of terms that are never NULL, which the databases treat differently."""
        return _call("MAX" if self._is_sqlite else "GREATEST", terms)

    def least(self, *terms: object) -> str:
        return _call("MIN" if self._is_sqlite else "LEAST", terms)

    def listed(self, text: str) -> str:
        """A group's texts as one, which is compared byte by byte."""
        if self._is_sqlite:
            return f"GROUP_CONCAT({text}, ',')"
        return f"STRING_AGG({text}, ',') COLLATE \"C\""

    def months_later(self, day: str, months: int) -> str:
        """As `add_months`: the same day of a later month, or the last day of a shorter one."""
        if not self._is_sqlite:
            later = f"DATE '1970-01-01' + CAST({day} AS integer) + INTERVAL '{months} months'"
            return f"(CAST({later} AS date) - DATE '1970-01-01')"
        start = f"{day} + 2440587.5"
        same_day = f"julianday({start}, '+{months} months')"
        month_end = f"julianday({start}, 'start of month', '+{months + 1} months', '-1 day')"
        # SQLite's calendar ends with the year 9999, after which no day is counted.
        return f"CAST(COALESCE(MIN({same_day}, {month_end}), 5373484.5) - 2440587.5 AS integer)"


def union(queries: Iterable[str]) -> str:
    return "\nUNION ALL ".join(queries)


def _call(function: str, terms: Sequence[object]) -> str:
    # With one argument, SQLite's MAX would be the aggregate.
    return f"{function}({', '.join(map(str, terms))})" if len(terms) > 1 else f"({terms[0]})"
