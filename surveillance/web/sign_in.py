"""Signing in with a reviewer's own password, and out."""

import re
import secrets
import threading
import time
from functools import cache

from flask import (
    Blueprint,
    abort,
    current_app,
    redirect,
    render_template,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue
from flask_login import login_user
from werkzeug.security import check_password_hash, generate_password_hash

from surveillance.web.access import has_form_token, refuse_foreign_form
from surveillance.web.context import current
from surveillance.web.reviewers import Visitor

sign_in = Blueprint("sign_in", __name__)

_ATTEMPTS, _WITHIN_SECONDS = 5, 60


class _Attempts:
    """Slows guessing. By user name, known or not, so that it does not tell which are known."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: list[tuple[float, str]] = []

    def allows(self, user: str) -> bool:
        now = time.monotonic()
        with self._lock:
            self._recent = [one for one in self._recent if one[0] > now - _WITHIN_SECONDS]
            if sum(name == user for _, name in self._recent) >= _ATTEMPTS:
                return False
            self._recent.append((now, user))
            return True


@sign_in.before_request
def _only_with_passwords() -> None:
    settings = current().configuration.web
    if not settings.has_passwords:
        abort(404, "No reviewer has a password here.")
    if request.method == "POST":
        refuse_foreign_form(settings)


@sign_in.get("/sign-in")
def form(problem: str = "") -> str:
    shared = current().configuration.web.password is not None
    return render_template("sign_in.html", problem=problem, next=_next(), shared=shared)


@sign_in.post("/sign-in")
def submit() -> ResponseReturnValue:
    if not has_form_token():
        return form("This form had expired. Try again, with cookies allowed."), 400
    user = request.form.get("user", "").strip().casefold()[:200]
    if not current_app.extensions.setdefault("attempts", _Attempts()).allows(user):
        return form("Too many attempts. Wait a minute, and try again."), 429
    reviewer = current().configuration.web.find_reviewer(user)
    secret = reviewer.password_hash if reviewer else None
    # An unknown user takes as long as a known one.
    hashed = secret.get_secret_value() if secret else _hash_of_nobody()
    if not (check_password_hash(hashed, request.form.get("password", "")) and reviewer):
        return form("The user or the password is wrong."), 403
    session.clear()
    login_user(Visitor(reviewer))
    return redirect(_next(), 303)


@sign_in.get("/shared-password")
def shared() -> ResponseReturnValue:
    """Reached only with `web.password`, which the browser then sends for every page."""
    return redirect(_next())


@sign_in.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    session.clear()
    return redirect(url_for("pages.overview"), 303)


def _next() -> str:
    """Only a path of this service."""
    wanted = request.values.get("next", "")
    return wanted if re.fullmatch(r"/(?![/\\])[!-~]*", wanted) else url_for("pages.overview")


@cache
def _hash_of_nobody() -> str:
    return generate_password_hash(secrets.token_hex())
