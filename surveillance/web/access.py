"""Access control and cross-site request checks, in one guard before every route."""

import hmac
from urllib.parse import quote, urlsplit

from flask import abort, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import SecretStr
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import TooManyRequests, Unauthorized

from surveillance.errors import StoreError
from surveillance.settings.web import WebSettings, is_loopback
from surveillance.web.attempts import WITHIN_SECONDS, attempts, log_access, log_once_a_minute
from surveillance.web.behind_proxy import client_address, is_from_trusted_proxy
from surveillance.web.reviewers import identify, named_in_header

_PROBES = ("/healthz", "/readyz")
_SIGN_IN = ("sign_in.form", "sign_in.submit", "sign_in.sign_out")
_REALM = "sccs-surveillance"


def check_access(settings: WebSettings) -> ResponseReturnValue | None:
    """Return the refusal of a request, or None to let it through."""
    if request.path in _PROBES or (settings.reviewer and request.endpoint == "static"):
        return None
    if not settings.is_guarded:
        _refuse_foreign_host(settings)
    try:
        g.visitor, store_is_down = identify(settings), False
    except StoreError:
        g.visitor, store_is_down = None, True
    if g.visitor or (settings.has_passwords and request.endpoint in _SIGN_IN):
        return None
    mismatch = _proxy_mismatch(settings)
    if settings.reviewer and request.method == "POST" and "why" in request.form:
        return _hand_back(settings, store_is_down)
    if not settings.is_guarded or _has_shared_secret(settings):
        return None
    if store_is_down:
        abort(503, "The store cannot be read, so your sign-in cannot be checked. Try again later.")
    return _ask_to_sign_in(settings, mismatch)


def _has_shared_secret(settings: WebSettings) -> bool:
    """Whether the request has the shared password or token.

    Failures of each are counted apart, so that mistyping does not stop the scrapes.
    """
    if not (request.authorization and _offered() and (settings.password or settings.token)):
        return False
    is_right = offers(settings.password) or offers(settings.token)
    scheme = "shared password" if request.authorization.type == "basic" else "token"
    # The right one is refused too, or the answer would still tell which guess was right.
    if not attempts().allows(scheme, client_address(settings), counts=not is_right):
        log_once_a_minute("too many attempts", by=scheme)
        detail = "Too many wrong attempts. Wait a minute, and try again."
        raise TooManyRequests(detail, retry_after=WITHIN_SECONDS)
    if not is_right:
        log_access("sign-in failed", by=scheme)
    return is_right


def _proxy_mismatch(settings: WebSettings) -> str | None:
    """Log why single sign-on found no reviewer, and return what to tell the visitor."""
    if not (header := settings.sign_in_header):
        return None
    user, is_trusted = named_in_header(settings)[:200], is_from_trusted_proxy(settings)
    if user and is_trusted:
        log_once_a_minute("not a reviewer", user=user, header=header)
        return (
            f"You are signed in as “{user}”, who is not among the reviewers. If you should be, ask "
            f"the operators to list that name, or to check that {header} is the right header."
        )
    if user:
        log_once_a_minute("sign-in header ignored, as its sender is not in web.trusted_proxies")
        return f"{header} did not come from a trusted proxy. The operators will find it in the log."
    if settings.has_passwords or request.authorization:
        return None
    if is_trusted:
        log_once_a_minute("the proxy named no user", header=header)
    return f"Single sign-on did not say who you are: the request has no {header}."


def _hand_back(settings: WebSettings, store_is_down: bool) -> ResponseReturnValue:
    """Return the text of a review whose author was signed out, so that it is not lost."""
    refuse_foreign_form(settings)
    cause = "The store cannot be read." if store_is_down else "You are not signed in as a reviewer."
    page = render_template("unsaved.html", cause=cause, back=here(), typed=request.form["why"])
    return page, 503 if store_is_down else 403


def _ask_to_sign_in(settings: WebSettings, mismatch: str | None) -> ResponseReturnValue:
    in_browser = request.method == "GET" and "text/html" in request.headers.get("Accept", "")
    wants_form = in_browser and request.endpoint != "sign_in.shared" and not mismatch
    if settings.has_passwords and wants_form:
        return redirect(url_for("sign_in.form", next=here()))
    # A browser answers Basic with a box for a password, which would hide the explanation.
    if settings.password or (settings.token and not mismatch):
        challenge = WWWAuthenticate("basic", {"realm": _REALM, "charset": "UTF-8"})
    else:
        challenge = WWWAuthenticate("bearer", {"realm": _REALM})
    raise Unauthorized(mismatch or "A password or token is needed.", www_authenticate=challenge)


def offers(secret: SecretStr | None) -> bool:
    wanted = secret.get_secret_value() if secret else ""
    return bool(wanted) and hmac.compare_digest(_offered().encode(), wanted.encode())


def _offered() -> str:
    login = request.authorization
    return (login and (login.password if login.type == "basic" else login.token)) or ""


def here() -> str:
    path = quote(request.script_root + request.path)
    return f"{path}?{request.query_string.decode('latin-1')}" if request.args else path


def refuse_foreign_form(settings: WebSettings) -> None:
    """Refuse a form from another origin, as a neighbouring port or subdomain can set a cookie."""
    origin, public = request.headers.get("Origin"), urlsplit(settings.link_root)
    # A browser writes an origin in lower case, and without the scheme's own port.
    own = public.netloc.lower().removesuffix(":443" if public.scheme == "https" else ":80")
    is_ours = not origin or origin.partition("://")[2] in (request.host, own)
    if not is_ours or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        abort(
            403,
            "This form came from another site, so nothing was changed. If that is this service's "
            "own address behind a proxy, set web.public_url to it.",
        )


def _refuse_foreign_host(settings: WebSettings) -> None:
    # Otherwise a web page could point its own name at 127.0.0.1 and read the dashboard.
    host = urlsplit(f"//{request.host}").hostname or ""
    expected = is_loopback(host) or host == urlsplit(settings.link_root).hostname
    if not (expected or settings.allow_anonymous):
        abort(403, "This host name is not the service's own. Set web.public_url to use it.")
