"""The one view of a series from which its text, pages, emails, JSON and sheets are made."""

from datetime import date

from sqlalchemy import Connection

from surveillance.reporting.monitor.view import MonitorView
from surveillance.reporting.scan.view import ScanView
from surveillance.settings.configuration import Configuration
from surveillance.store.status import statuses


def load_view(
    connection: Connection, monitor_id: int, today: date, configuration: Configuration
) -> MonitorView | ScanView:
    [status] = statuses(connection, today, configuration.service.overdue_days, monitor_id)
    return (ScanView if status.row.is_scan else MonitorView).load(connection, status, configuration)
