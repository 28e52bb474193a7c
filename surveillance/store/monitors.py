"""The monitors in the store, with their protocols and boundaries."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection, insert, select

from surveillance.errors import InputError
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.protocol.spec import suggestion
from surveillance.sequential.steps import Boundaries
from surveillance.store import chain, schema
from surveillance.store.records import SeriesRecord

# A monitor's row with its status.
MONITORS = select(schema.monitors, schema.monitor_status).join_from(
    schema.monitors, schema.monitor_status
)
SCAN_TEST = "scan"
HEALTHY = {
    "waiting_for": None,
    "hold": None,
    "error": None,
    "failing_since": None,
    "failures_in_a_row": 0,
}


def monitor_rows(connection: Connection) -> list[SeriesRecord]:
    return list(map(SeriesRecord.of, connection.execute(MONITORS.order_by("name", "version"))))


def current_versions(rows: Iterable[SeriesRecord]) -> dict[str, SeriesRecord]:
    """Return each name's active version, else its latest; withdrawn versions rank last."""
    ranked = sorted(rows, key=lambda row: (not row.retired_at, not row.withdrawn_at, row.version))
    return {row.name: row for row in ranked}


def monitor_row(connection: Connection, monitor_id: int) -> SeriesRecord:
    query = MONITORS.where(schema.monitors.c.id == monitor_id)
    return SeriesRecord.of(connection.execute(query).one())


def versions_of(connection: Connection, name: str) -> list[SeriesRecord]:
    query = MONITORS.where(schema.monitors.c.name == name).order_by("version")
    return list(map(SeriesRecord.of, connection.execute(query)))


def find_monitor(connection: Connection, name: str, version: int | None = None) -> SeriesRecord:
    """Return a monitor's current version, or the one that is named."""
    versions = {row.version: row for row in versions_of(connection, name)}
    if not versions:
        names = connection.scalars(select(schema.monitors.c.name).distinct())
        raise InputError(f"the store has no monitor named {name!r}; {suggestion(name, names)}")
    if version is not None and version not in versions:
        known = ", ".join(map(str, versions))
        raise InputError(f"monitor {name!r} has no version {version}; it has: {known}")
    return versions[version] if version else current_versions(versions.values())[name]


def with_boundaries(connection: Connection) -> set[int]:
    return set(connection.scalars(select(schema.boundaries.c.monitor_id)))


def boundaries_of(connection: Connection, monitor_id: int) -> dict[str, Boundaries]:
    table = schema.boundaries
    rows = connection.execute(select(table).where(table.c.monitor_id == monitor_id))
    return in_test_order({row.test: row.settings for row in rows})


def in_test_order(by_test: Mapping[str, Any]) -> dict[str, Any]:
    return {test: by_test[test] for test in (*TEST_LABELS, SCAN_TEST) if test in by_test}


def store_boundaries(
    connection: Connection, monitor_id: int, by_test: Mapping[str, Boundaries]
) -> None:
    """Store a monitor's boundaries, unless it has some: they never change."""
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
