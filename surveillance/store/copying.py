"""Copy rows from one store to another."""

import hashlib
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection, RowMapping, Select, Table, func, insert, inspect, select

from surveillance.store import revisions, schema
from surveillance.store.database import Store

_ROWS_AT_ONCE = 200


class Content(NamedTuple):
    rows: int
    digest: int


def copy_everything(original: Store, copy: Connection, seconds: float) -> None:
    """Copy every table into a store that is set up and has no rows."""

    # A generator, so that a failure of the copy is not reported as one of the original.
    def batches() -> Iterator[tuple[Table, Sequence[RowMapping]]]:
        with original.reading(seconds) as connection:
            for table in schema.metadata.sorted_tables:
                for rows in _batches(connection, select(table).order_by(*table.primary_key)):
                    yield table, rows

    for table, rows in batches():
        copy.execute(insert(table), [dict(row) for row in rows])
    for table in schema.metadata.sorted_tables:
        if (serial := table.autoincrement_column) is not None and copy.dialect.name != "sqlite":
            sequence = func.pg_get_serial_sequence(table.name, serial.name)
            copy.execute(select(func.setval(sequence, func.max(serial))))


def contents(connection: Connection) -> dict[str, Content]:
    """Return each table's row count and a digest that is the same in any database and order."""
    found = {}
    for table in schema.metadata.sorted_tables:
        rows = digest = 0
        for batch in _batches(connection, select(table)):
            rows += len(batch)
            digest += sum(map(_digest, batch))
        found[table.name] = Content(rows, digest)
    return found


def _digest(row: RowMapping) -> int:
    # SQLite does not keep the sign of zero, which adding zero removes.
    values = [value + 0.0 if isinstance(value, float) else value for value in row.values()]
    return int.from_bytes(hashlib.sha256(repr(values).encode()).digest())


def is_empty(connection: Connection) -> bool:
    """Whether the database has no tables, or is a store that was only ever set up."""
    if revisions.stored_revision(connection) != revisions.CURRENT:
        return not inspect(connection).get_table_names()
    counts = (select(func.count()).select_from(table) for table in schema.metadata.sorted_tables)
    return not any(map(connection.scalar, counts))


def has_series(connection: Connection) -> bool:
    """Whether the store, of any format, holds a series."""
    is_set_up = inspect(connection).has_table(schema.monitor_status.name)
    return is_set_up and connection.scalar(select(func.count(schema.monitors.c.id))) != 0


def copy_for_next_looks(original: Connection, copy: Connection, today: date) -> None:
    """Copy every series, with the history of those that are due and the last look of the rest."""
    status, looks = schema.monitor_status.c, schema.looks.c
    due = select(status.monitor_id).where(status.next_due <= today, status.retired_at.is_(None))
    last = select(status.looks_taken).where(status.monitor_id == looks.monitor_id).scalar_subquery()
    whole = (schema.monitors, schema.monitor_status, schema.monitor_steps, schema.boundaries)
    queries = {table: select(table) for table in whole} | {
        schema.looks: select(schema.looks).where(
            looks.monitor_id.in_(due) | (looks.number == last)
        ),
        schema.decisions: select(schema.decisions).where(schema.decisions.c.monitor_id.in_(due)),
    }
    for table, query in queries.items():
        for rows in _batches(original, query):
            copy.execute(insert(table), [dict(row) for row in rows])


def _batches(connection: Connection, query: Select[Any]) -> Iterator[Sequence[RowMapping]]:
    streamed = query.execution_options(yield_per=_ROWS_AT_ONCE)
    return connection.execute(streamed).mappings().partitions()
