"""Store dossiers: for each look that opened a signal, and later ones while its finding is open."""

from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, insert, select, update

from surveillance.store import schema

_table, _reviewed = schema.dossiers, schema.reviewed_dossiers
_WITHOUT_CONTENT = select(*(column for column in _table.c if column.name != "content"))


def _of(monitor_id: int, look: int, cluster: str) -> ColumnElement[bool]:
    columns = _table.c
    return (
        (columns.monitor_id == monitor_id) & (columns.look == look) & (columns.cluster == cluster)
    )


def request(connection: Connection, monitor_id: int, look: int, cluster: str) -> None:
    if not connection.execute(_WITHOUT_CONTENT.where(_of(monitor_id, look, cluster))).first():
        connection.execute(insert(_table).values(monitor_id=monitor_id, look=look, cluster=cluster))


def unmade(connection: Connection) -> list[Row[Any]]:
    query = _WITHOUT_CONTENT.where(_table.c.made_at.is_(None))
    return list(connection.execute(query.order_by("attempts", "monitor_id", "look")))


def summaries(connection: Connection, monitor_id: int | None = None) -> list[Row[Any]]:
    query = _WITHOUT_CONTENT.order_by("monitor_id", "look")
    if monitor_id is not None:
        query = query.where(_table.c.monitor_id == monitor_id)
    return list(connection.execute(query))


def latest_checks(summaries: list[Row[Any]]) -> dict[int, dict[str, Any]]:
    """Return the diagnostics of each monitor's newest finished dossier."""
    made = (row for row in summaries if row.verdicts and not row.cluster)
    return {row.monitor_id: row.verdicts["diagnostics"] for row in made}


def content(
    connection: Connection, monitor_id: int, look: int, cluster: str = ""
) -> dict[str, Any] | None:
    return connection.scalar(select(_table.c.content).where(_of(monitor_id, look, cluster)))


def begin(connection: Connection, seen: Row[Any], now: datetime) -> bool:
    """Count an attempt; False if another worker began one since `seen` was read."""
    untouched = _of(seen.monitor_id, seen.look, seen.cluster) & (_table.c.attempts == seen.attempts)
    begun = update(_table).where(untouched, _table.c.made_at.is_(None))
    values = {"attempts": seen.attempts + 1, "attempted_at": now}
    return connection.execute(begun, values).rowcount > 0


def finish(connection: Connection, seen: Row[Any], made: dict[str, Any], now: datetime) -> None:
    verdicts = _verdicts(made)
    _update_unmade(connection, seen, content=made, verdicts=verdicts, made_at=now, error=None)


def _verdicts(made: dict[str, Any]) -> dict[str, Any]:
    return {
        "headline": made["headline"],
        **{key: made[key] for key in ("doubts", "asides") if key in made},
        "calibration": (made.get("calibration") or {}).get("summary"),
        "diagnostics": {
            name: {key: check[key] for key in ("status", "title", "summary")}
            for name, check in made["diagnostics"].items()
        },
    }


def fail(connection: Connection, seen: Row[Any], error: str) -> None:
    _update_unmade(connection, seen, error=error)


def _update_unmade(connection: Connection, seen: Row[Any], **values: Any) -> None:
    still_unmade = _of(seen.monitor_id, seen.look, seen.cluster) & _table.c.made_at.is_(None)
    connection.execute(update(_table).where(still_unmade), values)


def add_reviewed(
    connection: Connection, signal_id: int, step: int, look: int, made: dict[str, Any]
) -> None:
    row = {"signal_id": signal_id, "step": step, "look": look, "verdicts": _verdicts(made)}
    connection.execute(insert(_reviewed), {**row, "content": made})


def reviewed_summaries(connection: Connection, signal_ids: list[int]) -> list[Row[Any]]:
    """Return the dossiers made after chart review, oldest first, without their content."""
    steps, columns = schema.signal_steps, (c for c in _reviewed.c if c.name != "content")
    query = select(*columns, steps.c.actor, steps.c.taken_at).join_from(_reviewed, steps)
    wanted = query.where(_reviewed.c.signal_id.in_(signal_ids))
    return list(connection.execute(wanted.order_by(steps.c.taken_at)))


def reviewed_content(connection: Connection, signal_id: int, step: int) -> dict[str, Any] | None:
    wanted = (_reviewed.c.signal_id == signal_id) & (_reviewed.c.step == step)
    return connection.scalar(select(_reviewed.c.content).where(wanted))
