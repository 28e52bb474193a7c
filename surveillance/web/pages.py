"""The dashboard's pages, charts and downloads."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from flask import Blueprint, Response, abort, render_template, request, url_for
from werkzeug.utils import secure_filename

from surveillance.reporting import numbers, words
from surveillance.reporting.monitor import documents, totals
from surveillance.reporting.monitor.protocol_words import describe_protocol, question
from surveillance.reporting.repeats import condensed
from surveillance.store import dossiers, looks, monitors, outbox
from surveillance.store.status import MonitorStatus
from surveillance.web.context import Context, current, requested_monitor, requested_report
from surveillance.web.site_pages import hub_dossier_page
from surveillance.web.sparkline import SPARKLINE_LOOKS, sparkline

pages = Blueprint("pages", __name__)

_PER_PAGE = 100
_GROUPS = {"signals": "Open signals", "problems": "Need attention", "others": "Other monitors"}


def monitor_url(endpoint: str, row: Any, **values: Any) -> str:
    """Only a retired version needs naming; the plain address leads to the current one."""
    return url_for(
        endpoint, name=row.name, version=row.version if row.retired_at else None, **values
    )


def _group(status: MonitorStatus) -> str:
    return "signals" if status.open_signals else "problems" if status.has_problem else "others"


def _codes_in(written: Any) -> list[str]:
    """Of a stored list, which is text, a table with rules, or a list of either."""
    if isinstance(written, str):
        return [written]
    items = written["codes"] if isinstance(written, dict) else written
    return [code for item in items for code in _codes_in(item)]


def _found_by(status: MonitorStatus, terms: list[str]) -> bool:
    states = (words.STATES[condition].label for condition in status.conditions)
    if design := status.row.protocol.get("design"):
        lists = [design["outcome"], *(exposure["codes"] for exposure in design["exposure"])]
    else:
        lists = ["scan", status.row.protocol["exposure"], *(one.test for one in status.signals)]
    text = " ".join([status.row.name, status.row.description, *states, *_codes_in(lists)])
    return all(term in text.casefold() for term in terms)


@pages.get("/")
def overview() -> str:
    context, query, only = current(), request.args.get("q", ""), request.args.get("show")
    with context.store.reading() as connection:
        everything = context.statuses(connection)
        groups = {
            "signals": [status for status in everything if status.open_signals],
            "problems": [status for status in everything if status.has_problem],
            "others": [status for status in everything if _group(status) == "others"],
        }
        terms = query.casefold().split()
        found = [one for one in groups.get(only or "", everything) if _found_by(one, terms)]
        last_page = max(1, math.ceil(len(found) / _PER_PAGE))
        page = min(max(request.args.get("page", 1, type=int), 1), last_page)
        shown = found[(page - 1) * _PER_PAGE : page * _PER_PAGE]
        sparklines = {
            status.row.id: sparkline(
                looks.recent_statistics(connection, status.row.id, test.name, SPARKLINE_LOOKS),
                test.upper,
            )
            for status in shown
            if (test := status.leading_test) and test.step
        }
        mail = outbox.backlog(connection)
        failed_checks = {
            monitor_id: [check["title"] for check in checks.values() if check["status"] == "fail"]
            for monitor_id, checks in dossiers.latest_checks(dossiers.summaries(connection)).items()
        }
    return render_template(
        "overview.html",
        counts={name: len(group) for name, group in groups.items()},
        sections=[
            (title, rows)
            for name, title in _GROUPS.items()
            if (rows := [status for status in shown if _group(status) == name])
        ],
        has_monitors=any(status.last_look and not status.row.retired_at for status in everything),
        programmes=[context.standing(one, everything) for one in context.configuration.programme],
        sparklines=sparklines,
        failed_checks=failed_checks,
        notices=list(service_notices(context, mail)),
        query=query,
        only=only if only in groups else None,
        found=len(found),
        page=page,
        last_page=last_page,
    )


def service_notices(context: Context, mail: outbox.Backlog) -> Iterator[str]:
    if error := context.process.reload_error:
        yield f"The configuration was not reloaded, and the old one is in force: {error}"
    for reason in condensed(context.process.refused.values()):
        yield f"Not being run: {reason}"
    for reason in condensed(context.process.blocked.values()):
        yield f"Postponed until that daemon stops or reloads: {reason}"
    for job, error in dict(context.process.job_errors).items():
        yield f"The {job} job is failing: {error}"
    if mail.error:
        yield f"Email is not leaving ({mail.waiting:,} waiting): {mail.error}"
    if mail.refused:
        refused = numbers.counted(mail.refused, "email")
        yield f"The mail relay refused {refused}. To see why, run “surveil alerts list”."
    if not context.configuration.email:
        yield "No email is configured, so nobody is told of a signal."


@pages.get("/monitors/<path:name>")
def monitor(name: str) -> str:
    report, context = requested_report(name), current()
    with context.store.reading() as connection:
        versions = monitors.versions_of(connection, name)
    return render_template(
        "monitor.html",
        report=report,
        status=report.status,
        row=report.status.row,
        versions=versions,
        programme=context.configuration.programme_of(name),
        question=question(report.monitor),
        protocol=describe_protocol(report.monitor, report.status.tests),
        looks=report.look_documents(context.masking),
        looks_per_bar=totals.looks_per_bar(report.rows),
        total=report.total(context.masking),
        restated=documents.restatement_document(report, context.masking),
    )


@pages.get("/monitors/<path:name>/looks.csv")
def looks_csv(name: str) -> Response:
    text = documents.looks_csv(requested_report(name), current().masking)
    download = f"attachment; filename={secure_filename(f'{name}-looks.csv')}"
    return Response(text, mimetype="text/csv", headers={"Content-Disposition": download})


@pages.get("/monitors/<path:name>/charts/<chart>.svg")
def chart(name: str, chart: str) -> Response:
    from surveillance.reporting import canvas
    from surveillance.reporting.monitor import charts, window_chart

    report = requested_report(name)
    last = report.status.last_look
    if chart == "windows":
        draw = partial(window_chart.draw_windows, report.monitor)
        image = canvas.render(draw, "svg", window_chart.chart_height(report.monitor))
    elif last and chart in report.status.tests:
        image = canvas.render(partial(charts.draw_path, report, chart), "svg")
    elif last and chart == "observed":
        image = canvas.render(partial(charts.draw_observed, report, current().masking), "svg")
    elif last and chart == "estimate" and last.ri is not None:
        image = canvas.render(partial(charts.draw_estimate, report), "svg")
    else:
        abort(404)
    return Response(image, mimetype="image/svg+xml")


@pages.get("/monitors/<path:name>/dossiers/<int(max=1000000):look>")
def dossier(name: str, look: int) -> str | tuple[str, int]:
    with current().store.reading() as connection:
        monitor_id = requested_monitor(connection, name)
        row = monitors.monitor_row(connection, monitor_id)
        made = dossiers.summaries(connection, monitor_id)
        cluster = request.args.get("cluster", "")
        wanted = [one for one in made if (one.look, one.cluster) == (look, cluster)]
        content = dossiers.content(connection, monitor_id, look, cluster) if wanted else None
    if not wanted:
        abort(404, f"Look {look} opened no signal, so it has no dossier.")
    if content is None:
        cause = f"The last attempt failed, and it will be tried again: {wanted[0].error}"
        detail = cause if wanted[0].error else "It is being made. Reload this page in a minute."
        return render_template("error.html", title="The dossier is not ready", detail=detail), 202
    if "comparison" in content:
        return hub_dossier_page(row, content)
    return dossier_page(content, monitor_url(".monitor", row))


def dossier_page(content: dict[str, Any], back_link: str) -> str:
    from surveillance.reporting.canvas import DRAWING
    from surveillance.reporting.dossier.page import render_dossier

    with DRAWING:
        return render_dossier(content, current().masking, back_link)
