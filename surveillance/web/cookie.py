"""The one cookie. It is a random value, from which the session's id and the forms' token derive.

It holds no claim that would need a signature, so replicas agree on it without sharing a key.
"""

import hmac
import secrets

from flask import Response, g, request

from surveillance.web.context import current

_NAME = "surveil"


def session_id() -> str | None:
    return _derived("session") if _value() else None


def renew() -> str:
    """Give the browser a new value, and return the session id that goes with it."""
    g.new_cookie = secrets.token_urlsafe(32)
    return _derived("session")


def form_token() -> str:
    if not _value():
        renew()
    return _derived("form")


def has_form_token() -> bool:
    sent = request.form.get("csrf_token", "")
    return bool(_value()) and hmac.compare_digest(sent.encode(), _derived("form").encode())


def send_if_new(response: Response) -> None:
    if value := g.get("new_cookie"):
        secure = current().configuration.web.link_root.startswith("https://")
        path = request.script_root or "/"
        response.set_cookie(_NAME, value, path=path, secure=secure, httponly=True, samesite="Lax")


def _value() -> str:
    return g.get("new_cookie") or request.cookies.get(_NAME, "")


def _derived(purpose: str) -> str:
    secret = current().configuration.web.session_secret
    key = secret.get_secret_value() if secret else ""
    return hmac.new(key.encode(), f"{purpose} {_value()}".encode(), "sha256").hexdigest()
