"""The configuration, store and clock of a request."""

import time
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any

from flask import abort, g, redirect, request, url_for
from sqlalchemy import Connection

from surveillance.errors import InputError
from surveillance.protocol.programme import Programme
from surveillance.reporting.feeds import feed_document
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor.view import MonitorView
from surveillance.reporting.programme.standing import ProgrammeStatus
from surveillance.reporting.scan.view import ScanView
from surveillance.reporting.views import load_view
from surveillance.reporting.words import sentence
from surveillance.settings.configuration import Configuration
from surveillance.store import feeds, monitors
from surveillance.store.database import Store
from surveillance.store.status import MonitorStatus, statuses

_STALLED_SECONDS = 120  # some job is due every two
# A scan is listed among the monitors, so their addresses lead to it.
_FOR_SCANS = {
    "pages.monitor": "scans.page",
    "api.monitor": "scans.document",
    "api.looks": "scans.looks",
}


@dataclass
class Process:
    """State that only the running daemon knows."""

    registered: bool = False
    reload_error: str | None = None
    refused: dict[str, str] = field(default_factory=dict)  # why, by monitor
    blocked: dict[str, str] = field(default_factory=dict)
    job_errors: dict[str, str] = field(default_factory=dict)
    last_success: dict[str, datetime] = field(default_factory=dict)
    # When a job last ended, well or not. On the monotonic clock, which nobody can set.
    last_activity: float | None = None

    @property
    def has_stalled(self) -> bool:
        last = self.last_activity
        return last is not None and time.monotonic() - last > _STALLED_SECONDS


@dataclass(frozen=True)
class RequestContext:
    configuration: Configuration
    store: Store
    now: datetime
    process: Process

    @property
    def today(self) -> date:
        return self.now.astimezone(UTC).date()

    @property
    def masking(self) -> Masking:
        return Masking(self.configuration.privacy.min_cell_count)

    def statuses(self, connection: Connection, only: int | None = None) -> list[MonitorStatus]:
        return statuses(connection, self.today, self.configuration.service.overdue_days, only)

    def view(self, connection: Connection, monitor_id: int) -> MonitorView | ScanView:
        return load_view(connection, monitor_id, self.today, self.configuration)

    def standing(self, programme: Programme, stored: list[MonitorStatus]) -> ProgrammeStatus:
        return ProgrammeStatus.of(programme, stored, self.today, self.configuration)

    def feeds(self, connection: Connection) -> list[dict[str, Any]]:
        return [feed_document(feed, self.masking) for feed in feeds.latest(connection)]


def current() -> RequestContext:
    return g.context


def requested_monitor(connection: Connection, name: str) -> int:
    """Return the named monitor's id, in the query's version or else the current one."""
    version = request.args.get("version")
    if not name.isprintable() or not (version is None or version.isdecimal()):
        abort(404)
    try:
        return monitors.find_monitor(connection, name, int(version[:9]) if version else None).id
    except InputError as problem:
        abort(404, sentence(str(problem)))


def requested_view(name: str) -> MonitorView | ScanView:
    with current().store.reading() as connection:
        return current().view(connection, requested_monitor(connection, name))


def requested_report(name: str) -> MonitorView:
    if isinstance(view := requested_view(name), MonitorView):
        return view
    if endpoint := _FOR_SCANS.get(request.endpoint or ""):
        abort(redirect(url_for(endpoint, name=name, version=request.args.get("version"))))
    abort(404, "That is a scan, which has no such page.")
