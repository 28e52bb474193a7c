"""Signals, and the append-only trail of what was done about each."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, Select, func, insert, select, update

from surveillance.errors import InputError
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.protocol.spec import suggestion
from surveillance.store import chain, dossiers, schema

NEXT_STATES = {
    "detected": ("under_review", "confirmed", "refuted"),
    "under_review": ("under_review", "confirmed", "refuted"),
    "confirmed": ("closed", "under_review"),
    "refuted": ("closed", "under_review"),
    "closed": (),
}
VERDICTS = ("confirmed", "refuted")


def _described() -> Select[Any]:
    signals, steps, monitors, looks = (
        schema.signals,
        schema.signal_steps,
        schema.monitors,
        schema.looks,
    )
    crossings = select(func.count(steps.c.look)).where(steps.c.signal_id == signals.c.id)
    return (
        select(
            signals,
            monitors.c.name.label("monitor"),
            monitors.c.version,
            looks.c.end_date,
            crossings.scalar_subquery().label("crossings"),
        )
        .select_from(signals.join(looks).join(monitors))
        .order_by(signals.c.id)
    )


def signal_rows(
    connection: Connection, monitor_id: int | None = None, state: str | None = None
) -> list[Row[Any]]:
    query = _described()
    if monitor_id is not None:
        query = query.where(schema.signals.c.monitor_id == monitor_id)
    if state is not None:
        query = query.where(schema.signals.c.state == state)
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


def record_crossing(
    connection: Connection, monitor_id: int, test: str, look: int, now: datetime
) -> chain.Entry:
    """Open a signal, or add to the test's open one. The caller holds the monitor's lock."""
    table = schema.signals
    query = select(table).where(
        table.c.monitor_id == monitor_id, table.c.test == test, table.c.state != "closed"
    )
    signal = connection.execute(query).first()
    reason = f"The {TEST_LABELS[test]} crossed its boundary{' again' if signal else ''}."
    if signal is None:
        signal = connection.execute(
            insert(table)
            .values(monitor_id=monitor_id, test=test, look=look, opened_at=now, state="detected")
            .returning(*table.c)
        ).one()
        dossiers.request(connection, monitor_id, look)
    return _add_step(connection, signal, signal.state, look, "surveil", reason, now)


def move(
    connection: Connection, signal_id: int, state: str, actor: str, reason: str, now: datetime
) -> None:
    if state not in NEXT_STATES:
        raise InputError(f"{state!r} is not a state of a signal; {suggestion(state, NEXT_STATES)}")
    status = chain.lock_monitor(connection, find_signal(connection, signal_id).monitor_id)
    signal = find_signal(connection, signal_id)
    if signal.state == "closed":
        raise InputError(f"signal {signal_id} is closed for good; a new crossing opens a new one")
    if state not in NEXT_STATES[signal.state]:
        raise InputError(
            f"signal {signal_id} is {signal.state}, and cannot become {state}; "
            f"it can become: {', '.join(NEXT_STATES[signal.state])}"
        )
    verdict = signal.verdict if state == "closed" else state if state in VERDICTS else None
    table = schema.signals
    connection.execute(
        update(table).where(table.c.id == signal_id).values(state=state, verdict=verdict)
    )
    chain.extend(
        connection, status, [_add_step(connection, signal, state, None, actor, reason, now)]
    )


def _add_step(
    connection: Connection,
    signal: Row[Any],
    state: str,
    look: int | None,
    actor: str,
    reason: str,
    now: datetime,
) -> chain.Entry:
    steps = schema.signal_steps
    taken = select(func.count()).where(steps.c.signal_id == signal.id)
    step = {
        "signal_id": signal.id,
        "number": connection.execute(taken).scalar_one() + 1,
        "state": state,
        "look": look,
        "actor": actor,
        "reason": reason,
        "taken_at": now,
    }
    connection.execute(insert(steps), step)
    return chain.step_entry(signal._mapping, step)
