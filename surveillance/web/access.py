"""Who may read, and which forms are our own."""

import hmac
from urllib.parse import quote, urlsplit

from flask import Response, abort, make_response, redirect, request, url_for
from flask_wtf.csrf import validate_csrf
from pydantic import SecretStr
from wtforms import ValidationError

from surveillance.settings.web import WebSettings, is_loopback
from surveillance.web.reviewers import signed_in

_PROBES = ("/healthz", "/readyz")
_SIGN_IN = ("sign_in.form", "sign_in.submit")


def check_access(settings: WebSettings) -> Response | None:
    if request.path in _PROBES:
        return None
    if not settings.is_guarded:
        _refuse_foreign_host(settings)
        return None
    if offers(settings.password) or offers(settings.token) or signed_in():
        return None
    if settings.has_passwords and request.endpoint in (*_SIGN_IN, "static"):
        return None
    in_browser = request.method == "GET" and "text/html" in request.headers.get("Accept", "")
    if settings.has_passwords and in_browser and request.endpoint != "sign_in.shared":
        return make_response(redirect(url_for("sign_in.form", next=here())))
    if settings.reviewer and request.endpoint == "review.act":
        return None  # the form's own check refuses it, and hands back what was typed
    challenge = {"WWW-Authenticate": 'Basic realm="sccs-surveillance", charset="UTF-8"'}
    return Response("A password or token is needed.\n", 401, challenge, mimetype="text/plain")


def offers(secret: SecretStr | None) -> bool:
    if not (secret and (login := request.authorization)):
        return False
    offered = (login.password if login.type == "basic" else login.token) or ""
    return hmac.compare_digest(offered.encode(), secret.get_secret_value().encode())


def here() -> str:
    return quote(request.path) + f"?{request.query_string.decode('latin-1')}" * bool(request.args)


def refuse_foreign_form(settings: WebSettings) -> None:
    """Beside the form's token, as a neighbouring port or subdomain can plant a session cookie."""
    origin = request.headers.get("Origin")
    is_ours = not origin or urlsplit(origin).netloc in (
        request.host,
        urlsplit(settings.link_root).netloc,
    )
    if not is_ours or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        abort(
            403,
            "This form came from another site, so nothing was changed. If that is this service's "
            "own address behind a proxy, set web.public_url to it.",
        )


def has_form_token() -> bool:
    try:
        validate_csrf(request.form.get("csrf_token"))
    except ValidationError:
        return False
    return True


def _refuse_foreign_host(settings: WebSettings) -> None:
    # Otherwise a web page could point its own name at 127.0.0.1 and read the dashboard.
    host = urlsplit(f"//{request.host}").hostname or ""
    expected = is_loopback(host) or host == urlsplit(settings.link_root).hostname
    if not (expected or settings.allow_anonymous):
        abort(403, "This host name is not the service's own. Set web.public_url to use it.")
