"""Verify a series against its stored inputs and its hash chain, without the source."""

from collections.abc import Iterator
from dataclasses import asdict

from surveillance.errors import SurveilError
from surveillance.reporting.words import label_of
from surveillance.series.agreement import Mismatch, compare
from surveillance.series.kind import Context, Replayed
from surveillance.series.kinds import kind_of
from surveillance.store import audit_log, chain, looks, monitors, signals
from surveillance.store.records import LookRecord, SeriesRecord

_LOOKS_PER_READ = 100


def verify_series(context: Context, monitor_id: int) -> SeriesRecord:
    """Verify a series and return its row, or raise the first Mismatch."""
    audit = _Audit(context, monitor_id)
    try:
        audit.run()
    except Mismatch as mismatch:
        name, version = audit.row.name, audit.row.version
        raise Mismatch(f"{audit.kind.noun} {name!r}, version {version}: {mismatch}") from None
    return audit.row


class _Audit:
    def __init__(self, context: Context, monitor_id: int) -> None:
        self._store = context.store
        with context.store.reading() as connection:
            self.row = monitors.monitor_row(connection, monitor_id)
            self.kind = kind_of(connection, self.row)(context)
            self._links = chain.links_of(connection, monitor_id)
            self._boundaries = monitors.boundaries_of(connection, monitor_id)
            self._looks = looks.look_rows(connection, monitor_id)
            self._decisions = looks.decisions_by_look(connection, monitor_id)
            self._steps = [step._mapping for step in audit_log.steps_of(connection, monitor_id)]
            self._signals = [
                (signal, signals.steps_of(connection, signal.id))
                for signal in signals.signal_rows(connection, monitor_id)
            ]
        earlier = ["", *(link.hash for link in self._links)]
        self._unmatched = {
            link.entry: (before, link.hash)
            for link, before in zip(self._links, earlier, strict=False)
        }

    def run(self) -> None:
        self._match(chain.monitor_entry(vars(self.row)))
        if self._boundaries or "boundaries" in self._unmatched:
            self._match(chain.boundaries_entry(self._boundaries))
        self._calendar = self.row.parsed().calendar
        crossed, signalled = self._check_looks(), self._check_signals()
        for look, name in sorted(crossed - signalled):
            raise Mismatch(f"look {look}: the {label_of(name)} signalled, but no signal has it")
        for step in self._steps:
            self._match(chain.monitor_step_entry(step))
        for entry in self._unmatched:
            raise Mismatch(f"{entry} is in the hash chain, but missing from the store")
        for look, name in sorted(signalled - crossed):
            raise Mismatch(f"look {look}: a signal has the {label_of(name)}, which did not signal")
        if (len(self._links), self._links[-1].hash) != (self.row.chain_length, self.row.chain_head):
            raise Mismatch(f"the hash chain ends at {self._links[-1].entry}, not where it should")
        totals = {
            "looks_taken": len(self._looks),
            **looks.counts_after(self._looks, self.row.accumulation),
            "next_due": self._calendar.interval(len(self._looks) + 1).due,
            **dict.fromkeys(("withdrawn_at", "family_share", "accepted")),
            **audit_log.status_after(self._steps),
        }
        compare("status", vars(self.row), totals)

    def _match(self, entry: chain.ChainEntry) -> None:
        if entry.name not in self._unmatched:
            raise Mismatch(f"{entry.name} is not in the hash chain")
        before, expected = self._unmatched.pop(entry.name)
        if chain.link(before, entry) != expected:
            raise Mismatch(f"{entry.name} does not match its hash: it was changed after recording")

    def _whole_looks(self) -> Iterator[LookRecord]:
        """Yield each look, and check its hash only after its replay, which names a cause better."""
        for at in range(0, len(self._looks), _LOOKS_PER_READ):
            some = self._looks[at : at + _LOOKS_PER_READ]
            with self._store.reading() as connection:
                rows = looks.whole_looks(connection, self.row.id, some[0].number, some[-1].number)
            for number, look in enumerate(rows, at + 1):
                if look.number != number:
                    raise Mismatch(f"look {number} is missing")
                yield look
                decisions = [row._mapping for row in self._decisions[number]]
                self._match(chain.look_entry(vars(look), decisions))

    def _check_looks(self) -> set[tuple[int, str]]:
        """Replay and check each look. Return the look and test of each boundary crossing."""
        crossings, checked = set[tuple[int, str]](), 0
        try:
            for replayed in self.kind.replay(self.row, self._boundaries, self._whole_looks()):
                self._check_look(self._looks[checked], replayed)
                checked += 1
                crossings |= {(checked, name) for name in replayed.signals}
        except Mismatch:
            raise
        except (SurveilError, ValueError, LookupError, TypeError, AttributeError) as problem:
            raise Mismatch(f"look {checked + 1} cannot be recomputed: {problem}") from None
        return crossings

    def _check_look(self, look: LookRecord, replayed: Replayed) -> None:
        place, interval = f"look {look.number}", self._calendar.interval(look.number)
        stored = {row.test: row for row in self._decisions[look.number]}
        for test in stored.keys() ^ replayed.steps.keys():
            state = "a decision after its end" if test in stored else "no decision"
            raise Mismatch(f"{place}: the {label_of(test)} has {state}")
        for test, step in replayed.steps.items():
            compare(f"{place}, {label_of(test)}", asdict(looks.as_step(stored[test])), asdict(step))
        if replayed.mismatch:
            raise Mismatch(f"{place}: {replayed.mismatch}")
        dates = {"start_date": interval.start, "end_date": interval.end}
        compare(place, vars(look), dates | replayed.figures)

    def _check_signals(self) -> set[tuple[int, str]]:
        """Check the signals' hashes, and return the boundary crossings that they record."""
        recorded = set()
        for signal, steps in self._signals:
            if not steps:
                raise Mismatch(f"signal {signal.id} has no steps")
            for step in steps:
                self._match(chain.step_entry(signal._mapping, step._mapping))
            recorded |= {(step.look, signal.test) for step in steps if step.look}
            judged = [step.state for step in steps if step.state != "closed"][-1]
            verdict = judged if judged in signals.VERDICTS else None
            logged = {"state": steps[-1].state, "verdict": verdict}
            compare(f"signal {signal.id}", signal._mapping, logged)
        return recorded
