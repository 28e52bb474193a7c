"""Write the email of one alert from what the store holds."""

from datetime import date, timedelta
from typing import Any

from sqlalchemy import Row

from surveillance.alerts import service_emails
from surveillance.alerts.content import Email
from surveillance.alerts.reload_email import reload_email
from surveillance.reporting.finding.view import all_findings, load_findings
from surveillance.reporting.masking import Masking
from surveillance.reporting.programme.standing import ProgrammeStatus
from surveillance.reporting.views import load_view
from surveillance.settings.configuration import Configuration
from surveillance.store import findings, monitors, outbox
from surveillance.store.database import Store
from surveillance.store.status import statuses

_LISTS = {
    "trouble": service_emails.trouble_email,
    "held": service_emails.held_email,
    "recovery": service_emails.recovery_email,
    "data_warning": service_emails.data_warning_email,
}


def compose(store: Store, alert: Row[Any], configuration: Configuration, today: date) -> Email:
    root, overdue_days = configuration.web.link_root, configuration.service.overdue_days
    masking = Masking(configuration.privacy.min_cell_count)
    in_browser = bool(configuration.web.reviewer)
    with store.reading() as connection:
        if alert.kind == "digest":
            theirs = [
                status
                for status in statuses(connection, today, overdue_days)
                if _follows(configuration, alert.recipient, status.row.name)
            ]
            programmes = [
                ProgrammeStatus.of(one, theirs, today, configuration)
                for one in configuration.programme
                if all(_follows(configuration, alert.recipient, name) for name in one.cells)
            ]
            mail = outbox.backlog(connection)
            found = [
                view
                for view in all_findings(connection, configuration, closed_too=True)
                if any(_follows(configuration, alert.recipient, p.row.name) for p in view.parts)
            ]
            since = alert.created_at - timedelta(7)
            return service_emails.digest_email(theirs, found, programmes, mail, since, root)
        notices = outbox.notices_of(connection, alert.id)
        if alert.kind == "refused":
            return service_emails.refused_email(notices, root)
        if alert.kind == "reload":
            return reload_email(notices, root)
        if alert.kind not in ("decision", "harm"):
            items = [(n, monitors.monitor_row(connection, n.monitor_id)) for n in notices]
            if alert.kind == "restatement":
                return service_emails.restatement_email(items, masking, root)
            if alert.kind == "reminder":
                return service_emails.reminder_email(items, root, in_browser)
            return _LISTS[alert.kind](items, root)
        if ids := {notice.finding_id for notice in notices if notice.finding_id}:
            wanted = (findings.finding_of(connection, number) for number in ids)
            views = load_findings(connection, configuration, wanted)
            told = [(view, view.content(connection)) for view in views]
            [status] = statuses(connection, today, overdue_days, views[0].lead.row.id)
        else:
            ended = load_view(connection, alert.monitor_id, today, configuration)
    # Imported late, so that Matplotlib loads only when there is a chart to draw.
    from surveillance.alerts.ending_email import ending_email
    from surveillance.alerts.finding_email import finding_email

    if ids:
        return finding_email(told, notices, status, root, in_browser)
    row = ended.status.row
    # A programme's monitors have generated names, and descriptions that people can read.
    title = row.description if configuration.programme_of(row.name) else row.name
    return ending_email(ended, title, notices, masking, root)


def _follows(configuration: Configuration, address: str, name: str) -> bool:
    monitor, email = configuration.series_by_name.get(name), configuration.email
    sees_all = email and address in email.recipients + email.operators
    return bool(sees_all or (monitor and address in configuration.recipients_of(monitor)))
