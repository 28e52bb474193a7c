"""A monitor's audit log: what was done, by whom and why. Rows are only added, and are hashed."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, Row, func, insert, select

from surveillance.store import chain, schema

Action = Literal["registered", "retired", "replaced", "resumed", "withdrawn", "accepted"]
_steps = schema.monitor_steps


class AuditEntry(NamedTuple):
    actor: str
    reason: str
    at: datetime


def add_step(
    connection: Connection, monitor_id: int, action: Action, audit: AuditEntry, **details: Any
) -> None:
    """Add an audit entry and update the monitor's status. `details` are values for its columns."""
    status = chain.lock_monitor(connection, monitor_id)
    taken = select(func.count()).where(_steps.c.monitor_id == monitor_id)
    step = {
        "monitor_id": monitor_id,
        "number": connection.execute(taken).scalar_one() + 1,
        "action": action,
        "actor": audit.actor,
        "reason": audit.reason,
        "details": details,
        "taken_at": audit.at,
    }
    connection.execute(insert(_steps), step)
    chain.extend(connection, status, [chain.monitor_step_entry(step)])
    chain.set_status(connection, monitor_id, **status_after([step]))


def status_after(steps: Iterable[Mapping[Any, Any]]) -> dict[str, Any]:
    """Return the values of the status columns that follow from these audit entries."""
    status: dict[str, Any] = {}
    for step in steps:
        action, at = step["action"], step["taken_at"]
        if action != "accepted":
            status["retired_at"] = None if action in ("registered", "resumed") else at
        if action == "withdrawn":
            status["withdrawn_at"] = at
        status |= step["details"]
    return status


def steps_of(connection: Connection, monitor_id: int) -> list[Row[Any]]:
    query = select(_steps).where(_steps.c.monitor_id == monitor_id).order_by(_steps.c.number)
    return list(connection.execute(query))


def is_text(written: str) -> bool:
    """Whether a name or a reason is printable and not blank."""
    return bool(written.strip()) and "".join(written.split()).isprintable()
