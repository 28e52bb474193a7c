"""Restatements: past looks recomputed from a later read, and kept beside the originals."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, func, insert, select

from surveillance.store import schema

_table = schema.restatements


def latest(connection: Connection, monitor_id: int) -> Row[Any] | None:
    query = select(_table).where(_table.c.monitor_id == monitor_id)
    return connection.execute(query.order_by(_table.c.number.desc()).limit(1)).first()


def latest_differences(connection: Connection) -> dict[int, list[dict[str, Any]]]:
    """Return for each monitor the decisions that its latest restatement would change."""
    other = _table.alias()
    last = select(func.max(other.c.number)).where(other.c.monitor_id == _table.c.monitor_id)
    query = select(_table.c.monitor_id, _table.c.differences).where(
        _table.c.number == last.scalar_subquery()
    )
    return {row.monitor_id: row.differences for row in connection.execute(query)}


def add(
    connection: Connection,
    monitor_id: int,
    number: int,
    looks: list[dict[str, Any]],
    differences: list[dict[str, Any]],
    now: datetime,
) -> None:
    connection.execute(
        insert(_table).values(
            monitor_id=monitor_id, number=number, made_at=now, looks=looks, differences=differences
        )
    )
