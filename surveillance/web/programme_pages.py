"""A programme's page and its report."""

from datetime import date
from urllib.parse import quote

from flask import Blueprint, Response, abort, render_template, request, url_for
from werkzeug.utils import secure_filename

from surveillance.errors import InputError
from surveillance.protocol.programme import Cell, Programme
from surveillance.reporting.finding.view import all_findings
from surveillance.reporting.programme.grid import Grid
from surveillance.reporting.programme.report import findings_of, programme_report
from surveillance.reporting.spreadsheet import MEDIA_TYPES
from surveillance.reporting.words import sentence
from surveillance.store import outbox
from surveillance.web.context import current
from surveillance.web.overview import service_notices

programme_pages = Blueprint("programmes", __name__)

_MOST_PLOTTED = 120  # beyond this, the forest plot takes one exposure at a time


def _programme(name: str) -> Programme:
    try:
        return current().configuration.find_programme(name)
    except InputError as problem:
        abort(404, sentence(str(problem)))


def _chosen(key: str, choices: list[str]) -> str:
    if (chosen := request.args.get(key, choices[0])) not in choices:
        abort(404, f"This programme has no such {key}.")
    return chosen


@programme_pages.get("/programmes/<path:name>")
def page(name: str) -> str:
    context, programme = current(), _programme(name)
    subgroup, plotted = _chosen("subgroup", [*programme.subgroups]), [*programme.exposures]
    if len(plotted) * len(programme.outcomes) > _MOST_PLOTTED:
        plotted = [_chosen("exposure", plotted)]
    with context.store.reading() as connection:
        stored, mail = context.statuses(connection), outbox.backlog(connection)
        views = findings_of(programme, all_findings(connection, context.configuration))
    standing = context.standing(programme, stored)
    # Built once, as a thousand addresses would take longer than the rest of the page.
    monitors = url_for("pages.monitor", name="-").removesuffix("-")

    def link(cell: Cell) -> str | None:
        row = standing.versions(cell)[-1].row
        return f"{monitors}{quote(row.name, safe='')}?version={row.version}" if row.id else None

    return render_template(
        "programme.html",
        programme=programme,
        standing=standing,
        grid=Grid(standing, subgroup, link),
        plotted=plotted,
        views=views,
        problems=standing.problem_lines(),
        notices=list(service_notices(context, mail)),
    )


@programme_pages.get("/programmes/<path:name>/report.<any(html, xlsx, csv):form>")
def report(name: str, form: str) -> Response:
    context, programme = current(), _programme(name)
    since = request.args.get("since", type=date.fromisoformat)
    if "since" in request.args and not (since and since <= context.today):
        abort(400, "since must be a past date, like 2024-01-31.")
    with context.store.reading() as connection:
        standing = context.standing(programme, context.statuses(connection))
        content = programme_report(
            connection, standing, context.configuration, form, context.today, since
        )
    if form == "html":
        return Response(content, mimetype="text/html")
    download = f"attachment; filename={secure_filename(f'{name}-{context.today}.{form}')}"
    return Response(content, mimetype=MEDIA_TYPES[form], headers={"Content-Disposition": download})
