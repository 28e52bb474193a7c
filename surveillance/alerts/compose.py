"""Write the letter of one alert from what the store holds."""

from datetime import date, timedelta
from typing import Any

from sqlalchemy import Row

from surveillance.alerts import service_letters
from surveillance.alerts.letter import Letter
from surveillance.alerts.reload_letter import reload_letter
from surveillance.reporting.finding.view import all_findings, load_findings
from surveillance.reporting.masking import Masking
from surveillance.reporting.programme.standing import Standing
from surveillance.reporting.views import load_view
from surveillance.settings.configuration import Configuration
from surveillance.store import findings, monitors, outbox
from surveillance.store.database import Store
from surveillance.store.status import statuses

_LISTS = {
    "trouble": service_letters.trouble_letter,
    "held": service_letters.held_letter,
    "recovery": service_letters.recovery_letter,
    "data_warning": service_letters.data_warning_letter,
}


def compose(store: Store, alert: Row[Any], configuration: Configuration, today: date) -> Letter:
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
                Standing.of(one, theirs, today, configuration)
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
            return service_letters.digest_letter(theirs, found, programmes, mail, since, root)
        notices = outbox.notices_of(connection, alert.id)
        if alert.kind == "refused":
            return service_letters.refused_letter(notices, root)
        if alert.kind == "reload":
            return reload_letter(notices, root)
        if alert.kind not in ("decision", "harm"):
            items = [(n, monitors.monitor_row(connection, n.monitor_id)) for n in notices]
            if alert.kind == "restatement":
                return service_letters.restatement_letter(items, masking, root)
            if alert.kind == "reminder":
                return service_letters.reminder_letter(items, root, in_browser)
            return _LISTS[alert.kind](items, root)
        if ids := {notice.finding_id for notice in notices if notice.finding_id}:
            wanted = (findings.finding_of(connection, number) for number in ids)
            views = load_findings(connection, configuration, wanted)
            told = [(view, view.content(connection)) for view in views]
            [status] = statuses(connection, today, overdue_days, views[0].lead.row.id)
        else:
            ended = load_view(connection, alert.monitor_id, today, configuration)
    # Here, so that Matplotlib loads only when there is a chart to draw.
    from surveillance.alerts.ending_letter import ending_letter
    from surveillance.alerts.finding_letter import finding_letter

    if ids:
        return finding_letter(told, notices, status, root, in_browser)
    return ending_letter(ended, notices, masking, root)


def _follows(configuration: Configuration, address: str, name: str) -> bool:
    monitor, email = configuration.series_by_name.get(name), configuration.email
    sees_all = email and address in email.recipients + email.operators
    return bool(sees_all or (monitor and address in configuration.recipients_of(monitor)))
