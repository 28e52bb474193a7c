"""A scan's page and JSON."""

from flask import Blueprint, Response, abort, render_template

from surveillance.reporting.scan import words as scan_words
from surveillance.reporting.scan.page import sections
from surveillance.reporting.scan.view import ScanView
from surveillance.store import monitors
from surveillance.web.api import json_response
from surveillance.web.context import current, requested_view

scan_pages = Blueprint("scans", __name__)


def _requested(name: str) -> ScanView:
    if not isinstance(view := requested_view(name), ScanView):
        abort(404, "That is a monitor, and not a scan.")
    return view


@scan_pages.get("/scans/<path:name>")
def page(name: str) -> str:
    record, masking = _requested(name), current().masking
    with current().store.reading() as connection:
        versions = monitors.versions_of(connection, name)
    return render_template(
        "scan_page.html",
        record=record,
        status=record.status,
        row=record.status.row,
        versions=versions,
        scan_words=scan_words,
        looks=record.look_documents(masking),
        sections=sections(record.scan, record.summary, record.counts, masking, record.later),
    )


@scan_pages.get("/api/scans/<path:name>")
def document(name: str) -> Response:
    return json_response(_requested(name).document(current().masking))


@scan_pages.get("/api/scans/<path:name>/looks")
def looks(name: str) -> Response:
    return json_response(_requested(name).look_documents(current().masking))
