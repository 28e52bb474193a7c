"""A finding is one thing to review: the signals of a monitor that were open at the same time.

A scan's signals are about different diagnoses, so each is a finding by itself.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row

from surveillance.errors import InputError
from surveillance.protocol.spec import suggestion
from surveillance.store import chain, signals
from surveillance.store.audit_log import AuditEntry
from surveillance.store.signals import NEXT_STATES, Kind


@dataclass(frozen=True)
class Finding:
    signals: list[Row[Any]]  # oldest first

    @property
    def id(self) -> int:
        return self.signals[0].id

    @property
    def open_signals(self) -> list[Row[Any]]:
        return [signal for signal in self.signals if signal.state != "closed"]

    @property
    def lead(self) -> Row[Any]:
        """The signal that has come least far, which speaks for the finding."""
        order = list(NEXT_STATES)
        return min(self.signals, key=lambda signal: order.index(signal.state))

    @property
    def state(self) -> str:
        return self.lead.state

    @property
    def verdict(self) -> str | None:
        """Where signals were judged apart and differently, a confirmation must not be hidden."""
        verdicts = {signal.verdict for signal in self.open_signals or self.signals}
        return None if None in verdicts else min(verdicts)

    @property
    def look(self) -> int:
        """That of its newest dossier."""
        return max(signal.look for signal in self.signals)


def grouped(rows: Iterable[Row[Any]]) -> list[Finding]:
    """Oldest first. `rows` are `signal_rows`, with all the signals of each monitor among them."""
    found: list[Finding] = []
    latest: dict[int, Finding] = {}
    for signal in rows:
        earlier = latest[signal.monitor_id].signals if signal.monitor_id in latest else []
        overlaps = any(not one.closed_at or one.closed_at > signal.opened_at for one in earlier)
        if overlaps and not signals.is_of_scan(signal):
            earlier.append(signal)
        else:
            found.append(Finding([signal]))
            latest[signal.monitor_id] = found[-1]
    return found


def finding_of(connection: Connection, signal_id: int) -> Finding:
    rows = signals.signal_rows(connection, signals.find_signal(connection, signal_id).monitor_id)
    return next(one for one in grouped(rows) if any(row.id == signal_id for row in one.signals))


def locked(connection: Connection, signal_id: int) -> Finding:
    """As it stands, and will to the end of this transaction."""
    chain.lock_monitor(connection, signals.find_signal(connection, signal_id).monitor_id)
    return finding_of(connection, signal_id)


def trail_of(connection: Connection, finding: Finding) -> list[Row[Any]]:
    """Oldest first. A move of several signals stands once."""
    steps = (step for one in finding.signals for step in signals.steps_of(connection, one.id))
    return sorted((step for step in steps if step.kind != "carried"), key=lambda s: s.taken_at)


def move(
    connection: Connection, signal_id: int, state: str, audit: AuditEntry, alone: bool = False
) -> None:
    """Move a signal, and each other one of its finding that can make the same move."""
    if state not in NEXT_STATES:
        raise InputError(f"{state!r} is not a state of a signal; {suggestion(state, NEXT_STATES)}")
    finding = locked(connection, signal_id)
    signal = next(one for one in finding.signals if one.id == signal_id)
    if state in NEXT_STATES[signal.state]:
        others = [one for one in finding.signals if one is not signal and not alone]
        entries = [signals.set_state(connection, signal, state, audit)] + [
            signals.set_state(connection, one, state, audit, "carried")
            for one in others
            if state in NEXT_STATES[one.state]
        ]
    else:
        entries = [_move_made_already(connection, signal, state, audit)]
    chain.extend(connection, chain.lock_monitor(connection, signal.monitor_id), entries)


def _move_made_already(
    connection: Connection, signal: Row[Any], state: str, audit: AuditEntry
) -> chain.Entry:
    """A script that sets each signal in turn finds the later ones carried along. It must go on."""
    steps = [s for s in signals.steps_of(connection, signal.id) if s.kind in (None, "carried")]
    carried = []
    while steps[-1].kind:
        carried.append(steps.pop().state)
    if state in carried:
        return signals.add_step(connection, signal, signal.state, audit, "comment")
    if signal.state == "closed":
        raise InputError(f"signal {signal.id} is closed for good; a new crossing opens a new one")
    if carried and state in NEXT_STATES[steps[-1].state]:
        return signals.set_state(connection, signal, state, audit)
    raise InputError(
        f"signal {signal.id} is {signal.state}, and cannot become {state}; "
        f"it can become: {', '.join(NEXT_STATES[signal.state])}"
    )


def note(connection: Connection, signal_id: int, kind: Kind, audit: AuditEntry) -> int:
    """Add to a signal's trail without moving it. Returns the step's number."""
    signal = next(one for one in locked(connection, signal_id).signals if one.id == signal_id)
    entry = signals.add_step(connection, signal, signal.state, audit, kind)
    chain.extend(connection, chain.lock_monitor(connection, signal.monitor_id), [entry])
    return signals.step_count(connection, signal_id)
