"""Where each monitor stands: the one reading behind `status`, the dashboard and the metrics."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from types import SimpleNamespace
from typing import Any

from sqlalchemy import Connection, Row, select

from surveillance.protocol.monitor import Monitor
from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.sequential.steps import Boundaries, Step, has_ended
from surveillance.store import looks, restatements, schema, signals
from surveillance.store.monitors import MONITORS, in_test_order

# In order of urgency. A monitor's state is the first of its conditions.
STATES = (
    "signal",
    "failing",
    "overdue",
    "restated",
    "data_warning",
    "no_data",
    "waiting",
    "confirmed",
    "not_started",
    "monitoring",
    "ended",
    "retired",
)
PROBLEMS = STATES[1:6]


@dataclass(frozen=True)
class TestStatus:
    name: str
    boundaries: Boundaries
    step: Step | None
    look: int | None

    @property
    def label(self) -> str:
        return TEST_LABELS[self.name]

    @property
    def ended(self) -> bool:
        return has_ended(self.name, self.step.decision if self.step else None)

    @property
    def statistic(self) -> float | None:
        return self.step.statistic if self.step else None

    @property
    def upper(self) -> float | None:
        return self.step.upper if self.step else self.boundaries.get("upper")

    @property
    def lower(self) -> float | None:
        return self.step.lower if self.step else self.boundaries.get("lower")

    @property
    def distance(self) -> float | None:
        """How far the statistic lies below the signal boundary."""
        if self.statistic is None or self.upper is None:
            return None
        return self.upper - self.statistic


@dataclass(frozen=True)
class MonitorStatus:
    row: Row[Any]
    tests: dict[str, TestStatus]
    last_look: Row[Any] | None
    signals: list[Row[Any]]
    restated: list[dict[str, Any]]  # decisions that today's data would have made differently
    overdue: bool

    @property
    def open_signals(self) -> list[Row[Any]]:
        return [signal for signal in self.signals if signal.state != "closed"]

    @cached_property
    def conditions(self) -> list[str]:
        row, last = self.row, self.last_look
        if row.retired_at:
            return ["signal", "retired"] if self.open_signals else ["retired"]
        ended = bool(self.tests) and all(test.ended for test in self.tests.values())
        study_end = row.protocol["design"].get("study_end")
        ended |= bool(last and study_end and last.end_date.isoformat() > study_end)
        holds = {
            "signal": self.open_signals,
            "failing": row.error,
            "overdue": self.overdue,
            "restated": self._restatement_hides_a_signal(),
            "data_warning": last and last.too_few_events,
            "no_data": last and last.ri is None,
            "waiting": row.waiting_for,
            "confirmed": any(
                s.verdict == "confirmed" and s.state == "closed" for s in self.signals
            ),
            "not_started": not last,
            "ended": ended and not self.open_signals,
        }
        return [state for state in STATES if holds.get(state)] or ["monitoring"]

    def _restatement_hides_a_signal(self) -> bool:
        signalled = {signal.test for signal in self.signals}
        return any(
            difference["restated"] == "signal" and difference["test"] not in signalled
            for difference in self.restated
        )

    @property
    def state(self) -> str:
        return self.conditions[0]

    @property
    def warnings(self) -> list[str]:
        failed = self.row.recheck_error
        return [
            *self.row.code_warnings,
            *([f"The last recheck failed: {failed}"] if failed else []),
        ]

    @property
    def has_problem(self) -> bool:
        return any(condition in PROBLEMS for condition in self.conditions)

    @property
    def leading_test(self) -> TestStatus | None:
        """The test with an open signal, else the running one nearest its boundary."""
        signalled = {signal.test for signal in self.open_signals}
        return min(
            self.tests.values(),
            key=lambda test: (
                test.name not in signalled,
                test.ended,
                float("inf") if test.distance is None else test.distance,
            ),
            default=None,
        )


def is_overdue(row: Row[Any], today: date, overdue_days: int) -> bool:
    return not row.retired_at and (today - row.next_due).days >= overdue_days


def unregistered(monitor: Monitor, today: date, overdue_days: int) -> MonitorStatus:
    """The status of a configured monitor that no run has put in the store yet."""
    known = {
        **dict.fromkeys(("looks_taken", "events", "events_in_window"), 0),
        **{key: getattr(monitor, key) for key in ("name", "version", "description")},
        "protocol": monitor.protocol(),
        "next_due": monitor.calendar.interval(1).due,
        "code_warnings": [],
    }
    row: Any = SimpleNamespace(**{**dict.fromkeys(MONITORS.selected_columns.keys()), **known})
    return MonitorStatus(row, {}, None, [], [], is_overdue(row, today, overdue_days))


def statuses(
    connection: Connection, today: date, overdue_days: int, monitor_id: int | None = None
) -> list[MonitorStatus]:
    """Most urgent first. An old version is listed only while it has an open signal."""

    def read(query: Any, column: Any) -> list[Row[Any]]:
        narrowed = query if monitor_id is None else query.where(column == monitor_id)
        return list(connection.execute(narrowed))

    status, boundaries = schema.monitor_status, schema.boundaries
    rows = read(MONITORS.order_by("version"), schema.monitors.c.id)
    last = select(*looks.SUMMARY_COLUMNS).join(
        status,
        (status.c.monitor_id == schema.looks.c.monitor_id)
        & (status.c.looks_taken == schema.looks.c.number),
    )
    last_looks = {row.monitor_id: row for row in read(last, status.c.monitor_id)}
    decided = {
        (row.monitor_id, row.test): (looks.as_step(row), row.look)
        for row in read(looks.latest_decisions(), boundaries.c.monitor_id)
    }
    tests: dict[int, dict[str, TestStatus]] = defaultdict(dict)
    for row in read(select(boundaries), boundaries.c.monitor_id):
        step, look = decided.get((row.monitor_id, row.test), (None, None))
        tests[row.monitor_id][row.test] = TestStatus(row.test, row.settings, step, look)
    signals_of = defaultdict(list)
    for signal in signals.signal_rows(connection, monitor_id):
        signals_of[signal.monitor_id].append(signal)
    restated = restatements.latest_differences(connection)

    newest = {row.name: row.id for row in rows}
    found = [
        MonitorStatus(
            row,
            in_test_order(tests[row.id]),
            last_looks.get(row.id),
            signals_of[row.id],
            restated.get(row.id, []),
            is_overdue(row, today, overdue_days),
        )
        for row in rows
    ]
    listed = [one for one in found if newest[one.row.name] == one.row.id or one.open_signals]
    return sorted(listed, key=_urgency)


def _urgency(status: MonitorStatus) -> tuple[Any, ...]:
    unattended = any(signal.state == "detected" for signal in status.signals)
    test = status.leading_test
    distance = test.distance if test and status.state == "monitoring" else None
    nearness = float("inf") if distance is None else distance
    return STATES.index(status.state), not unattended, nearness, status.row.name
