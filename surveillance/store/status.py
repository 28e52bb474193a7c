"""Each monitor's status, read in one place for `surveil status`, the dashboard and the metrics."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, Row, select

from surveillance.protocol.sequential_tests import MIN_CONTROLS, TEST_LABELS
from surveillance.protocol.series import Series
from surveillance.sequential.steps import Boundaries, Step, has_ended
from surveillance.store import endings, findings, looks, restatements, schema, signals
from surveillance.store.monitors import (
    MONITORS,
    SCAN_TEST,
    current_versions,
    in_test_order,
)
from surveillance.store.records import LookRecord, SeriesRecord, cause_of, is_campaign_end

# In order of urgency. A monitor's state is the first of its conditions.
STATES = (
    "signal",
    "failing",
    "overdue",
    "restated",
    "inconclusive",
    "possible_harm",
    "data_warning",
    "no_data",
    "waiting",
    "confirmed",
    "not_started",
    "no_new_doses",
    "monitoring",
    "ended",
    "withdrawn",
    "retired",
)
PROBLEMS = STATES[1 : STATES.index("waiting")]


@dataclass(frozen=True)
class TestStatus:
    name: str
    boundaries: Boundaries
    step: Step | None
    look: int | None
    # If it ended with no signal: the relative incidence that it ruled out, and any above.
    rules_out: float | None = None
    pointed_to_harm: bool = False  # the estimate at its last look
    is_answer: bool = False  # whether its ending with no signal says enough

    @property
    def state(self) -> str | None:
        """Its latest decision, or "inconclusive" for a "no_signal" that ruled out too little."""
        decision = self.step.decision if self.step else None
        return "inconclusive" if decision == "no_signal" and not self.is_answer else decision

    @property
    def label(self) -> str:
        return TEST_LABELS.get(self.name, self.name.capitalize())

    @property
    def ended(self) -> bool:
        if self.name == SCAN_TEST:
            return self.look == self.boundaries["max_looks"]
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
    row: SeriesRecord
    tests: dict[str, TestStatus]
    last_look: LookRecord | None
    signals: list[Row[Any]]
    restated: list[dict[str, Any]]  # decisions that today's data would have made differently
    overdue: bool

    @property
    def next_look(self) -> date | None:
        return self.row.next_due if self.row.has_looks_left else None

    @property
    def has_information(self) -> bool:
        if self.row.is_scan:
            return bool(self.row.events)
        return bool(self.last_look and self.last_look.ri is not None)

    @property
    def open_signals(self) -> list[Row[Any]]:
        return [signal for signal in self.signals if signal.state != "closed"]

    @cached_property
    def findings(self) -> list[findings.Finding]:
        return findings.grouped(self.signals)

    @property
    def points_to_harm(self) -> bool:
        """Whether a signal stands or the estimate shows harm, so that the excess is reported."""
        stands = any(signal.verdict != "refuted" for signal in self.signals)
        return stands or bool(self.last_look and endings.shows_harm(self.last_look))

    @property
    def sought(self) -> float:
        return endings.sought(test.boundaries for test in self.tests.values())

    @property
    def remarks(self) -> list[dict[str, Any]]:
        """The data quality remarks that hold the next look, or are recent and not accepted."""
        row, last = self.row, self.last_look
        accepted = {key: one["last"] for key, one in (row.accepted or {}).items()}
        met = [*(row.earlier_concerns or ()), *(last.remarks if last else ())]
        standing = [one for one in met if one["first"] > accepted.get(one["key"], "")]
        return [row.hold, *standing] if row.hold else standing

    @property
    def concerns(self) -> list[dict[str, Any]]:
        return [one for one in self.remarks if not is_campaign_end(one)]

    @property
    def campaign_ends(self) -> list[dict[str, Any]]:
        return [one for one in self.remarks if is_campaign_end(one)]

    @property
    def data_through(self) -> date | None:
        """The last look's end, or the source's newest event when it was taken, if earlier."""
        if not (last := self.last_look) or not last.feed:
            return last.end_date if last else None
        return date.fromisoformat(day) if (day := last.feed["data_through"]) else None

    @property
    def study_has_ended(self) -> bool:
        last, study_end = self.last_look, self.row.protocol.get("design", {}).get("study_end")
        return bool(last and study_end and last.end_date.isoformat() > study_end)

    @property
    def has_ended(self) -> bool:
        tests = self.tests.values()
        return self.study_has_ended or (bool(tests) and all(test.ended for test in tests))

    def _is_inconclusive(self) -> bool:
        states = {test.state for test in self.tests.values()}
        if self.signals or "no_signal" in states or not (last := self.last_look):
            return False
        cut_short = self.study_has_ended and endings.upper_limit(last) >= self.sought
        return "inconclusive" in states or cut_short

    @cached_property
    def conditions(self) -> list[str]:
        row, last = self.row, self.last_look
        if row.retired_at:
            return (["signal"] if self.open_signals else []) + [
                "withdrawn" if row.withdrawn_at else "retired"
            ]
        ended = self.has_ended
        holds = {
            "signal": self.open_signals,
            "failing": row.error or row.refused,
            "overdue": self.overdue,
            "restated": self._restatement_hides_a_signal(),
            "inconclusive": self._is_inconclusive(),
            "possible_harm": ended and last and endings.shows_harm(last) and not self.signals,
            "data_warning": self.concerns or (last and last.too_few_events),
            "no_data": last and not self.has_information,
            "waiting": row.waiting_for,
            "confirmed": any(
                s.verdict == "confirmed" and s.state == "closed" for s in self.signals
            ),
            "not_started": not last,
            "no_new_doses": not ended and "doses_stopped" in map(cause_of, self.campaign_ends),
            "ended": ended and not self.open_signals,
        }
        found = [state for state in STATES if holds.get(state)]
        if "no_data" in found and any(cause_of(c).endswith("_unmatched") for c in self.concerns):
            # The warning only gives the reason: a code matches nothing.
            found.insert(found.index("data_warning"), found.pop(found.index("no_data")))
        return found or ["monitoring"]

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
            *self._blunted_by_controls(),
            *([f"The last recheck failed: {failed}"] if failed else []),
        ]

    def _blunted_by_controls(self) -> list[str]:
        last, test = self.last_look, self.tests.get("maxsprt")
        if not (last and last.notes and last.ri is not None and test) or test.ended:
            return []
        if (usable := last.notes.get("usable_controls", MIN_CONTROLS)) >= MIN_CONTROLS:
            return []
        return [
            f"only {usable} of the negative controls hold any information so far, so the bias is "
            "little known and the MaxSPRT can signal only a large effect; check their codes"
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


def is_overdue(row: SeriesRecord, today: date, overdue_days: int) -> bool:
    return row.has_looks_left and (today - row.next_due).days >= overdue_days


def unregistered(series: Series, today: date, overdue_days: int) -> MonitorStatus:
    """Return the status of a configured series that is not in the store yet."""
    row = SeriesRecord(
        **{key: getattr(series, key) for key in ("name", "version", "description")},
        protocol=series.protocol(),
        registered_at=datetime.combine(today, time(), UTC),
        next_due=series.calendar.interval(1).due,
        rechecked_on=today,
    )
    return MonitorStatus(row, {}, None, [], [], is_overdue(row, today, overdue_days))


def statuses(
    connection: Connection, today: date, overdue_days: int, monitor_id: int | None = None
) -> list[MonitorStatus]:
    """Return the statuses, most urgent first. Old versions need an open signal to be listed."""

    def read(query: Any, column: Any) -> list[Row[Any]]:
        narrowed = query if monitor_id is None else query.where(column == monitor_id)
        return list(connection.execute(narrowed))

    status, boundaries = schema.monitor_status, schema.boundaries
    rows = list(map(SeriesRecord.of, read(MONITORS.order_by("version"), schema.monitors.c.id)))
    last = select(*looks.SUMMARY_COLUMNS, schema.looks.c.notes).join(
        status,
        (status.c.monitor_id == schema.looks.c.monitor_id)
        & (status.c.looks_taken == schema.looks.c.number),
    )
    last_looks = {row.monitor_id: LookRecord.of(row) for row in read(last, status.c.monitor_id)}
    latest = looks.latest_decisions().join(
        schema.looks,
        (schema.looks.c.monitor_id == schema.decisions.c.monitor_id)
        & (schema.looks.c.number == schema.decisions.c.look),
    )
    latest = latest.add_columns(*(schema.looks.c[name] for name in ("ri", "ri_low", "ri_high")))
    has_events = {row.id: bool(row.events) for row in rows}
    decided = {(row.monitor_id, row.test): row for row in read(latest, boundaries.c.monitor_id)}
    settings: dict[int, dict[str, Boundaries]] = defaultdict(dict)
    for row in read(select(boundaries), boundaries.c.monitor_id):
        settings[row.monitor_id][row.test] = row.settings

    def tests_of(monitor_id: int) -> dict[str, TestStatus]:
        tests, target = {}, endings.sought(settings[monitor_id].values())
        for name, test in in_test_order(settings[monitor_id]).items():
            tests[name] = TestStatus(name, test, None, None)
            if last := decided.get((monitor_id, name)):
                look, has_ruled = LookRecord.of(last), last.decision == "no_signal"
                limit = endings.ruled_out(test, look, target) if has_ruled else None
                # A scan names no effect to rule out, so it is inconclusive only without any event.
                is_answer = has_events[monitor_id] if name == SCAN_TEST else bool(limit)
                step, harm = looks.as_step(last), endings.shows_harm(look)
                tests[name] = TestStatus(name, test, step, last.look, limit, harm, is_answer)
        return tests

    signals_of = defaultdict(list)
    for signal in signals.signal_rows(connection, monitor_id):
        signals_of[signal.monitor_id].append(signal)
    restated = restatements.latest_differences(connection)

    current = current_versions(rows)
    found = [
        MonitorStatus(
            row,
            tests_of(row.id),
            last_looks.get(row.id),
            signals_of[row.id],
            restated.get(row.id, []),
            is_overdue(row, today, overdue_days),
        )
        for row in rows
    ]
    listed = [one for one in found if current[one.row.name].id == one.row.id or one.open_signals]
    return sorted(listed, key=_urgency)


def _urgency(status: MonitorStatus) -> tuple[Any, ...]:
    unattended = any(signal.state == "detected" for signal in status.signals)
    test = status.leading_test
    distance = test.distance if test and status.state == "monitoring" else None
    nearness = float("inf") if distance is None else distance
    return STATES.index(status.state), not unattended, nearness, status.row.name
