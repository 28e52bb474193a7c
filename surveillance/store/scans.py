"""A scan in the store. It has a monitor's row, status, trail and chain, and looks of its own kind.

Its one test is "scan". Each cluster that signals has a signal to itself, whose `test` names it.
"""

import base64
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, insert

from surveillance.protocol.scan import SequentialScan
from surveillance.scanning.clusters import Cut
from surveillance.scanning.frozen import thaw
from surveillance.scanning.sequence import ScanLook, ScanSequence, packed, unpacked
from surveillance.store import chain, outbox, schema, signals
from surveillance.store.monitors import HEALTHY, SCAN_TEST
from surveillance.store.trail import Deed

# A scan has no tested window and no estimate.
NO_ESTIMATE: dict[str, Any] = {
    "events_in_window": 0,
    "expected_in_window": 0.0,
    "ri": None,
    "ri_low": 0.0,
    "ri_high": math.inf,
    "pooled_curve": [],
    "tally": [],
}


def boundaries_for(scan: SequentialScan) -> dict[str, dict[str, Any]]:
    """The rule alone: each look's boundary comes from its replicates."""
    return {SCAN_TEST: {key: getattr(scan, key) for key in ("alpha", "max_looks", "spending")}}


def signal_name(cut: Cut) -> str:
    return "{}: {}, days {}–{}".format(SCAN_TEST, *cut)


def finding_of(notes: Mapping[str, Any], signal: Row[Any]) -> dict[str, Any]:
    """A signal's cluster, as the look with these notes found it."""
    findings = notes["summary"]["findings"]
    return next(f for f in findings if signal_name((f["node"], f["from"], f["to"])) == signal.test)


def state_of(sequence: ScanSequence, look: ScanLook) -> dict[str, Any]:
    """What the next look goes on from, for a look's notes."""
    assert sequence.crossed is not None
    return {
        "crossed": base64.b64encode(packed(sequence.crossed)).decode(),
        "signalled": [list(cut) for cut in sequence.signalled],
        "alpha_spent": look.alpha_spent,
    }


def crossed_in(notes: Mapping[str, Any], scan: SequentialScan) -> Any:
    return unpacked(base64.b64decode(notes["crossed"]), scan.replicates)


def resumed(scan: SequentialScan, taken: Sequence[Row[Any]]) -> ScanSequence:
    """`taken` are whole looks."""
    if not taken:
        return ScanSequence(scan)
    notes, tallies = taken[-1].notes, [thaw(look.frozen_table) for look in taken]
    signalled = [(node, first, last) for node, first, last in notes["signalled"]]
    return ScanSequence(scan, tallies, crossed_in(notes, scan), signalled)


def decision_of(sequence: ScanSequence, look: ScanLook, before: float) -> dict[str, Any]:
    """The statistic is the highest of any cluster; `before` is that of the look before."""
    statistic = look.clusters[0].llr if look.clusters else 0.0
    is_over = sequence.has_ended and not sequence.signalled
    return {
        "increment": statistic - before,
        "statistic": statistic,
        "decision": "signal" if look.signals else "no_signal" if is_over else "continue",
        "upper_boundary": look.critical_value if math.isfinite(look.critical_value) else None,
        "lower_boundary": None,
    }


def record_look(
    connection: Connection,
    monitor_id: int,
    scan: SequentialScan,
    row: dict[str, Any],
    decision: dict[str, Any],
    look: ScanLook,
    notices: Sequence[outbox.Notice],
) -> bool:
    """With its signals and notices. False, with nothing written, if it is no longer due."""
    status, now = chain.lock_monitor(connection, monitor_id), row["taken_at"]
    if status.retired_at or status.looks_taken + 1 != look.number:
        return False
    decision = {"monitor_id": monitor_id, "look": look.number, "test": SCAN_TEST, **decision}
    connection.execute(insert(schema.looks), {"monitor_id": monitor_id, **row})
    connection.execute(insert(schema.decisions), decision)
    entries = [chain.look_entry(row, [decision])]
    for finding in look.signals:
        cluster = finding.cluster
        title = f"{cluster.node} {cluster.label}".strip()
        reason = f"{title}, days {cluster.first}–{cluster.last}, crossed the scan's boundary."
        entries.append(_open(connection, monitor_id, cluster.cut, look.number, reason, now))
    outbox.add_notices(connection, notices, now)
    chain.extend(connection, status, entries)
    totals = {"looks_taken": look.number, "events": status.events + row["events"]}
    following = scan.calendar.interval(look.number + 1)
    chain.set_status(connection, monitor_id, **totals, next_due=following.due, **HEALTHY)
    return True


def _open(
    connection: Connection, monitor_id: int, cut: Cut, look: int, reason: str, now: datetime
) -> chain.Entry:
    signal = signals.open_signal(connection, monitor_id, signal_name(cut), look, now, "detected")
    return signals.add_step(connection, signal, "detected", Deed("surveil", reason, now), look=look)
