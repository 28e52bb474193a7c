"""Everything that the store holds on one monitor, read at one moment for a page or an email."""

import statistics
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

from surveillance.protocol.monitor import Monitor
from surveillance.reporting.words import SIGNAL_STATES
from surveillance.store import dossiers, looks, monitors, outbox, restatements, signals
from surveillance.store.status import MonitorStatus, statuses

_TIMELY_DAYS = 7


class TrailEntry(NamedTuple):
    at: datetime
    actor: str
    event: str
    reason: str = ""


class Completeness(NamedTuple):
    share: float  # median over looks of the share of today's events that the look had
    looks: int
    timely: bool  # False if no look was taken when due, so the share says little about the lag


@dataclass(frozen=True)
class MonitorReport:
    monitor: Monitor
    status: MonitorStatus
    looks: list[looks.StoredLook]
    signal_steps: dict[int, list[Row[Any]]]
    dossiers: list[Row[Any]]
    restatement: Row[Any] | None
    alerts: list[Row[Any]]

    @property
    def expected_in_window(self) -> float:
        return sum(look.row.expected_in_window for look in self.looks)

    def restated_total(self, key: str) -> int:
        return sum(look[key] for look in self.restatement.looks) if self.restatement else 0

    @property
    def completeness(self) -> Completeness | None:
        shares: dict[bool, list[float]] = {True: [], False: []}
        for restated in self.restatement.looks if self.restatement else ():
            number = restated["look"]
            delay = self.looks[number - 1].row.as_of - self.monitor.calendar.interval(number).due
            if restated["events"]:
                shares[delay.days <= _TIMELY_DAYS].append(1 - restated["late"] / restated["events"])
        usable = shares[True] or shares[False]
        if not usable:
            return None
        return Completeness(statistics.median(usable), len(usable), bool(shares[True]))

    def trail(self) -> list[TrailEntry]:
        """Newest first."""
        row = self.status.row
        entries = [TrailEntry(row.registered_at, "surveil", f"Version {row.version} registered")]
        for look in self.looks:
            for test, step in look.steps.items():
                if step.decision == "no_signal":
                    event = f"Look {look.row.number}: the {self.status.tests[test].label} ended"
                    entries.append(TrailEntry(look.row.taken_at, "surveil", event, "No signal."))
        for signal_id, steps in self.signal_steps.items():
            for move in steps:
                what = f"look {move.look}" if move.look else SIGNAL_STATES[move.state].lower()
                event = f"Signal {signal_id}: {what}"
                entries.append(TrailEntry(move.taken_at, move.actor, event, move.reason))
        for alert in self.alerts:
            state = {"pending": "waiting to be sent", "dismissed": "refused and dismissed"}
            event = f"Alert {alert.id} to {alert.recipient} {state.get(alert.state, alert.state)}"
            why = alert.error or alert.kind.replace("_", " ").capitalize() + "."
            entries.append(TrailEntry(alert.sent_at or alert.created_at, "surveil", event, why))
        if self.restatement:
            entries.append(TrailEntry(self.restatement.made_at, "surveil", "Past looks restated"))
        if row.retired_at:
            entries.append(TrailEntry(row.retired_at, "surveil", "Retired"))
        return sorted(entries, key=lambda entry: entry.at)[::-1]


def load_report(
    connection: Connection, monitor_id: int, today: date, overdue_days: int
) -> MonitorReport:
    [status] = statuses(connection, today, overdue_days, monitor_id)
    return MonitorReport(
        monitors.as_monitor(status.row),
        status,
        looks.history(connection, monitor_id),
        {signal.id: signals.steps_of(connection, signal.id) for signal in status.signals},
        dossiers.summaries(connection, monitor_id),
        restatements.latest(connection, monitor_id),
        outbox.alert_rows(connection, monitor_id=monitor_id),
    )
