"""The dashboard's data as JSON, with small counts masked."""

from typing import Any

from flask import Blueprint, Response, url_for

from surveillance.reporting.finding.view import all_findings
from surveillance.reporting.monitor import documents
from surveillance.reporting.strict_json import dumps
from surveillance.store import findings, signals
from surveillance.web.context import current, requested_report

api = Blueprint("api", __name__, url_prefix="/api")


def json_response(value: Any, code: int = 200) -> Response:
    return Response(dumps(value), code, mimetype="application/json")


@api.get("/")
def index() -> Response:
    monitors = url_for(".monitors")
    return json_response(
        {
            "monitors": monitors,
            "monitor": f"{monitors}/{{name}}",
            "looks": f"{monitors}/{{name}}/looks",
            "scan": f"{url_for('.index')}scans/{{name}}",
            "signals": url_for(".all_signals"),
            "findings": url_for(".findings_of_all"),
            "data": url_for(".data"),
        }
    )


@api.get("/monitors")
def monitors() -> Response:
    context = current()
    with context.store.reading() as connection:
        statuses = context.statuses(connection)
    return json_response([documents.status_document(one, context.masking) for one in statuses])


@api.get("/monitors/<path:name>")
def monitor(name: str) -> Response:
    return json_response(documents.monitor_document(requested_report(name), current().masking))


@api.get("/monitors/<path:name>/looks")
def looks(name: str) -> Response:
    return json_response(requested_report(name).look_documents(current().masking))


@api.get("/data")
def data() -> Response:
    with current().store.reading() as connection:
        return json_response(current().feeds(connection))


@api.get("/signals")
def all_signals() -> Response:
    with current().store.reading() as connection:
        rows = signals.signal_rows(connection)
    return json_response(documents.signal_documents(findings.grouped(rows)))


@api.get("/findings")
def findings_of_all() -> Response:
    with current().store.reading() as connection:
        views = all_findings(connection, current().configuration, closed_too=True)
    return json_response([view.document() for view in views])
