"""Register monitors, and hold them to their stored protocol and boundaries."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import cache
from typing import Any

from sqlalchemy import Connection, Row, insert, select

from surveillance.errors import InputError
from surveillance.protocol.family_rate import family_problem
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.protocol.spec import suggestion
from surveillance.sequential.steps import Boundaries
from surveillance.store import chain, schema

# A monitor's row with its status.
MONITORS = select(schema.monitors, schema.monitor_status).join_from(
    schema.monitors, schema.monitor_status
)
HEALTHY = {"waiting_for": None, "error": None, "failing_since": None, "failures_in_a_row": 0}


def monitor_rows(connection: Connection) -> list[Row[Any]]:
    return list(connection.execute(MONITORS.order_by("name", "version")))


def latest_versions(connection: Connection) -> dict[str, Row[Any]]:
    return {row.name: row for row in monitor_rows(connection)}


def monitor_row(connection: Connection, monitor_id: int) -> Row[Any]:
    return connection.execute(MONITORS.where(schema.monitors.c.id == monitor_id)).one()


def versions_of(connection: Connection, name: str) -> list[Row[Any]]:
    query = MONITORS.where(schema.monitors.c.name == name).order_by("version")
    return list(connection.execute(query))


def find_monitor(connection: Connection, name: str, version: int | None = None) -> Row[Any]:
    """The latest version, unless another is named."""
    versions = {row.version: row for row in versions_of(connection, name)}
    if not versions:
        names = connection.scalars(select(schema.monitors.c.name).distinct())
        raise InputError(f"the store has no monitor named {name!r}; {suggestion(name, names)}")
    if version is not None and version not in versions:
        known = ", ".join(map(str, versions))
        raise InputError(f"monitor {name!r} has no version {version}; it has: {known}")
    return versions[version or max(versions)]


def as_monitor(row: Row[Any]) -> Monitor:
    written = {"name": row.name, "version": row.version, "description": row.description}
    return Monitor.parse({**row.protocol, **written}, f"the stored protocol of {row.name!r}")


def refuse_conflicts(rows: Sequence[Row[Any]], configured: Sequence[Monitor]) -> None:
    """Given `monitor_rows`, refuse a changed protocol, an old version or an overfull family."""
    if not rows and not configured:
        raise InputError("the configuration has no [[monitor]]; `surveil init` writes an example")
    latest = {row.name: row for row in rows}
    # A retired member, or an old version, has spent its share of a family's error rate.
    members = cache(lambda: [as_monitor(row) for row in rows if "family" in row.protocol])
    problems = []
    for monitor in configured:
        row = latest.get(monitor.name)
        if row is None or monitor.version > row.version:
            if monitor.family and (problem := family_problem(monitor, [*members(), *configured])):
                raise InputError(problem)
        elif monitor.version < row.version:
            problems.append(
                f"monitor {monitor.name!r} has version {monitor.version}, but the store already "
                f"has version {row.version}. Use that one, or set version = {row.version + 1}."
            )
        elif monitor.protocol() != row.protocol and (
            changes := monitor.changes_from(as_monitor(row))
        ):
            problems.append(
                f"the protocol of monitor {monitor.name!r} has changed: {'; '.join(changes)}. "
                f"Undo that, or set version = {row.version + 1} to start a new series and keep "
                "the old one."
            )
    if problems:
        raise InputError("\n".join(problems))


def register(
    connection: Connection, configured: Sequence[Monitor], now: datetime, today: date
) -> list[str]:
    """Add new monitors and versions, and retire the rest. Returns the names that are dropped."""
    rows = monitor_rows(connection)
    refuse_conflicts(rows, configured)
    wanted = {(monitor.name, monitor.version): monitor for monitor in configured}
    for row in rows:
        if monitor := wanted.pop((row.name, row.version), None):
            if row.retired_at or row.description != monitor.description:
                chain.set_status(
                    connection, row.id, retired_at=None, description=monitor.description
                )
        elif not row.retired_at:
            chain.set_status(connection, row.id, retired_at=now)
    for monitor in wanted.values():
        _add(connection, monitor, now, today)
    return sorted({row.name for row in rows if not row.retired_at} - {m.name for m in configured})


def _add(connection: Connection, monitor: Monitor, now: datetime, today: date) -> None:
    row = {
        "name": monitor.name,
        "version": monitor.version,
        "protocol": monitor.protocol(),
        "registered_at": now,
    }
    added = insert(schema.monitors).returning(schema.monitors.c.id)
    monitor_id = connection.execute(added, row).scalar_one()
    status = {
        "monitor_id": monitor_id,
        "description": monitor.description,
        "next_due": monitor.calendar.interval(1).due,
        "rechecked_on": today,
    }
    added = insert(schema.monitor_status).returning(*schema.monitor_status.c)
    chain.extend(connection, connection.execute(added, status).one(), [chain.monitor_entry(row)])


def with_boundaries(connection: Connection) -> set[int]:
    return set(connection.scalars(select(schema.boundaries.c.monitor_id)))


def boundaries_of(connection: Connection, monitor_id: int) -> dict[str, Boundaries]:
    table = schema.boundaries
    rows = connection.execute(select(table).where(table.c.monitor_id == monitor_id))
    return in_test_order({row.test: row.settings for row in rows})


def in_test_order(by_test: Mapping[str, Any]) -> dict[str, Any]:
    return {test: by_test[test] for test in TEST_LABELS if test in by_test}


def store_boundaries(
    connection: Connection, monitor_id: int, by_test: Mapping[str, Boundaries]
) -> None:
    """The first to be stored stand for good."""
    status = chain.lock_monitor(connection, monitor_id)
    if boundaries_of(connection, monitor_id):
        return
    connection.execute(
        insert(schema.boundaries),
        [{"monitor_id": monitor_id, "test": test, "settings": by_test[test]} for test in by_test],
    )
    # Hashed as read back, where JSON has turned tuples into lists and keys into text.
    stored = boundaries_of(connection, monitor_id)
    chain.extend(connection, status, [chain.boundaries_entry(stored)])


def record_failure(
    connection: Connection, monitor_id: int, message: str, now: datetime, today: date
) -> None:
    status = chain.lock_monitor(connection, monitor_id)
    chain.set_status(connection, monitor_id, failures=status.failures + 1)
    # Another replica may have done the work meanwhile, and nothing would then clear the error.
    if status.next_due <= today or not boundaries_of(connection, monitor_id):
        chain.set_status(
            connection,
            monitor_id,
            error=message,
            failing_since=status.failing_since or now,
            failures_in_a_row=status.failures_in_a_row + 1,
        )
