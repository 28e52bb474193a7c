"""The dashboard's pages, charts and downloads."""

from functools import partial
from typing import Any

from flask import Blueprint, Response, abort, render_template, request, url_for
from werkzeug.utils import secure_filename

from surveillance.reporting.absolute_risk import AbsoluteRisk
from surveillance.reporting.monitor import documents, totals
from surveillance.reporting.monitor.protocol_words import describe_protocol, question
from surveillance.store import dossiers, monitors
from surveillance.web.context import current, requested_monitor, requested_report
from surveillance.web.overview import overview_page
from surveillance.web.site_pages import hub_dossier_page

pages = Blueprint("pages", __name__)


def monitor_url(endpoint: str, row: Any, **values: Any) -> str:
    """Return a monitor's URL, with its version only if that is retired."""
    return url_for(
        endpoint, name=row.name, version=row.version if row.retired_at else None, **values
    )


@pages.get("/")
def overview() -> str:
    return overview_page()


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
        risk=AbsoluteRisk.of(report.status, context.masking).figure(report.status.points_to_harm),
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
        abort(404, f"Look {look} has no dossier.")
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
