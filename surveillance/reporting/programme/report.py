"""A programme's periodic report: one printable file, or a spreadsheet."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

import surveillance
from surveillance.protocol.programme import Programme
from surveillance.reporting import words
from surveillance.reporting.absolute_risk import AbsoluteRisk
from surveillance.reporting.finding.view import FindingView, all_findings
from surveillance.reporting.masking import Masking
from surveillance.reporting.programme.grid import Grid
from surveillance.reporting.programme.sheet import sheet_rows
from surveillance.reporting.programme.standing import ProgrammeStatus
from surveillance.reporting.spreadsheet import spreadsheet
from surveillance.reporting.templating import templates_of
from surveillance.settings.configuration import Configuration

_USUAL_PERIOD = timedelta(28)


class _Reported(NamedTuple):
    view: FindingView
    is_new: bool
    steps: list[Row[Any]]  # in the period, without crossings


def findings_of(programme: Programme, views: list[FindingView]) -> list[FindingView]:
    return [one for one in views if any(p.row.name in programme.cells for p in one.signalled)]


def programme_report(
    connection: Connection,
    standing: ProgrammeStatus,
    configuration: Configuration,
    form: str,
    today: date,
    since: date | None = None,
) -> bytes:
    """Write the report as "html", "xlsx" or "csv", on the time from `since` or on four weeks."""
    masking = Masking(configuration.privacy.min_cell_count)
    if form != "html":
        return spreadsheet(sheet_rows(standing, masking), form)
    programme, since = standing.programme, since or today - _USUAL_PERIOD
    views = findings_of(programme, all_findings(connection, configuration, closed_too=True))
    page = templates_of("surveillance.reporting").get_template("programme_report.html")
    return page.render(
        words=words,
        programme=programme,
        standing=standing,
        since=since,
        today=today,
        reach=sorted({day for one in standing.statuses.values() if (day := one.data_through)}),
        findings=list(_reported(views, since)),
        problems=standing.problem_lines(),
        risk_of=lambda status: AbsoluteRisk.of(status, masking),
        grids=[Grid(standing, subgroup, lambda cell: None) for subgroup in programme.subgroups],
        software_version=surveillance.__version__,
    ).encode()


def _reported(views: list[FindingView], since: date) -> Iterator[_Reported]:
    for view in views:
        recent = [step for step in view.audit_log if step.taken_at.date() >= since]
        if view.finding.open_signals or recent:
            moves = [step for step in recent if not step.look]
            yield _Reported(view, len(recent) == len(view.audit_log), moves)
