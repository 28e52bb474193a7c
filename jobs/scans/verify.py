"""Check a scan's record: its replicates are drawn again. Needs no source and no tree."""

import math
from typing import Any

from sqlalchemy import Row

from jobs.verify import Audit, Mismatch, compare
from surveillance.errors import SurveilError
from surveillance.reporting.strict_json import plain
from surveillance.scanning.frozen import thaw
from surveillance.scanning.sequence import ScanSequence
from surveillance.scanning.summary import summary
from surveillance.store import chain, monitors, scans
from surveillance.store.database import Store
from surveillance.workers import IN_PROCESS, Workers


def verify_scan(store: Store, monitor_id: int, workers: Workers = IN_PROCESS) -> Row[Any]:
    """Return the scan's row as it was verified, or raise the first Mismatch."""
    audit = _ScanAudit(store, monitor_id, workers)
    try:
        audit.run()
    except Mismatch as mismatch:
        raise Mismatch(
            f"scan {audit.row.name!r}, version {audit.row.version}: {mismatch}"
        ) from None
    return audit.row


class _ScanAudit(Audit):
    def __init__(self, store: Store, monitor_id: int, workers: Workers) -> None:
        super().__init__(store, monitor_id)
        self._workers = workers
        self._opened: set[tuple[int, str]] = set()

    def _check_looks(self) -> None:
        scan = monitors.as_scan(self.row)
        self._monitor = scan.as_monitor
        sequence, statistic = ScanSequence(scan), 0.0
        for number, stored in enumerate(self._whole_looks(), 1):
            place, interval = f"look {number}", scan.calendar.interval(number)
            decisions = [row._mapping for row in self._decisions[number]]
            if stored.number != number:
                raise Mismatch(f"{place} is missing")
            # First, as it is quick, and what follows may then trust the look's form.
            self._match(chain.look_entry(stored._mapping, decisions))
            try:
                tally = thaw(stored.frozen_table)
            except SurveilError as problem:
                raise Mismatch(f"{place} cannot be recomputed: {problem}") from None
            look = sequence.look(tally, self._workers)
            figures = {"start_date": interval.start, "end_date": interval.end, "events": len(tally)}
            compare(place, stored._mapping, figures)
            decision = scans.decision_of(sequence, look, statistic)
            compare(place, decisions[0], decision)
            statistic = decision["statistic"]
            if (scans.crossed_in(stored.notes, scan) != sequence.crossed).any():
                raise Mismatch(f"{place}: other replicates have crossed than those recorded")
            notes = {
                "signalled": sequence.signalled,
                "alpha_spent": look.alpha_spent,
                "summary": summary(look.observed, look.clusters, look.findings, None),
            }
            if not _agrees(stored.notes, plain(notes)):
                raise Mismatch(f"{place}: its clusters differ from the recomputed ones")
            self._opened |= {(number, scans.signal_name(one.cluster.cut)) for one in look.signals}

    def _check_signals(self) -> None:
        opened = {(signal.look, signal.test) for signal, _ in self._signals}
        for look, name in sorted(opened ^ self._opened):
            raise Mismatch(f"look {look} and the signals disagree on {name}")
        self._decisions.clear()  # their crossings name no cluster, and are accounted for
        super()._check_signals()


def _agrees(recorded: Any, recomputed: Any) -> bool:
    if isinstance(recomputed, dict):
        # A follow-up monitor's outcome comes from the whole tree, and only the hash covers it.
        keys = recomputed.keys() - {"outcome"}
        return all(_agrees(recorded.get(key), recomputed[key]) for key in keys)
    if isinstance(recomputed, list):
        return len(recorded) == len(recomputed) and all(map(_agrees, recorded, recomputed))
    if isinstance(recomputed, float) and isinstance(recorded, float):
        return math.isclose(recorded, recomputed, rel_tol=1e-6, abs_tol=1e-6)
    return bool(recorded == recomputed)
