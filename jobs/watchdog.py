"""Tell people when the service needs them: trouble and recovery, reminders, the weekly digest."""

import urllib.request
from collections.abc import Iterator
from datetime import date, timedelta
from http.client import HTTPException
from typing import get_args

from jobs import logs
from jobs.finding_notices import reviewers_of, weigh_findings
from jobs.service import Service
from surveillance.protocol.series import Series
from surveillance.reporting.finding.view import FindingView
from surveillance.settings.tables import Weekday
from surveillance.store import chain, looks, monitors, outbox
from surveillance.store.outbox import Notice
from surveillance.store.records import SeriesRecord, is_absent_site
from surveillance.store.status import is_overdue

_HEARTBEAT_SECONDS = 10
_LATE_LOAD_DAYS = 7


def keep_watch(service: Service) -> None:
    """Queue the emails of trouble, recovery, reminders and the digest. Run it after a pass."""
    if service.stopping.is_set():
        return
    configured = service.configuration.series_by_name
    with service.store.reading() as connection:
        rows = [row for row in monitors.monitor_rows(connection) if not row.retired_at]
        mail = outbox.backlog(connection)
    for row in rows:
        if row.name in configured and _change_in_health(service, row):
            _report_health(service, configured[row.name], row.id)
    if notices := [*_reminders(service, weigh_findings(service)), *_digest(service)]:
        with service.store.writing() as connection:
            outbox.add_notices(connection, notices, service.now())
    unwell = any(row.error or _is_plainly_held(row) or _overdue(service, row) for row in rows)
    if not (mail.error or mail.refused or service.refused or unwell):
        _ping_heartbeat(service)


def _overdue(service: Service, row: SeriesRecord) -> bool:
    return is_overdue(row, service.today(), service.configuration.service.overdue_days)


def _is_plainly_held(row: SeriesRecord) -> bool:
    """Whether a hold spans a week of data or more. A shorter one is reported once it is overdue."""
    if not row.hold:
        return False
    first, last = (date.fromisoformat(row.hold[end]) for end in ("first", "last"))
    return (last - first).days + 1 >= _LATE_LOAD_DAYS


def _lacks_a_site(service: Service, row: SeriesRecord) -> bool:
    with service.store.reading() as connection:
        last = looks.last_look(connection, row)
    return bool(last and any(map(is_absent_site, last.concerns)))


def _change_in_health(service: Service, row: SeriesRecord) -> outbox.Kind | None:
    # After a pass, an overdue monitor without a cause on record is one that is being caught up.
    stuck = _overdue(service, row) and (row.error or row.waiting_for)
    if row.trouble_reported_at:
        unwell = row.error or row.hold or row.refused or _overdue(service, row)
        return None if unwell or _lacks_a_site(service, row) else "recovery"
    if row.hold and (stuck or _is_plainly_held(row)):
        return "held"
    keeps_failing = row.failures_in_a_row >= service.configuration.service.failures_before_alert
    return "trouble" if stuck or keeps_failing else None


def _report_health(service: Service, monitor: Series, monitor_id: int) -> None:
    now = service.now()
    with service.store.writing() as connection:
        chain.lock_monitor(connection, monitor_id)
        status = monitors.monitor_row(connection, monitor_id)
        if not (kind := _change_in_health(service, status)):
            return
        details = {
            "error": status.error,
            "waiting_for": status.waiting_for,
            "hold": status.hold,
            "due": status.next_due.isoformat(),
            "looks_taken": status.looks_taken,
        }
        occasion = f"{status.failures}/{status.looks_taken}/{now.isoformat()}"
        operators = service.configuration.operators_of(monitor)
        outbox.add_notices(
            connection, [Notice(kind, monitor_id, occasion, operators, details)], now
        )
        chain.set_status(
            connection, monitor_id, trouble_reported_at=None if kind == "recovery" else now
        )
    logs.info(
        "monitor recovered" if kind == "recovery" else "monitor in trouble", monitor=monitor.name
    )


def _reminders(service: Service, views: list[FindingView]) -> Iterator[Notice]:
    configuration = service.configuration
    if not configuration.email or not configuration.email.reminder_days:
        return
    for view in (one for one in views if one.finding.state == "detected"):
        days, signal = (service.now() - view.waiting_since).days, view.finding.lead
        if (round_number := days // configuration.email.reminder_days) > 0:
            occasion = f"{signal.id}/{round_number * configuration.email.reminder_days}"
            occasion += f"/{view.reopening.number}" if view.reopening else ""
            details = {"signal": view.id, "days": days, "title": view.title}
            recipients = reviewers_of(view, configuration)
            yield Notice("reminder", signal.monitor_id, occasion, recipients, details)


def _digest(service: Service) -> Iterator[Notice]:
    """Yield the weekly digest, due from its weekday on so that downtime only delays it."""
    configuration, today = service.configuration, service.today()
    if not configuration.email or not configuration.email.weekly_digest:
        return
    weekday = get_args(Weekday).index(configuration.email.weekly_digest)
    latest = (today - timedelta((today.weekday() - weekday) % 7)).isoformat()
    yield Notice("digest", None, latest, configuration.everyone, {})


def _ping_heartbeat(service: Service) -> None:
    if url := service.configuration.service.heartbeat_url:
        try:
            urllib.request.urlopen(url, timeout=_HEARTBEAT_SECONDS).close()
        except (OSError, HTTPException, ValueError) as problem:
            # The address is often a secret, and the error's text may repeat it.
            logs.warning("heartbeat not delivered", error=type(problem).__name__)
