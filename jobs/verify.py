"""Check a monitor's record against its own frozen inputs and its hash chain. Needs no source."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from sqlalchemy import Row

from surveillance.errors import SurveilError
from surveillance.likelihood.curve import Curve
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.sequential.hub_look import HubLook, is_hub_look
from surveillance.sequential.replay import Replay
from surveillance.store import chain, looks, monitors, signals, trail
from surveillance.store.database import Store

# Another processor or BLAS rounds differently. Decisions must agree exactly.
_TOLERANCE, _CURVE_TOLERANCE = 1e-6, 1e-4
_LOOKS_PER_READ = 100


class Mismatch(SurveilError):
    """The record differs from what it should be."""


def verify_monitor(store: Store, monitor_id: int) -> Row[Any]:
    """Return the monitor's row as it was verified, or raise the first Mismatch."""
    audit = Audit(store, monitor_id)
    try:
        audit.run()
    except Mismatch as mismatch:
        name, version = audit.row.name, audit.row.version
        raise Mismatch(f"monitor {name!r}, version {version}: {mismatch}") from None
    return audit.row


class Audit:
    def __init__(self, store: Store, monitor_id: int) -> None:
        self._store = store
        with store.reading() as connection:
            self.row = monitors.monitor_row(connection, monitor_id)
            self._links = chain.links_of(connection, monitor_id)
            self._boundaries = monitors.boundaries_of(connection, monitor_id)
            self._looks = looks.look_rows(connection, monitor_id)
            self._decisions = looks.decisions_by_look(connection, monitor_id)
            self._steps = [step._mapping for step in trail.steps_of(connection, monitor_id)]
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
        self._match(chain.monitor_entry(self.row._mapping))
        if self._boundaries or "boundaries" in self._unmatched:
            self._match(chain.boundaries_entry(self._boundaries))
        self._check_looks()
        self._check_signals()
        for step in self._steps:
            self._match(chain.monitor_step_entry(step))
        for entry in self._unmatched:
            raise Mismatch(f"{entry} is in the hash chain, but missing from the store")
        if (len(self._links), self._links[-1].hash) != (self.row.chain_length, self.row.chain_head):
            raise Mismatch(f"the hash chain ends at {self._links[-1].entry}, not where it should")
        totals = {
            "looks_taken": len(self._looks),
            **looks.counts_after(
                [look._mapping for look in self._looks], self._monitor.is_cumulative
            ),
            "next_due": self._monitor.calendar.interval(len(self._looks) + 1).due,
            **dict.fromkeys(("withdrawn_at", "family_share", "accepted")),
            **trail.status_after(self._steps),
        }
        compare("status", self.row._mapping, totals)

    def _match(self, entry: chain.Entry) -> None:
        if entry.name not in self._unmatched:
            raise Mismatch(f"{entry.name} is not in the hash chain")
        before, expected = self._unmatched.pop(entry.name)
        if chain.link(before, entry) != expected:
            raise Mismatch(f"{entry.name} does not match its hash: it was changed after recording")

    def _whole_looks(self) -> Iterator[Row[Any]]:
        for at in range(0, len(self._looks), _LOOKS_PER_READ):
            some = self._looks[at : at + _LOOKS_PER_READ]
            with self._store.reading() as connection:
                rows = looks.whole_looks(connection, self.row.id, some[0].number, some[-1].number)
            yield from rows

    def _check_looks(self) -> None:
        self._monitor = monitor = monitors.as_monitor(self.row)
        replay, counted = Replay(monitor, self._boundaries), dict[str, int]()
        for number, look in enumerate(self._whole_looks(), 1):
            place = f"look {number}"
            if look.number != number:
                raise Mismatch(f"{place} is missing")
            interval = monitor.calendar.interval(number)
            compare(place, look._mapping, {"start_date": interval.start, "end_date": interval.end})
            try:
                result = replay.from_frozen(look.frozen_table, look.notes)
            except (SurveilError, ValueError, LookupError, TypeError) as problem:
                raise Mismatch(f"{place} cannot be recomputed: {problem}") from None
            if is_hub_look(look.frozen_table):
                _check_counted_once(place, HubLook.thawed(look.frozen_table), counted, monitor)
            stored = {row.test: row for row in self._decisions[number]}
            for test in stored.keys() ^ result.steps.keys():
                state = "a decision after its end" if test in stored else "no decision"
                raise Mismatch(f"{place}: the {TEST_LABELS.get(test, test)} has {state}")
            for test, step in result.steps.items():
                recorded = asdict(looks.as_step(stored[test]))
                compare(f"{place}, {TEST_LABELS[test]}", recorded, asdict(step))
            if not _is_near(look.pooled_curve, result.pooled.knots.tolist()):
                raise Mismatch(f"{place}: the pooled likelihood differs from the recomputed one")
            as_stored = replace(result, pooled=Curve(np.array(look.pooled_curve)))
            compare(place, look._mapping, as_stored.figures)
            if look.notes is not None:
                # The adjusted curve is left out where it is the pooled one to the last digit.
                noted = {"adjusted_curve": look.pooled_curve, **look.notes}
                if not _is_near(noted, {"adjusted_curve": result.adjusted.knots, **result.notes}):
                    raise Mismatch(f"{place}: its notes differ from the recomputed ones")
                adjusted = Curve(np.array(noted["adjusted_curve"]))
                compare(place, look._mapping, replace(result, adjusted=adjusted).headline)
            self._match(chain.look_entry(look._mapping, [row._mapping for row in stored.values()]))

    def _check_signals(self) -> None:
        crossings = {
            (look, row.test)
            for look, rows in self._decisions.items()
            for row in rows
            if row.decision == "signal"
        }
        for signal, steps in self._signals:
            if not steps:
                raise Mismatch(f"signal {signal.id} has no steps")
            for step in steps:
                self._match(chain.step_entry(signal._mapping, step._mapping))
                crossings.discard((step.look, signal.test))
            judged = [step.state for step in steps if step.state != "closed"][-1]
            verdict = judged if judged in signals.VERDICTS else None
            trail = {"state": steps[-1].state, "verdict": verdict}
            compare(f"signal {signal.id}", signal._mapping, trail)
        for look, test in sorted(crossings):
            raise Mismatch(f"look {look}: the {TEST_LABELS[test]} signalled, but no signal has it")


def _check_counted_once(place: str, look: HubLook, counted: dict[str, int], of: Monitor) -> None:
    """`counted` holds the last look of each site so far."""
    for site, role, file in look.entries:
        if role == "counted":
            if file["look" if of.is_cumulative else "first_look"] <= counted.get(site, 0):
                raise Mismatch(f"{place} counts look {file['look']} of site {site!r} again")
            counted[site] = file["look"]


def _is_near(recorded: Any, recomputed: Any) -> bool:
    if isinstance(recomputed, dict):
        return recorded.keys() == recomputed.keys() and all(
            _is_near(recorded[key], value) for key, value in recomputed.items()
        )
    if isinstance(recomputed, str) or np.shape(recorded) != np.shape(recomputed):
        return bool(recorded == recomputed)
    return bool(np.allclose(recorded, recomputed, rtol=_CURVE_TOLERANCE, atol=_CURVE_TOLERANCE))


def compare(place: str, recorded: Any, recomputed: dict[str, Any]) -> None:
    for name, value in recomputed.items():
        found = recorded[name]
        if isinstance(value, float) and isinstance(found, float):
            same = math.isclose(found, value, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
        else:
            same = found == value
        if not same:
            raise Mismatch(f"{place}: {name} is recorded as {found}, but recomputes to {value}")
