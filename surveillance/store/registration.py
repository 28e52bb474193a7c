"""Update the store's monitors to match a configuration: plan the changes, then apply them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, insert

from surveillance.errors import InputError
from surveillance.protocol.family_rate import Member, family_problem, free_share
from surveillance.protocol.limits import MAX_LOOKS
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.series import Series
from surveillance.store import audit_log, chain, daemons, schema
from surveillance.store.audit_log import Action, AuditEntry
from surveillance.store.records import SeriesRecord

Running = Mapping[Member, Row[Any]]


class Change(NamedTuple):
    action: Action
    name: str
    version: int
    successor: int | None = None  # the version that replaces it
    family_share: float = 1.0

    def sentence(self, verb: str = "is") -> str:
        start = f"monitor {self.name!r}"
        if self.action == "retired":
            return f"{start} is not in the file, and {verb} retired"
        text = f"{start}, version {self.version}, {verb} {self.action}"
        if self.family_share < 1:
            text += f" with {self.family_share:.0%} of a member's share of its family's alpha"
        return text + (f" by version {self.successor}" if self.successor else "")


@dataclass
class RegistrationPlan:
    changes: list[Change] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)  # why, by name
    # Changes that wait, as another daemon runs the monitor; why, by name.
    blocked: dict[str, str] = field(default_factory=dict)
    run_elsewhere: set[str] = field(default_factory=set)

    def refuse_if_blocked(self) -> None:
        if self.blocked:
            reasons = list(self.blocked.values())
            rest = [f"… and {len(reasons) - 5:,} more."] if len(reasons) > 5 else []
            remedy = (
                "Nothing was changed. To try a draft, use `surveil once --dry-run`, or give it a "
                "[store] of its own. To put it in force, edit the daemon's file and send it SIGHUP."
            )
            raise InputError("\n".join([*reasons[:5], *rest, remedy]))


def plan_for(
    rows: Sequence[SeriesRecord], configured: Sequence[Series], today: date, running: Running
) -> RegistrationPlan:
    """Plan the changes to the stored `rows`. A refused monitor's versions are left as they are."""
    if not rows and not configured:
        raise InputError(
            "the configuration has no [[monitor]] or [[scan]]; `surveil init` writes an example"
        )
    plan, families = RegistrationPlan(), _Families(rows)
    stored: dict[str, dict[int, SeriesRecord]] = defaultdict(dict)
    for row in rows:
        stored[row.name][row.version] = row
    wanted = {monitor.name: monitor for monitor in configured}
    for name in dict.fromkeys([*wanted, *stored]):
        monitor, versions = wanted.get(name), stored[name]
        active = [version for version, row in versions.items() if not row.retired_at]
        if any((name, version) in running for version in active):
            plan.run_elsewhere.add(name)
        if monitor and (problem := _refusal(monitor, versions, today, families)):
            plan.refused[name] = problem
            continue
        successor = monitor.version if monitor else None
        changes = [
            Change("replaced" if monitor else "retired", name, version, successor)
            for version in active
            if version != successor
        ]
        if taken := [one for one in changes if (name, one.version) in running]:
            daemon = daemons.described(running[name, taken[0].version])
            plan.blocked[name] = f"{taken[0].sentence('would be')}, but {daemon} is running it."
            continue
        if monitor and monitor.version not in versions:
            changes.append(
                Change("registered", name, monitor.version, None, families.join(monitor))
            )
        elif monitor and monitor.version not in active:
            changes.append(Change("resumed", name, monitor.version))
        plan.changes += changes
    return plan


class _Families:
    """Tracks each family's error rate, of which retired members and old versions keep a share."""

    def __init__(self, rows: Sequence[SeriesRecord]) -> None:
        self._rows = [row for row in rows if "family" in row.protocol]
        self._shares = {
            (row.name, row.version): row.family_share
            for row in self._rows
            if row.family_share is not None
        }

    @cached_property
    def _members(self) -> list[Monitor]:
        return [row.monitor() for row in self._rows]

    def problem(self, monitor: Series) -> str | None:
        if not (isinstance(monitor, Monitor) and monitor.family):
            return None
        return family_problem(monitor, self._members, self._shares)

    def join(self, monitor: Series) -> float:
        if not (isinstance(monitor, Monitor) and monitor.family):
            return 1.0
        share = free_share(monitor, self._members, self._shares)
        self._members.append(monitor)
        self._shares[monitor.name, monitor.version] = share
        return share


def _refusal(
    monitor: Series, versions: Mapping[int, SeriesRecord], today: date, families: _Families
) -> str | None:
    name, row, following = monitor.name, versions.get(monitor.version), max(versions, default=0) + 1
    if (due := monitor.looks_due(today)) > MAX_LOOKS:
        return (
            f"monitor {name!r} has {due:,} looks due, beyond the limit of {MAX_LOOKS:,}; "
            "choose a later start or a longer interval"
        )
    if row is None and monitor.version < following:
        return (
            f"monitor {name!r} has version {monitor.version}, but the store already has version "
            f"{following - 1}. Use that one, or set version = {following}."
        )
    if row is None:
        return families.problem(monitor)
    if row.withdrawn_at:
        return (
            f"version {row.version} of monitor {name!r} was withdrawn. Take it out of the file, "
            f"or correct it and set version = {following}."
        )
    if monitor.protocol() != row.protocol and (changes := monitor.changes_from(row.parsed())):
        return (
            f"the protocol of monitor {name!r} has changed: {'; '.join(changes)}. Undo that, or "
            f"set version = {following} to start a new series and keep the old one."
        )
    return None


def carry_out(
    connection: Connection,
    plan: RegistrationPlan,
    rows: Sequence[SeriesRecord],
    configured: Mapping[str, Series],
    audit: AuditEntry,
    today: date,
) -> None:
    """Apply a plan, in the transaction that read `rows` and under the lock "monitors"."""
    ids = {(row.name, row.version): row.id for row in rows}
    for change in plan.changes:
        if change.action == "registered":
            monitor_id = _add(connection, configured[change.name], audit, today)
            share = {"family_share": change.family_share} if change.family_share < 1 else {}
            audit_log.add_step(connection, monitor_id, "registered", audit, **share)
        else:
            successor = f"By version {change.successor}. " if change.successor else ""
            told = audit._replace(reason=successor + audit.reason)
            audit_log.add_step(connection, ids[change.name, change.version], change.action, told)
    for row in rows:
        monitor, refusal = configured.get(row.name), plan.refused.get(row.name)
        # Where another daemon runs the monitor, this file's mistake does not stop it.
        stopped_by = None if row.retired_at or row.name in plan.run_elsewhere else refusal
        if row.refused != stopped_by:
            chain.set_status(connection, row.id, refused=stopped_by)
        is_ours = monitor and monitor.version == row.version and not refusal
        if monitor and is_ours and row.description != monitor.description:
            chain.set_status(connection, row.id, description=monitor.description)


def _add(connection: Connection, monitor: Series, audit: AuditEntry, today: date) -> int:
    row = {
        "name": monitor.name,
        "version": monitor.version,
        "protocol": monitor.protocol(),
        "registered_at": audit.at,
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
    return monitor_id
