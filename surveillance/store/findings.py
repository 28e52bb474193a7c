"""A finding is one thing to review: the signals of one exposure and outcome, or of one cluster.

It has the id of its first signal. Whoever changes one takes `LOCK` first, and then the monitors'.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, select

from surveillance.errors import InputError
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.protocol.spec import suggestion
from surveillance.store import chain, schema, signals
from surveillance.store.audit_log import AuditEntry
from surveillance.store.database import take_turn
from surveillance.store.signals import NEXT_STATES, Kind
from surveillance.store.subjects import cut_of, is_same_question, subjects_of

LOCK = "findings"


@dataclass(frozen=True)
class Finding:
    signals: list[Row[Any]]  # oldest first; in a monitor's status, only that monitor's

    @property
    def id(self) -> int:
        return self.signals[0].finding_id

    @property
    def open_signals(self) -> list[Row[Any]]:
        return [signal for signal in self.signals if signal.state != "closed"]

    @property
    def lead(self) -> Row[Any]:
        """The signal that is earliest in review, whose state is the finding's."""
        order = list(NEXT_STATES)
        return min(self.signals, key=lambda signal: order.index(signal.state))

    @property
    def state(self) -> str:
        return self.lead.state

    @property
    def verdict(self) -> str | None:
        """The signals' verdict, or None if one lacks it. Where they differ, "confirmed" wins."""
        verdicts = {signal.verdict for signal in self.open_signals or self.signals}
        return None if None in verdicts else min(verdicts)


def grouped(rows: Iterable[Row[Any]]) -> list[Finding]:
    """Return the findings of these `signal_rows`, oldest first."""
    by_id = defaultdict(list)
    for signal in rows:
        by_id[signal.finding_id].append(signal)
    return [Finding(some) for some in by_id.values()]


def finding_of(connection: Connection, signal_id: int) -> Finding:
    finding_id = signals.find_signal(connection, signal_id).finding_id
    return Finding(signals.signal_rows(connection, finding_id=finding_id))


def locked(connection: Connection, signal_id: int) -> Finding:
    """Lock the findings for the rest of this transaction, and return that of the signal."""
    take_turn(connection, LOCK)
    return finding_of(connection, signal_id)


def subjects(connection: Connection) -> dict[int, int]:
    return subjects_of(connection.execute(select(schema.monitors).order_by("id")))


def on_subject_of(connection: Connection, monitor_id: int) -> list[Finding]:
    """Return the findings that a signal of this series could join."""
    if not (rows := signals.signal_rows(connection)):
        return []
    subject = subjects(connection)
    return grouped(row for row in rows if subject[row.monitor_id] == subject[monitor_id])


def record_crossing(
    connection: Connection, monitor_id: int, test: str, look: int, now: datetime, reason: str | None
) -> list[chain.ChainEntry]:
    """Record a boundary crossing on the test's open signal, or on a new one in its finding.

    Whether it is news enough to reopen a finding is judged after the pass, on all its monitors.
    """
    own = [row for row in signals.signal_rows(connection, monitor_id) if row.test == test]
    reason = reason or f"The {TEST_LABELS[test]} crossed its boundary{' again' if own else ''}."
    audit = AuditEntry("surveil", reason, now)
    if own and own[-1].state != "closed":
        return [signals.add_step(connection, own[-1], own[-1].state, audit, look=look)]
    earlier = reversed(on_subject_of(connection, monitor_id))
    finding = next((f for f in earlier if is_same_question(test, f.lead.test)), None)
    if not finding or finding.state != "closed":
        state, finding_id = (finding.state, finding.id) if finding else ("detected", None)
        signal = signals.add_signal(connection, monitor_id, test, look, now, state, finding_id)
        return [signals.add_step(connection, signal, state, audit, look=look)]
    if own and own[-1].closed_at == own[-1].opened_at:
        # Added to the closed signal, or a CUSUM would add a new closed signal every week.
        return [signals.add_step(connection, own[-1], "closed", audit, look=look)]
    assert finding.verdict
    signal = signals.add_signal(
        connection, monitor_id, test, look, now, finding.verdict, finding.id
    )
    closing = audit._replace(reason=f"Finding {finding.id} is closed.")
    return [
        signals.add_step(connection, signal, finding.verdict, audit, look=look),
        signals.set_state(connection, signal, "closed", closing, "carried"),
    ]


def audit_log_of(connection: Connection, finding: Finding) -> list[Row[Any]]:
    """Return a finding's audit log, oldest first. A move of several signals is one entry."""
    steps = (step for one in finding.signals for step in signals.steps_of(connection, one.id))
    return sorted((step for step in steps if step.kind != "carried"), key=lambda s: s.taken_at)


def move(
    connection: Connection, signal_id: int, state: str, audit: AuditEntry, alone: bool = False
) -> None:
    """Change a signal's state, and that of each other one of its finding that allows the move."""
    if state not in NEXT_STATES:
        raise InputError(f"{state!r} is not a state of a signal; {suggestion(state, NEXT_STATES)}")
    finding = locked(connection, signal_id)
    signal = next(one for one in finding.signals if one.id == signal_id)
    if signal.state == "closed" and signal.id == finding.id and finding.open_signals and not alone:
        signal = finding.lead  # the finding's id still moves it, once it has been reopened
    if state not in NEXT_STATES[signal.state]:
        _hash(connection, signal, _move_made_already(connection, signal, state, audit))
        return
    _hash(connection, signal, signals.set_state(connection, signal, state, audit))
    for one in () if alone else finding.signals:
        if one is not signal and state in NEXT_STATES[one.state]:
            _hash(connection, one, signals.set_state(connection, one, state, audit, "carried"))


def _hash(connection: Connection, signal: Row[Any], entry: chain.ChainEntry) -> None:
    chain.extend(connection, chain.lock_monitor(connection, signal.monitor_id), [entry])


def _move_made_already(
    connection: Connection, signal: Row[Any], state: str, audit: AuditEntry
) -> chain.ChainEntry:
    """Accept a move that the signal made with its finding, so a script can set each in turn."""
    moves = (None, "carried", "reopened")
    steps = [step for step in signals.steps_of(connection, signal.id) if step.kind in moves]
    carried = []
    while steps[-1].kind == "carried":
        carried.append(steps.pop().state)
    if state in carried:
        return signals.add_step(connection, signal, signal.state, audit, "comment")
    if signal.state == "closed":
        raise InputError(f"signal {signal.id} is closed for good, unless new evidence reopens it")
    if carried and state in NEXT_STATES[steps[-1].state]:
        return signals.set_state(connection, signal, state, audit)
    raise InputError(
        f"signal {signal.id} is {signal.state}, and cannot become {state}; "
        f"it can become: {', '.join(NEXT_STATES[signal.state])}"
    )


def reopen(connection: Connection, some: Sequence[Row[Any]], audit: AuditEntry) -> None:
    """Set these signals of a judged finding back to "detected". The caller holds `LOCK`."""
    for signal in some:
        kind: Kind = "reopened" if signal is some[0] else "carried"
        _hash(connection, signal, signals.set_state(connection, signal, "detected", audit, kind))


def note(connection: Connection, signal_id: int, kind: Kind, audit: AuditEntry) -> int:
    """Add an entry to a signal's audit log without changing its state. Return its number."""
    signal = next(one for one in locked(connection, signal_id).signals if one.id == signal_id)
    if kind in ("known", "not_known") and not signals.is_of_scan(signal):
        raise InputError(f"signal {signal_id} is a monitor's; only a scan's cluster can be known")
    _hash(connection, signal, signals.add_step(connection, signal, signal.state, audit, kind))
    return signals.step_count(connection, signal_id)


def marked_as_known(connection: Connection, scan: str) -> set[str]:
    """Return the nodes that reviewers have marked as known, in any version of the scan."""
    steps = schema.signal_steps
    query = (
        select(schema.signals.c.test, steps.c.kind)
        .select_from(steps.join(schema.signals).join(schema.looks).join(schema.monitors))
        .where(schema.monitors.c.name == scan, steps.c.kind.in_(("known", "not_known")))
        .order_by(steps.c.taken_at, steps.c.number)
    )
    marks = {cut[0]: kind for test, kind in connection.execute(query) if (cut := cut_of(test))}
    return {node for node, kind in marks.items() if kind == "known"}
