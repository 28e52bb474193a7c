"""Who may read: a password or token where one is set, and on loopback only our own host names."""

import hmac
from urllib.parse import urlsplit

from flask import Response, abort, request

from surveillance.settings.web import WebSettings, is_loopback

_PROBES = ("/healthz", "/readyz")


def check_access(settings: WebSettings) -> Response | None:
    if request.path in _PROBES:
        return None
    secrets = [
        secret.get_secret_value() for secret in (settings.password, settings.token) if secret
    ]
    if not secrets:
        _refuse_foreign_host(settings)
        return None
    offered = ""
    if login := request.authorization:
        offered = (login.password if login.type == "basic" else login.token) or ""
    if any(hmac.compare_digest(offered.encode(), secret.encode()) for secret in secrets):
        return None
    challenge = {"WWW-Authenticate": 'Basic realm="sccs-surveillance", charset="UTF-8"'}
    return Response("A password or token is needed.\n", 401, challenge, mimetype="text/plain")


def _refuse_foreign_host(settings: WebSettings) -> None:
    # Otherwise a web page could point its own name at 127.0.0.1 and read the dashboard.
    host = urlsplit(f"//{request.host}").hostname or ""
    expected = is_loopback(host) or host == urlsplit(settings.link_root).hostname
    if not (expected or settings.allow_anonymous):
        abort(403, "This host name is not the service's own. Set web.public_url to use it.")
