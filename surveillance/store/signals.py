"""Signals, and the append-only audit log of what was done about each."""

from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, Row, Select, func, insert, select, update

from surveillance.errors import InputError
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.store import chain, dossiers, schema
from surveillance.store.audit_log import AuditEntry
from surveillance.store.monitors import SCAN_TEST

NEXT_STATES = {
    "detected": ("under_review", "confirmed", "refuted"),
    "under_review": ("under_review", "confirmed", "refuted"),
    "confirmed": ("closed", "under_review"),
    "refuted": ("closed", "under_review"),
    "closed": (),
}
VERDICTS = ("confirmed", "refuted")
# A "carried" step moved the signal along with another of its finding, and a "reopened" one took it
# back to "detected". The others do not change its state.
Kind = Literal["carried", "reopened", "comment", "cases", "dossier", "known", "not_known"]


def cluster_name(node: str, first: int, last: int) -> str:
    """Return a cluster's name, which a scan's signal stores as its `test`."""
    return f"{SCAN_TEST}: {node}, days {first}–{last}"


def is_of_scan(signal: Row[Any]) -> bool:
    """Whether a signal is a scan's, in which case its `test` names its cluster."""
    return signal.test not in TEST_LABELS


def cluster_of(signal: Row[Any]) -> str:
    """Return the name of a signal's cluster, or "" for a monitor's signal."""
    return signal.test if is_of_scan(signal) else ""


def _described() -> Select[Any]:
    signals, steps, monitors, looks = (
        schema.signals,
        schema.signal_steps,
        schema.monitors,
        schema.looks,
    )
    crossings = select(func.count(steps.c.look)).where(steps.c.signal_id == signals.c.id)
    closed_at = select(func.min(steps.c.taken_at)).where(
        steps.c.signal_id == signals.c.id, steps.c.state == "closed"
    )
    return (
        select(
            signals,
            monitors.c.name.label("monitor"),
            monitors.c.version,
            looks.c.end_date,
            crossings.scalar_subquery().label("crossings"),
            closed_at.scalar_subquery().label("closed_at"),
        )
        .select_from(signals.join(looks).join(monitors))
        .order_by(signals.c.id)
    )


def signal_rows(
    connection: Connection, monitor_id: int | None = None, finding_id: int | None = None
) -> list[Row[Any]]:
    query = _described()
    if monitor_id is not None:
        query = query.where(schema.signals.c.monitor_id == monitor_id)
    if finding_id is not None:
        query = query.where(schema.signals.c.finding_id == finding_id)
    return list(connection.execute(query))


def find_signal(connection: Connection, signal_id: int) -> Row[Any]:
    query = _described().where(schema.signals.c.id == signal_id)
    if not 0 < signal_id < 2**31 or not (signal := connection.execute(query).first()):
        raise InputError(f"there is no signal {signal_id}; see `surveil signal list --all`")
    return signal


def steps_of(connection: Connection, signal_id: int) -> list[Row[Any]]:
    steps = schema.signal_steps
    query = select(steps).where(steps.c.signal_id == signal_id).order_by(steps.c.number)
    return list(connection.execute(query))


def add_signal(
    connection: Connection,
    monitor_id: int,
    test: str,
    look: int,
    now: datetime,
    state: str,
    finding_id: int | None,
) -> Row[Any]:
    """Insert a signal, in a new finding unless `finding_id` is given. The caller adds its steps."""
    table = schema.signals
    values = {"monitor_id": monitor_id, "test": test, "look": look, "opened_at": now}
    added = insert(table).values(
        **values, state=state, verdict=state if state in VERDICTS else None
    )
    signal = connection.execute(added.returning(*table.c)).one()
    own = update(table).where(table.c.id == signal.id)
    connection.execute(own.values(finding_id=finding_id or signal.id))
    dossiers.request(connection, monitor_id, look, cluster_of(signal))
    return signal


def set_state(
    connection: Connection,
    signal: Row[Any],
    state: str,
    audit: AuditEntry,
    kind: Kind | None = None,
) -> chain.ChainEntry:
    verdict = signal.verdict if state == "closed" else state if state in VERDICTS else None
    table = schema.signals
    connection.execute(
        update(table).where(table.c.id == signal.id).values(state=state, verdict=verdict)
    )
    return add_step(connection, signal, state, audit, kind)


def step_count(connection: Connection, signal_id: int) -> int:
    taken = select(func.count()).where(schema.signal_steps.c.signal_id == signal_id)
    return connection.execute(taken).scalar_one()


def add_step(
    connection: Connection,
    signal: Row[Any],
    state: str,
    audit: AuditEntry,
    kind: Kind | None = None,
    look: int | None = None,
) -> chain.ChainEntry:
    """Add an audit entry to a signal. The caller holds the monitor's lock and extends its chain."""
    step = {
        "signal_id": signal.id,
        "number": step_count(connection, signal.id) + 1,
        "state": state,
        "look": look,
        "actor": audit.actor,
        "reason": audit.reason,
        "taken_at": audit.at,
        "kind": kind,
    }
    connection.execute(insert(schema.signal_steps), step)
    return chain.step_entry(signal._mapping, step)
