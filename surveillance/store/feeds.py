"""The latest reading of each feed, and an operator's acceptance of what it showed."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, select

from surveillance.store import audit_log, chain, schema
from surveillance.store.database import upsert
from surveillance.store.status import MonitorStatus

# These warnings cannot be accepted: a table or site without records gives no new baseline.
_NEVER_USUAL = ("events_silent", "unread", "site_missing", "site_refused")


def remember(connection: Connection, summaries: Mapping[str, Any], now: datetime) -> None:
    for name, summary in summaries.items():
        upsert(connection, schema.feeds, {"name": name, "read_at": now, "summary": summary})


def latest(connection: Connection) -> list[Row[Any]]:
    return list(connection.execute(select(schema.feeds).order_by(schema.feeds.c.name)))


def accept(connection: Connection, status: MonitorStatus, audit: audit_log.AuditEntry) -> list[str]:
    """Accept the monitor's current data quality concerns as real, and return their texts."""
    concerns = [c for c in status.remarks if c["key"].split("/")[0] not in _NEVER_USUAL]
    if concerns:
        row = chain.lock_monitor(connection, status.row.id)
        accepted = {**(row.accepted or {}), **{c["key"]: c for c in concerns[::-1]}}
        audit_log.add_step(connection, status.row.id, "accepted", audit, accepted=accepted)
        if row.hold:
            chain.set_status(connection, status.row.id, hold=None, waiting_for=None)
    return [concern["text"] for concern in concerns]
