"""Track which daemons are alive and what each runs, so that no command takes a monitor from one."""

import os
import socket
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, delete, select

from surveillance.protocol.series import Series
from surveillance.store import schema
from surveillance.store.database import store_time, upsert

LEASE_SECONDS = 60
_daemons = schema.daemons


@dataclass(frozen=True)
class Presence:
    file: str
    id: str = field(default_factory=lambda: uuid.uuid4().hex)


def announce(connection: Connection, daemon: Presence, monitors: Iterable[Series]) -> None:
    now = store_time(connection)
    connection.execute(delete(_daemons).where(_daemons.c.alive_until < now - timedelta(days=1)))
    row = {
        "id": daemon.id,
        "machine": _machine(),
        "process": os.getpid(),
        "file": daemon.file,
        "monitors": {monitor.name: monitor.version for monitor in monitors},
        "alive_until": now + timedelta(seconds=LEASE_SECONDS),
    }
    upsert(connection, _daemons, row)


def leave(connection: Connection, daemon: Presence) -> None:
    connection.execute(delete(_daemons).where(_daemons.c.id == daemon.id))


def running(connection: Connection, but: Presence | None = None) -> dict[tuple[str, int], Row[Any]]:
    """Return the live daemon that runs each monitor, by the monitor's name and version."""
    alive = select(_daemons).where(_daemons.c.alive_until > store_time(connection))
    return {
        monitor: daemon
        for daemon in connection.execute(alive)
        if not (but and daemon.id == but.id) and not _has_died(daemon)
        for monitor in daemon.monitors.items()
    }


def described(daemon: Row[Any]) -> str:
    host = daemon.machine.partition(" ")[0]
    return f"a daemon (process {daemon.process} on {host}, with {daemon.file})"


@cache
def _machine() -> str:
    """Identify this host and its process namespace, as containers may share a host name."""
    namespace = ""
    with suppress(OSError):
        namespace = str(Path("/proc/self/ns/pid").readlink())
    return f"{socket.gethostname()} {namespace}"


def _has_died(daemon: Row[Any]) -> bool:
    """Whether a daemon of this machine is gone, so that its lease need not be waited out."""
    if os.name != "posix" or daemon.machine != _machine():
        return False
    try:
        os.kill(daemon.process, 0)  # sends nothing
    except OSError as problem:
        return isinstance(problem, ProcessLookupError)
    return False
