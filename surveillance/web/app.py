"""The web application. It writes nothing but reviewers' sessions and audit entries."""

from collections.abc import Callable
from typing import Any

from flask import Flask, Response, g, make_response, render_template, request
from flask.typing import ResponseReturnValue
from jinja2 import ChoiceLoader, PackageLoader
from prometheus_client import CONTENT_TYPE_LATEST
from werkzeug.exceptions import HTTPException

import surveillance
from surveillance.errors import StoreError
from surveillance.reporting import numbers, templating, words
from surveillance.store import revisions
from surveillance.web import cookie
from surveillance.web.access import check_access, here
from surveillance.web.api import api, json_response
from surveillance.web.behind_proxy import serve_under_public_path
from surveillance.web.context import RequestContext, current
from surveillance.web.data_page import data_page
from surveillance.web.metrics import exposition
from surveillance.web.pages import monitor_url, pages
from surveillance.web.programme_pages import programme_pages
from surveillance.web.review import review
from surveillance.web.reviewers import signed_in
from surveillance.web.scan_pages import scan_pages
from surveillance.web.sign_in import sign_in
from surveillance.web.site_pages import site_pages

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",  # with no-referrer, our own forms would have no Origin
}


def create_app(context: Callable[[], RequestContext]) -> Flask:
    app = Flask(__name__)
    app.url_map.merge_slashes = False
    app.jinja_options = templating.OPTIONS
    app.jinja_loader = ChoiceLoader(
        [PackageLoader("surveillance.web"), PackageLoader("surveillance.reporting")]
    )
    serve_under_public_path(app, lambda: context().configuration.web)
    for blueprint in (
        pages,
        data_page,
        programme_pages,
        scan_pages,
        site_pages,
        review,
        sign_in,
        api,
    ):
        app.register_blueprint(blueprint)

    @app.before_request
    def guard() -> ResponseReturnValue | None:
        g.context = context()
        return check_access(current().configuration.web)

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        cookie.send_if_new(response)
        return response

    @app.context_processor
    def shared_names() -> dict[str, Any]:
        return {
            "words": words,
            "numbers": numbers,
            "masking": current().masking,
            "now": current().now,
            "software_version": surveillance.__version__,
            "monitor_url": monitor_url,
            "web": current().configuration.web,
            "visitor": signed_in(),
            "here": here(),
            "csrf_token": cookie.form_token,
        }

    app.add_url_rule("/healthz", view_func=_healthz)
    app.add_url_rule("/readyz", view_func=_readyz)
    app.add_url_rule("/metrics", view_func=_metrics)
    app.register_error_handler(HTTPException, _http_error)
    app.register_error_handler(StoreError, _store_error)
    return app


def _healthz() -> Response:
    return Response("ok\n", mimetype="text/plain")


def _readyz() -> Response:
    if current().process.has_stalled:
        return Response("the jobs have stopped\n", 503, mimetype="text/plain")
    try:
        with current().store.reading(seconds=3) as connection:
            usable = revisions.stored_revision(connection) == revisions.CURRENT
    except StoreError:
        usable = False
    if usable and current().process.registered:
        return Response("ready\n", mimetype="text/plain")
    return Response("the store is not available\n", 503, mimetype="text/plain")


def _metrics() -> Response:
    return Response(exposition(current()), content_type=CONTENT_TYPE_LATEST)


def _http_error(error: HTTPException) -> Response:
    title = "No access" if error.code == 401 else error.name
    response = _error_response(error.code or 500, title, error.description or "")
    response.headers.extend(one for one in error.get_headers() if one[0] != "Content-Type")
    return response


def _store_error(error: StoreError) -> Response:
    detail = f"Nothing is known about any monitor until it is back: {error}"
    return _error_response(503, "The store cannot be read", detail)


def _error_response(code: int, title: str, detail: str) -> Response:
    if request.path.startswith("/api/"):
        return json_response({"error": detail}, code)
    return make_response(render_template("error.html", title=title, detail=detail), code)
