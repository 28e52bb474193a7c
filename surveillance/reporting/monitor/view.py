"""Everything that the store holds on one monitor, read at one moment for a page or an email."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection, Row

from surveillance.protocol.monitor import Monitor
from surveillance.reporting import numbers, words
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor import documents, site_words, totals
from surveillance.reporting.words import step_event
from surveillance.sequential.steps import Step
from surveillance.settings.configuration import Configuration
from surveillance.store import (
    audit_log,
    concepts,
    dossiers,
    looks,
    outbox,
    restatements,
    signals,
)
from surveillance.store.records import LookRecord
from surveillance.store.status import MonitorStatus

_TIMELY_DAYS = 7


class AuditLogLine(NamedTuple):
    at: datetime
    actor: str
    event: str
    reason: str = ""


class ObservedCompleteness(NamedTuple):
    share: float  # median over looks of the share of today's events that the look had
    looks: int
    timely: bool  # False if no look was taken when due, so the share says little about the lag
    counts: list[int]  # those that the share is a ratio of


@dataclass(frozen=True)
class MonitorView:
    monitor: Monitor
    status: MonitorStatus
    looks: list[looks.StoredLook]
    signal_steps: dict[int, list[Row[Any]]]
    dossiers: list[Row[Any]]
    restatement: Row[Any] | None
    alerts: list[Row[Any]]
    steps: list[Row[Any]]
    hub_looks: list[bytes]

    @classmethod
    def load(
        cls, connection: Connection, status: MonitorStatus, configuration: Configuration
    ) -> Self:
        monitor_id, is_hub = status.row.id, status.last_look and status.last_look.sites
        of_sites = looks.look_rows(connection, monitor_id, "frozen_table") if is_hub else []
        return cls(
            concepts.labelled_monitor(connection, status.row, configuration),
            status,
            looks.history(connection, monitor_id),
            {signal.id: signals.steps_of(connection, signal.id) for signal in status.signals},
            dossiers.summaries(connection, monitor_id),
            restatements.latest(connection, monitor_id),
            outbox.alert_rows(connection, monitor_id=monitor_id),
            audit_log.steps_of(connection, monitor_id),
            [row.frozen_table for row in of_sites],
        )

    def total(self, masking: Masking) -> totals.Sum:
        return totals.total(self.rows, masking, self.monitor.is_cumulative)

    def look_documents(self, masking: Masking) -> list[dict[str, Any]]:
        counts = totals.each_look(self.rows, masking, self.monitor.is_cumulative)
        pairs = zip(self.looks, counts, strict=True)
        return [documents.look_document(*pair, masking) for pair in pairs]

    def look_table(self) -> tuple[list[str], list[list[str]]]:
        """Return headers and rows, with exact counts."""
        tests = self.status.tests.values()

        def cell(step: Step | None, state: str | None) -> str:
            if step is None:
                return "ended"
            word = state if step.decision == "no_signal" else step.decision
            decision = "" if word == "continue" else f"{word} ".replace("_", " ")
            return decision + numbers.statistic(step.statistic)

        headers = ["Look>", "Interval", "Events>", "In window>", *(f"{t.label}>" for t in tests)]
        return [*headers, "RI so far (95% CI)"], [
            [
                str(row.number),
                f"{row.start_date} to {row.end_date}{site_words.went_without(row)}",
                f"{'too few: ' if row.too_few_events else ''}{row.events:,}",
                f"{row.events_in_window:,}",
                *(cell(look.steps.get(test.name), test.state) for test in tests),
                words.estimate(row),
            ]
            for look, row in zip(self.looks, self.rows, strict=True)
        ]

    @cached_property
    def sites(self) -> dict[str, Any] | None:
        """A hub's sites, compared, without their counts."""
        if not self.hub_looks:
            return None
        from surveillance.reporting.monitor.site_comparison import compare_sites

        comparison = compare_sites(self.monitor, self.hub_looks, self.looks[-1].row)
        for site in comparison["sites"]:
            # Beside the totals, even masked counts would give a small site's away.
            del site["events"], site["events_in_window"]
        return comparison

    @property
    def rows(self) -> list[LookRecord]:
        return [look.row for look in self.looks]

    @property
    def completeness(self) -> ObservedCompleteness | None:
        if self.monitor.is_cumulative:
            return None  # nearly all of such a look is old, whatever the lag
        shares: dict[bool, list[tuple[float, int, int]]] = {True: [], False: []}
        for restated in self.restatement.looks if self.restatement else ():
            number, late, events = (restated[key] for key in ("look", "late", "events"))
            delay = self.looks[number - 1].row.as_of - self.monitor.calendar.interval(number).due
            if events:
                shares[delay.days <= _TIMELY_DAYS].append((1 - late / events, late, events - late))
        if not (usable := sorted(shares[True] or shares[False])):
            return None
        middle = usable[(len(usable) - 1) // 2 : len(usable) // 2 + 1]
        counts = [count for _, late, timely in middle if late for count in (late, timely)]
        share = statistics.mean(share for share, *_ in middle)
        return ObservedCompleteness(share, len(usable), bool(shares[True]), counts)

    def audit_log(self) -> list[AuditLogLine]:
        """Return the monitor's audit log, newest first."""
        row = self.status.row
        entries, actions = list(self._own_steps()), {step.action for step in self.steps}
        if "registered" not in actions:  # as in a store of format 0001
            first = AuditLogLine(row.registered_at, "surveil", f"Version {row.version} registered")
            entries.insert(0, first)
        known: set[str] = set()
        for look in self.looks:
            at, place = look.row.taken_at, f"Look {look.row.number}"
            concerns = look.row.concerns
            for concern in concerns:
                if concern["key"] not in known:
                    entries.append(
                        AuditLogLine(at, "surveil", f"{place}: data warning", concern["text"])
                    )
            known = {concern["key"] for concern in concerns}
            for name, step in look.steps.items():
                if step.decision == "no_signal":
                    test = self.status.tests[name]
                    why = "No signal." if test.rules_out else "Inconclusive."
                    entries.append(
                        AuditLogLine(at, "surveil", f"{place}: the {test.label} ended", why)
                    )
        for signal_id, steps in self.signal_steps.items():
            for move in steps:
                event = f"Signal {signal_id}: {step_event(move).lower()}"
                entries.append(AuditLogLine(move.taken_at, move.actor, event, move.reason))
        for alert in self.alerts:
            state = {"pending": "waiting to be sent", "dismissed": "refused and dismissed"}
            event = f"Alert {alert.id} to {alert.recipient} {state.get(alert.state, alert.state)}"
            why = alert.error or alert.kind.replace("_", " ").capitalize() + "."
            entries.append(AuditLogLine(alert.sent_at or alert.created_at, "surveil", event, why))
        if self.restatement:
            entries.append(AuditLogLine(self.restatement.made_at, "surveil", "Past looks restated"))
        if row.retired_at and not actions & {"retired", "replaced", "withdrawn"}:
            entries.append(AuditLogLine(row.retired_at, "surveil", "Retired"))
        return sorted(entries, key=lambda entry: entry.at)[::-1]

    def _own_steps(self) -> Iterator[AuditLogLine]:
        accepted: dict[str, Any] = {}
        for step in self.steps:
            event = f"Version {self.status.row.version} {step.action}"
            if step.action == "accepted":
                before, accepted = accepted, step.details["accepted"]
                texts = [one["text"] for key, one in accepted.items() if one != before.get(key)]
                event = f"Accepted as real: {' '.join(texts)}"
            elif self.monitor.family and (share := step.details.get("family_share")) is not None:
                verb = "keeping" if step.action == "withdrawn" else "with"
                event += f", {verb} {share:.0%} of a family member's alpha"
            yield AuditLogLine(step.taken_at, step.actor, event, step.reason)
