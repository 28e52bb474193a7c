"""Copy rows from one store to another."""

from datetime import date

from sqlalchemy import Connection, insert, select

from surveillance.store import schema

_ROWS_AT_ONCE = 200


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
        for rows in original.execute(query).mappings().partitions(_ROWS_AT_ONCE):
            copy.execute(insert(table), [dict(row) for row in rows])
