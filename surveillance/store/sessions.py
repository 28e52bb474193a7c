"""Reviewers' sessions, kept in the store so that signing out holds on every replica."""

from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, insert, select

from surveillance.store import schema

LIFETIME = timedelta(hours=12)
_sessions = schema.sessions


def begin(connection: Connection, session_id: str, reviewer: str, now: datetime) -> None:
    connection.execute(delete(_sessions).where(_sessions.c.expires_at <= now))
    row = {"id": session_id, "reviewer": reviewer, "expires_at": now + LIFETIME}
    connection.execute(insert(_sessions).values(row))


def reviewer_of(connection: Connection, session_id: str, now: datetime) -> str | None:
    live = (_sessions.c.id == session_id) & (_sessions.c.expires_at > now)
    return connection.scalar(select(_sessions.c.reviewer).where(live))


def end(connection: Connection, session_id: str) -> None:
    connection.execute(delete(_sessions).where(_sessions.c.id == session_id))
