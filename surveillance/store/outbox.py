"""The outbox: notices are added with the change that causes them, and sent bundled as alerts."""

import uuid
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, Row, func, insert, or_, select, update

from surveillance.protocol.addresses import one_by_one
from surveillance.store import schema
from surveillance.store.database import insert_into, store_time

Kind = Literal[
    "decision",
    "data_warning",
    "restatement",
    "reminder",
    "trouble",
    "recovery",
    "digest",
    "harm",
    "held",
    "refused",
    "reload",
]
_alerts, _notices = schema.alerts, schema.notices


class Notice(NamedTuple):
    kind: Kind
    monitor_id: int | None
    occasion: str  # with the kind and the monitor, what makes this notice happen once
    recipients: Sequence[str]
    details: dict[str, Any]
    finding_id: int | None = None  # which then stands for the monitor in that

    @property
    def key(self) -> str:
        about = f"finding {self.finding_id}" if self.finding_id else self.monitor_id or ""
        return f"{self.kind}/{about}/{self.occasion}"


def add_notices(connection: Connection, notices: Sequence[Notice], now: datetime) -> None:
    rows = [
        {
            "key": notice.key,
            "recipient": recipient,
            "kind": notice.kind,
            "monitor_id": notice.monitor_id,
            "finding_id": notice.finding_id,
            "details": notice.details,
            "created_at": now,
        }
        for notice in notices
        for recipient in one_by_one(notice.recipients)
    ]
    if rows:
        # Looked up first, as PostgreSQL uses up an id for each insert that it then skips.
        known = select(_notices.c.key, _notices.c.recipient).where(
            _notices.c.key.in_({row["key"] for row in rows})
        )
        present = {tuple(row) for row in connection.execute(known)}
        if rows := [row for row in rows if (row["key"], row["recipient"]) not in present]:
            connection.execute(insert_into(connection, _notices).on_conflict_do_nothing(), rows)


def told_of(connection: Connection, finding_id: int) -> list[Row[Any]]:
    """Return the notices of a finding, each with when it was bundled, if it has been."""
    columns = _notices.c.key, _notices.c.recipient, _alerts.c.created_at.label("bundled_at")
    query = select(*columns).outerjoin_from(_notices, _alerts)
    return list(connection.execute(query.where(_notices.c.finding_id == finding_id)))


def unbundled(connection: Connection) -> list[Row[Any]]:
    """Return the notices that are in no alert yet, each with whether a dossier is under way."""
    dossiers, signals = schema.dossiers, schema.signals
    of_finding = (
        select(signals.c.monitor_id)
        .where(signals.c.finding_id == _notices.c.finding_id)
        .correlate(_notices)
    )
    dossier_awaited = select(dossiers.c.look).where(
        (dossiers.c.monitor_id == _notices.c.monitor_id) | dossiers.c.monitor_id.in_(of_finding),
        dossiers.c.made_at.is_(None),
        dossiers.c.error.is_(None),
    )
    awaited = dossier_awaited.exists().label("dossier_awaited")
    query = select(_notices, awaited).where(_notices.c.alert_id.is_(None))
    return list(connection.execute(query.order_by(_notices.c.id)))


def bundle(connection: Connection, notices: Sequence[Row[Any]], domain: str, now: datetime) -> None:
    """Make one alert of notices to one recipient. Its Message-ID is fixed from here on."""
    monitors, kinds = {n.monitor_id for n in notices}, [n.kind for n in notices]
    alert_id = connection.execute(
        insert(_alerts)
        .values(
            message_id=f"<{uuid.uuid4().hex}@{domain}>",
            recipient=notices[0].recipient,
            kind="decision" if "decision" in kinds else kinds[0],
            monitor_id=monitors.pop() if len(monitors) == 1 else None,
            created_at=now,
            next_attempt_at=now,
        )
        .returning(_alerts.c.id)
    ).scalar_one()
    bundled = _notices.c.id.in_([notice.id for notice in notices])
    connection.execute(update(_notices).where(bundled).values(alert_id=alert_id))


def notices_of(connection: Connection, alert_id: int) -> list[Row[Any]]:
    query = select(_notices).where(_notices.c.alert_id == alert_id).order_by(_notices.c.id)
    return list(connection.execute(query))


def alert_rows(
    connection: Connection, states: Sequence[str] = (), monitor_id: int | None = None
) -> list[Row[Any]]:
    query = select(_alerts, schema.monitors.c.name.label("monitor")).outerjoin(schema.monitors)
    if states:
        query = query.where(_alerts.c.state.in_(states))
    if monitor_id is not None:
        about = select(_notices.c.alert_id).where(_notices.c.monitor_id == monitor_id)
        query = query.where(_alerts.c.id.in_(about))
    return list(connection.execute(query.order_by(_alerts.c.id)))


def claim(connection: Connection, seen: Row[Any], seconds: float) -> bool:
    """Lease an alert for one attempt; False if it is leased, or was tried since `seen`."""
    now = store_time(connection)
    free = or_(_alerts.c.leased_until.is_(None), _alerts.c.leased_until < now)
    untouched = (_alerts.c.state == "pending") & (_alerts.c.attempts == seen.attempts)
    leased = (
        update(_alerts)
        .where(_alerts.c.id == seen.id, untouched, free)
        .values(attempts=seen.attempts + 1, leased_until=now + timedelta(seconds=seconds))
    )
    return connection.execute(leased).rowcount > 0


def renew(connection: Connection, claimed: Row[Any], seconds: float) -> None:
    until = store_time(connection) + timedelta(seconds=seconds)
    ours = (_alerts.c.attempts == claimed.attempts + 1) & _alerts.c.leased_until.is_not(None)
    connection.execute(
        update(_alerts).where(_alerts.c.id == claimed.id, ours).values(leased_until=until)
    )


def settle(connection: Connection, claimed: Row[Any], outcome: dict[str, Any]) -> None:
    """Record how an attempt ended. A success counts even if the lease was lost meanwhile."""
    settled = update(_alerts).where(_alerts.c.id == claimed.id, _alerts.c.state != "sent")
    if outcome["state"] != "sent":
        ours = _alerts.c.attempts == claimed.attempts + 1
        settled = settled.where(ours, _alerts.c.state != "dismissed")
    connection.execute(settled.values(leased_until=None, **outcome))


def requeue(
    connection: Connection, alert_ids: Sequence[int], now: datetime, recipient: str | None = None
) -> None:
    unsent = update(_alerts).where(_alerts.c.id.in_(alert_ids), _alerts.c.state != "sent")
    readdressed = {"recipient": recipient} if recipient else {}
    connection.execute(unsent.values(state="pending", next_attempt_at=now, **readdressed))


def dismiss(connection: Connection, alert_ids: Sequence[int]) -> None:
    unsent = update(_alerts).where(_alerts.c.id.in_(alert_ids), _alerts.c.state != "sent")
    connection.execute(unsent.values(state="dismissed"))


class Backlog(NamedTuple):
    waiting: int
    oldest: datetime | None
    refused: int
    sent: int
    attempts: int
    error: str | None  # of an alert that is still waiting


def backlog(connection: Connection) -> Backlog:
    totals = select(
        _alerts.c.state,
        func.count().label("alerts"),
        func.sum(_alerts.c.attempts).label("attempts"),
        func.min(_alerts.c.created_at).label("oldest"),
        func.max(_alerts.c.error).label("error"),
    ).group_by(_alerts.c.state)
    by_state = {row.state: row for row in connection.execute(totals)}
    counts = {state: row.alerts for state, row in by_state.items()}
    held, oldest_held = connection.execute(
        select(func.count(), func.min(_notices.c.created_at)).where(_notices.c.alert_id.is_(None))
    ).one()
    pending = by_state.get("pending")
    return Backlog(
        waiting=held + counts.get("pending", 0),
        oldest=min(filter(None, (oldest_held, pending and pending.oldest)), default=None),
        refused=counts.get("refused", 0),
        sent=counts.get("sent", 0),
        attempts=sum(row.attempts for row in by_state.values()),
        error=pending.error if pending else None,
    )
