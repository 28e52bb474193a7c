"""A programme's periodic report: one printable file, or a spreadsheet."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

import surveillance
from surveillance.protocol.programme import Cell
from surveillance.reporting import words
from surveillance.reporting.masking import Masking
from surveillance.reporting.programme.grid import Grid
from surveillance.reporting.programme.sheet import sheet_rows
from surveillance.reporting.programme.standing import Standing
from surveillance.reporting.repeats import by_text, listed
from surveillance.reporting.spreadsheet import spreadsheet
from surveillance.reporting.templating import templates_of
from surveillance.store import dossiers, findings
from surveillance.store.status import PROBLEMS, MonitorStatus

_USUAL_PERIOD = timedelta(28)


class _Reported(NamedTuple):
    cell: Cell
    status: MonitorStatus
    finding: findings.Finding
    is_new: bool
    headline: str | None
    steps: list[Row[Any]]  # by people, in the period


def programme_report(
    connection: Connection,
    standing: Standing,
    masking: Masking,
    form: str,
    today: date,
    since: date | None = None,
) -> bytes:
    """`form` is "html", "xlsx" or "csv". The period runs from `since`, or for four weeks."""
    if form != "html":
        return spreadsheet(sheet_rows(standing, masking), form)
    programme, since = standing.programme, since or today - _USUAL_PERIOD
    page = templates_of("surveillance.reporting").get_template("programme_report.html")
    return page.render(
        words=words,
        programme=programme,
        standing=standing,
        since=since,
        today=today,
        reach=sorted({day for one in standing.statuses.values() if (day := one.data_through)}),
        findings=sorted(_findings(connection, standing, since), key=_urgency),
        problems=[(text, listed(names, 8)) for text, names in by_text(_problems(standing))],
        grids=[Grid(standing, subgroup, lambda cell: None) for subgroup in programme.subgroups],
        software_version=surveillance.__version__,
    ).encode()


def _findings(connection: Connection, standing: Standing, since: date) -> Iterator[_Reported]:
    made = {(one.monitor_id, one.look): one.verdicts for one in dossiers.summaries(connection)}
    for cell in standing.statuses:
        for status in standing.versions(cell):
            for finding in status.findings:
                trail = findings.trail_of(connection, finding)
                recent = [step for step in trail if step.taken_at.date() >= since]
                if finding.open_signals or recent:
                    verdicts = made.get((status.row.id, finding.look))
                    by_people = [step for step in recent if not step.look]
                    is_new, headline = len(recent) == len(trail), verdicts and verdicts["headline"]
                    yield _Reported(cell, status, finding, is_new, headline, by_people)


def _urgency(one: _Reported) -> tuple[bool, bool]:
    return not one.finding.open_signals, one.finding.state != "detected"


def _problems(standing: Standing) -> Iterator[tuple[str, str]]:
    for status in standing.statuses.values():
        for condition in status.conditions:
            if condition in (*PROBLEMS, "waiting", "withdrawn", "retired"):
                label = words.STATES[condition].label
                yield status.row.name, f"{label}. {words.explain(status, condition)}"
        yield from ((status.row.name, words.sentence(text)) for text in status.warnings)
