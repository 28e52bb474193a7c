"""Identify a request's reviewer, by a trusted proxy's header or by a session."""

import hashlib
from dataclasses import dataclass

from flask import g, request

from surveillance.settings.web import Reviewer, WebSettings
from surveillance.store import sessions
from surveillance.web import cookie
from surveillance.web.behind_proxy import is_from_trusted_proxy
from surveillance.web.context import current

_STORE_SECONDS = 5


@dataclass(frozen=True)
class Visitor:
    reviewer: Reviewer
    by_proxy: bool = False


def signed_in() -> Visitor | None:
    """Return the reviewer whom the guard found for this request."""
    return g.get("visitor")


def identify(settings: WebSettings) -> Visitor | None:
    """Identify the reviewer. The proxy's header wins over a cookie that someone left behind."""
    if (user := named_in_header(settings)) and is_from_trusted_proxy(settings):
        reviewer = settings.find_reviewer(user)
        return Visitor(reviewer, by_proxy=True) if reviewer else None
    if not (settings.has_passwords and (session_id := cookie.session_id())):
        return None
    with current().store.reading(_STORE_SECONDS) as connection:
        identity = sessions.reviewer_of(connection, session_id, current().now)
    return next((Visitor(one) for one in settings.reviewer if _identity(one) == identity), None)


def named_in_header(settings: WebSettings) -> str:
    sent = request.headers.get(settings.sign_in_header, "") if settings.sign_in_header else ""
    return sent.encode("latin-1").decode(errors="replace")


def begin_session(reviewer: Reviewer) -> None:
    """Start a session under a new cookie, as somebody else may know the earlier one."""
    earlier = cookie.session_id()
    with current().store.writing(seconds=_STORE_SECONDS) as connection:
        if earlier:
            sessions.end(connection, earlier)
        sessions.begin(connection, cookie.renew(), _identity(reviewer), current().now)


def end_session() -> None:
    if session_id := cookie.session_id():
        with current().store.writing(seconds=_STORE_SECONDS) as connection:
            sessions.end(connection, session_id)
        cookie.renew()


def _identity(reviewer: Reviewer) -> str:
    """Return a hash of user and password, so that a new password ends the old sessions."""
    hashed = reviewer.password_hash.get_secret_value() if reviewer.password_hash else ""
    return hashlib.sha256(f"{reviewer.user}\n{hashed}".encode()).hexdigest()
