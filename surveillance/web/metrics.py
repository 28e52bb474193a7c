"""Prometheus metrics, read from the store at each scrape so that none goes stale."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, time

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from surveillance.errors import StoreError
from surveillance.reporting.masking import Masking
from surveillance.reporting.words import CHECK_STATES, DECISIONS
from surveillance.store import dossiers, outbox
from surveillance.store.status import PROBLEMS, MonitorStatus
from surveillance.web.context import Context

METRICS = {
    "statistic": "The test's statistic at its latest look.",
    "upper_boundary": "The statistic at which the test signals.",
    "lower_boundary": "The statistic below which the test ends with no signal.",
    "test_state": "1 for the test's latest decision, 0 for the others.",
    "open_signals": "Signals that are not closed.",
    "unattended_signals": "Signals that nobody has picked up.",
    "monitor_state": "1, for the monitor's most urgent state.",
    "monitor_problem": "1 while the monitor has this problem, else 0.",
    "relative_incidence": "The pooled relative incidence, not corrected for stopping.",
    "relative_incidence_low": "The lower 95% limit of the pooled relative incidence.",
    "relative_incidence_high": "The upper 95% limit of the pooled relative incidence.",
    "last_look_events": "Events in the latest look; absent while the count is masked.",
    "last_look_events_in_window": "Those of them in the tested window; absent while masked.",
    "last_look_timestamp_seconds": "When the latest look was taken.",
    "next_look_timestamp_seconds": "When the next look is due.",
    "looks_total": "Looks taken.",
    "failures_total": "Failed attempts at a look.",
    "diagnostic_state": "1 for the check's verdict in the latest dossier, 0 for the others.",
    "dossiers_pending": "Dossiers that are not made yet.",
    "outbox_backlog": "Alerts and notices that are waiting to be sent.",
    "outbox_oldest_age_seconds": "How long the oldest of them has waited; 0 if none.",
    "alerts_refused": "Alerts that the relay refused, and nobody has retried or dismissed.",
    "alerts_sent_total": "Alerts that the relay accepted.",
    "alert_attempts_total": "Attempts to send an alert.",
    "store_up": "1 if the store could be read.",
    "config_reload_failed": "1 if the last reload was refused.",
    "task_failing": "1 if this daemon's task failed on its last run.",
    "task_last_success_timestamp_seconds": "When this daemon's task last ran to its end.",
}

Sample = tuple[str, dict[str, str], float | None]


def exposition(context: Context) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StoreCollector(context))
    ProcessCollector(namespace="surveil", registry=registry)
    return generate_latest(registry)


class _StoreCollector(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterable[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in _samples(self._context):
            if value is None:
                continue
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(
                    f"surveil_{name.removesuffix('_total')}", METRICS[name], kind
                )
            families[name].add_sample(f"surveil_{name}", labels, float(value))
        return families.values()


def _samples(context: Context) -> Iterator[Sample]:
    process = context.process
    yield "config_reload_failed", {}, bool(process.reload_error)
    for task in sorted({*process.last_success, *process.job_errors}):
        finished = process.last_success.get(task)
        yield "task_failing", {"task": task}, task in process.job_errors
        yield (
            "task_last_success_timestamp_seconds",
            {"task": task},
            finished.timestamp() if finished else None,
        )
    try:
        with context.store.reading() as connection:
            statuses = context.statuses(connection)
            mail, all_dossiers = outbox.backlog(connection), dossiers.summaries(connection)
    except StoreError:
        yield "store_up", {}, 0
        return
    yield "store_up", {}, 1
    yield "outbox_backlog", {}, mail.waiting
    yield (
        "outbox_oldest_age_seconds",
        {},
        (context.now - (mail.oldest or context.now)).total_seconds(),
    )
    yield "alerts_refused", {}, mail.refused
    yield "alerts_sent_total", {}, mail.sent
    yield "alert_attempts_total", {}, mail.attempts
    yield "dossiers_pending", {}, sum(not dossier.made_at for dossier in all_dossiers)
    yield from _signal_samples(statuses)

    verdicts = dossiers.latest_checks(all_dossiers)
    latest = {one.row.name: one for one in sorted(statuses, key=lambda one: one.row.version)}
    for name, status in latest.items():
        yield "monitor_state", {"monitor": name, "state": status.state}, 1
        if status.row.retired_at:
            continue
        yield from _monitor_samples(status, context.masking)
        for check, verdict in verdicts.get(status.row.id, {}).items():
            for state in CHECK_STATES:
                labels = {"monitor": name, "diagnostic": check, "state": state}
                yield "diagnostic_state", labels, verdict["status"] == state


def _signal_samples(statuses: list[MonitorStatus]) -> Iterator[Sample]:
    """Summed over a monitor's versions: raising the version must not silence a signal."""
    still_open = [signal for status in statuses for signal in status.open_signals]
    watched = {(s.row.name, test) for s in statuses if not s.row.retired_at for test in s.tests}
    opened = Counter((signal.monitor, signal.test) for signal in still_open)
    unattended = Counter((s.monitor, s.test) for s in still_open if s.state == "detected")
    for name, test in sorted(watched | opened.keys()):
        yield "open_signals", {"monitor": name, "test": test}, opened[name, test]
        yield "unattended_signals", {"monitor": name, "test": test}, unattended[name, test]


def _monitor_samples(status: MonitorStatus, masking: Masking) -> Iterator[Sample]:
    row, monitor = status.row, {"monitor": status.row.name}
    yield "looks_total", monitor, row.looks_taken
    yield "failures_total", monitor, row.failures
    due = datetime.combine(row.next_due, time(), UTC)
    yield "next_look_timestamp_seconds", monitor, due.timestamp()
    for problem in PROBLEMS:
        yield "monitor_problem", {**monitor, "problem": problem}, problem in status.conditions
    for test in status.tests.values():
        labels = {**monitor, "test": test.name}
        yield "statistic", labels, test.statistic
        yield "upper_boundary", labels, test.upper
        yield "lower_boundary", labels, test.lower
        if test.step:
            for state in DECISIONS:
                yield "test_state", {**labels, "state": state}, test.step.decision == state
    if look := status.last_look:
        yield "last_look_timestamp_seconds", monitor, look.taken_at.timestamp()
        for name in ("events", "events_in_window"):
            count = getattr(look, name)
            yield f"last_look_{name}", monitor, None if masking.hides(count) else count
        if look.ri is not None:
            yield "relative_incidence", monitor, look.ri
            yield "relative_incidence_low", monitor, look.ri_low
            yield "relative_incidence_high", monitor, look.ri_high
