"""Signing in with a reviewer's own password, and out."""

import logging
import re
import secrets
from functools import cache
from urllib.parse import quote

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.security import check_password_hash, generate_password_hash

from surveillance.errors import StoreError
from surveillance.web.access import refuse_foreign_form
from surveillance.web.attempts import attempts, log_access, log_once_a_minute
from surveillance.web.context import current
from surveillance.web.cookie import has_form_token
from surveillance.web.reviewers import begin_session, end_session

sign_in = Blueprint("sign_in", __name__)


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
    reviewer = current().configuration.web.find_reviewer(user)
    # An unknown name is not logged, as it may be a password typed into the wrong field.
    logged = {"by": "password", "user": reviewer.user if reviewer else "(unknown)"}
    # By user name, known or not, so that the limit does not tell which are known.
    if not attempts().allows("password", user):
        log_once_a_minute("too many attempts", **logged)
        return form("Too many attempts. Wait a minute, and try again."), 429
    secret = reviewer.password_hash if reviewer else None
    # An unknown user takes as long as a known one.
    hashed = secret.get_secret_value() if secret else _hash_of_nobody()
    if not (check_password_hash(hashed, request.form.get("password", "")) and reviewer):
        log_access("sign-in failed", logging.WARNING, **logged)
        return form("The user or the password is wrong."), 403
    try:
        begin_session(reviewer)
    except StoreError:
        return form("The store cannot be used, so nobody can sign in. Try again later."), 503
    log_access("signed in", logging.INFO, **logged)
    return redirect(_next(), 303)


@sign_in.get("/shared-password")
def shared() -> ResponseReturnValue:
    """Redirect after a sign-in with `web.password`, which the browser then sends for every page."""
    return redirect(_next())


@sign_in.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    try:
        end_session()
    except StoreError:
        abort(503, "The store cannot be used, so you are still signed in. Try again later.")
    return redirect(url_for("pages.overview"), 303)


def _next() -> str:
    """Return where to go after the sign-in, which must be a path of this service."""
    wanted = request.values.get("next", "")
    root = f"{quote(request.script_root)}/"
    return wanted if re.fullmatch(rf"{re.escape(root)}(?![/\\])[!-~]*", wanted) else root


@cache
def _hash_of_nobody() -> str:
    return generate_password_hash(secrets.token_hex())
