"""Prometheus metrics, read from the store at each scrape so that none goes stale."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from functools import lru_cache
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.utils import floatToGoString

from surveillance.errors import StoreError
from surveillance.reporting.masking import Masking
from surveillance.reporting.words import CHECK_STATES, DECISIONS
from surveillance.store import dossiers, monitors, outbox
from surveillance.store.records import LookRecord
from surveillance.store.signals import is_of_scan
from surveillance.store.status import PROBLEMS, MonitorStatus
from surveillance.web.context import RequestContext
from surveillance.web.site_pages import site_samples

METRICS = {
    "statistic": "The test's statistic at its latest look.",
    "upper_boundary": "The statistic at which the test signals.",
    "lower_boundary": "The statistic below which the test ends with no signal.",
    "test_state": "1 for the test's latest decision, or for inconclusive; 0 for the others.",
    "open_signals": "Signals that are not closed.",
    "unattended_signals": "Signals that are not under review yet.",
    "monitor_state": "1, for the monitor's most urgent state.",
    "monitor_problem": "1 while the monitor has this problem, else 0.",
    "relative_incidence": "The pooled relative incidence, not corrected for stopping.",
    "relative_incidence_low": "The lower 95% limit of the pooled relative incidence.",
    "relative_incidence_high": "The upper 95% limit of the pooled relative incidence.",
    "estimate": "The bias-adjusted relative incidence.",
    "estimate_low": "The lower limit of its 95% confidence sequence.",
    "estimate_high": "The upper limit of its 95% confidence sequence.",
    "last_look_events": "Events in the latest look; absent while the count is masked.",
    "last_look_events_in_window": "Those of them in the tested window; absent while masked.",
    "last_look_timestamp_seconds": "When the latest look was taken.",
    "next_look_timestamp_seconds": "When the next look is due.",
    "data_through_timestamp_seconds": "The last day of the data in the monitor's looks.",
    "look_held": "1 while a due look is held because events are missing, else 0.",
    "feed_read_timestamp_seconds": "When the table was last read as a whole.",
    "feed_newest_record_timestamp_seconds": "The date of its newest record then.",
    "feed_last_week_records": "Its records in the last whole week; absent while masked.",
    "feed_undated_records": "Its records without a readable date; absent while masked.",
    "feed_dropped_ratio": "The share of its newest 13 weeks that is unusable for this reason.",
    "site_looks_behind": "The most looks that any monitor of a hub has taken without this site.",
    "monitors_refused": "Monitors that this daemon refused, or whose change it postponed.",
    "looks_total": "Looks taken.",
    "failures_total": "Failed attempts at a look.",
    "diagnostic_state": "1 for the check's verdict in the latest dossier, 0 for the others.",
    "scan_clusters": "Clusters of the scan that have signalled.",
    "scan_looks_left": "Looks until the scan ends.",
    "scan_events": "Events in all its looks; absent while the count is masked.",
    "scan_not_in_tree_ratio": "The share of its latest look's diagnoses that its tree lacks.",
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


def exposition(context: RequestContext) -> bytes:
    """Write Prometheus's text format. The client library's writer is too slow for 60,000 lines."""
    lines = defaultdict(list)
    for name, labels, value in _samples(context):
        if value is not None:
            written = ",".join(map(_label, sorted(labels.items())))
            series = f"{name}{{{written}}}" if written else name
            lines[name].append(f"surveil_{series} {floatToGoString(value)}\n")
    families = (
        f"# HELP surveil_{name} {METRICS[name]}\n"
        f"# TYPE surveil_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        + "".join(samples)
        for name, samples in lines.items()
    )
    registry = CollectorRegistry()
    ProcessCollector(namespace="surveil", registry=registry)
    return "".join(families).encode() + generate_latest(registry)


@lru_cache(maxsize=10_000)
def _label(pair: tuple[str, str]) -> str:
    escaped = pair[1].replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{pair[0]}="{escaped}"'


def _samples(context: RequestContext) -> Iterator[Sample]:
    process = context.process
    yield "config_reload_failed", {}, bool(process.reload_error)
    yield "monitors_refused", {}, len(process.refused) + len(process.blocked)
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
            feeds = context.feeds(connection)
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
    yield from site_samples(statuses)
    for feed in feeds:
        yield from _feed_samples(feed)

    verdicts = dossiers.latest_checks(all_dossiers)
    by_id = {status.row.id: status for status in statuses}
    for name, row in monitors.current_versions(status.row for status in statuses).items():
        status = by_id[row.id]
        yield "monitor_state", {"monitor": name, "state": status.state}, 1
        if status.row.retired_at:
            continue
        yield from _monitor_samples(status, context.masking)
        for check, verdict in verdicts.get(status.row.id, {}).items():
            for state in CHECK_STATES:
                labels = {"monitor": name, "diagnostic": check, "state": state}
                yield "diagnostic_state", labels, verdict["status"] == state


def _midnight(day: date | None) -> float | None:
    return datetime.combine(day, time(), UTC).timestamp() if day else None


def _feed_samples(feed: dict[str, Any]) -> Iterator[Sample]:
    def unless_masked(value: float | str | None) -> float | None:
        return None if isinstance(value, str) else value

    table, newest = {"table": feed["table"]}, feed["newest_record"]
    yield "feed_read_timestamp_seconds", table, feed["read_at"].timestamp()
    yield (
        "feed_newest_record_timestamp_seconds",
        table,
        _midnight(newest and date.fromisoformat(newest)),
    )
    yield "feed_last_week_records", table, unless_masked(feed["weeks"][-1]["records"])
    yield "feed_undated_records", table, unless_masked(feed["undated"])
    for reason, shares in feed["dropped"].items():
        yield "feed_dropped_ratio", {**table, "reason": reason}, unless_masked(shares["recent"])


def _signal_samples(statuses: list[MonitorStatus]) -> Iterator[Sample]:
    """Count open signals over all of a monitor's versions, so that a new one hides none."""
    still_open = [signal for status in statuses for signal in status.open_signals]
    watched = {(s.row.name, test) for s in statuses if not s.row.retired_at for test in s.tests}
    tests = [(s.monitor, monitors.SCAN_TEST if is_of_scan(s) else s.test) for s in still_open]
    opened = Counter(tests)
    unattended = Counter(t for t, s in zip(tests, still_open, strict=True) if s.state == "detected")
    for name, test in sorted(watched | opened.keys()):
        yield "open_signals", {"monitor": name, "test": test}, opened[name, test]
        yield "unattended_signals", {"monitor": name, "test": test}, unattended[name, test]


def _scan_samples(status: MonitorStatus, look: LookRecord, masking: Masking) -> Iterator[Sample]:
    row, monitor = status.row, {"monitor": status.row.name}
    planned = status.tests[monitors.SCAN_TEST].boundaries["max_looks"]
    yield "scan_clusters", monitor, len(status.signals)
    yield "scan_looks_left", monitor, planned - row.looks_taken
    yield "scan_events", monitor, None if masking.hides(row.events) else row.events
    yield "scan_not_in_tree_ratio", monitor, (look.notes or {})["not_in_tree"]


def _monitor_samples(status: MonitorStatus, masking: Masking) -> Iterator[Sample]:
    row, monitor = status.row, {"monitor": status.row.name}
    yield "looks_total", monitor, row.looks_taken
    yield "failures_total", monitor, row.failures
    yield "next_look_timestamp_seconds", monitor, _midnight(status.next_look)
    yield "data_through_timestamp_seconds", monitor, _midnight(status.data_through)
    yield "look_held", monitor, bool(row.hold)
    for problem in PROBLEMS:
        yield "monitor_problem", {**monitor, "problem": problem}, problem in status.conditions
    for test in status.tests.values():
        labels = {**monitor, "test": test.name}
        yield "statistic", labels, test.statistic
        yield "upper_boundary", labels, test.upper
        yield "lower_boundary", labels, test.lower
        if test.step:
            for state in (*DECISIONS, "inconclusive"):
                yield "test_state", {**labels, "state": state}, test.state == state
    if look := status.last_look:
        yield "last_look_timestamp_seconds", monitor, look.taken_at.timestamp()
        if status.row.is_scan:
            yield from _scan_samples(status, look, masking)
        for name in ("events",) if status.row.is_scan else ("events", "events_in_window"):
            count = getattr(look, name)
            yield f"last_look_{name}", monitor, None if masking.hides(count) else count
        if look.ri is not None:
            for name in ("estimate", "estimate_low", "estimate_high"):
                yield name, monitor, getattr(look, name)
            yield "relative_incidence", monitor, look.ri
            yield "relative_incidence_low", monitor, look.ri_low
            yield "relative_incidence_high", monitor, look.ri_high
