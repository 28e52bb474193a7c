"""Which reviewer a request comes from: by a signed cookie, or by a trusted proxy's header."""

import hashlib
import ipaddress
import secrets
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from flask import Flask, Request, request
from flask.sessions import SecureCookieSessionInterface
from flask_login import LoginManager, UserMixin, current_user

from surveillance.settings.web import Reviewer, WebSettings
from surveillance.web.context import Context, current


class Visitor(UserMixin):
    def __init__(self, reviewer: Reviewer, by_proxy: bool = False) -> None:
        self.reviewer, self.by_proxy = reviewer, by_proxy

    def get_id(self) -> str:
        """It changes with the password, which ends the sessions begun with the old one."""
        hashed = (
            self.reviewer.password_hash.get_secret_value() if self.reviewer.password_hash else ""
        )
        return hashlib.sha256(f"{self.reviewer.user}\n{hashed}".encode()).hexdigest()


def signed_in() -> Visitor | None:
    """The proxy's word comes first, so that a cookie left behind signs for nobody else."""
    settings = current().configuration.web
    if not settings.reviewer:
        return None
    if (user := _named_by_proxy(settings)) is not None:
        reviewer = settings.find_reviewer(user)
        return Visitor(reviewer, by_proxy=True) if reviewer else None
    return Visitor(current_user.reviewer) if current_user.is_authenticated else None


def _named_by_proxy(settings: WebSettings) -> str | None:
    if not (settings.sign_in_header and (user := request.headers.get(settings.sign_in_header))):
        return None
    try:
        peer = ipaddress.ip_address(request.remote_addr or "")
        user = user.encode("latin-1").decode()
    except ValueError:
        return None
    peer = getattr(peer, "ipv4_mapped", None) or peer
    return user if any(peer in network for network in settings.trusted_proxies) else None


def _of_session(identity: str) -> Visitor | None:
    reviewers = (one for one in current().configuration.web.reviewer if one.password_hash)
    return next((one for one in map(Visitor, reviewers) if one.get_id() == identity), None)


class _Sessions(SecureCookieSessionInterface):
    """Follows the configuration through reloads."""

    def __init__(self, context: Callable[[], Context]) -> None:
        self._context, self._own_secret = context, secrets.token_hex(32)

    def open_session(self, app: Flask, request: Request) -> Any:
        secret = self._context().configuration.web.session_secret
        app.secret_key = secret.get_secret_value() if secret else self._own_secret
        return super().open_session(app, request)

    def get_cookie_secure(self, app: Flask) -> bool:
        return self._context().configuration.web.link_root.startswith("https://")


def set_up_sessions(app: Flask, context: Callable[[], Context]) -> None:
    app.session_interface = _Sessions(context)
    app.config.update(
        SESSION_COOKIE_NAME="surveil",
        SESSION_COOKIE_SAMESITE="Lax",
        PERMANENT_SESSION_LIFETIME=timedelta(hours=12),
        WTF_CSRF_TIME_LIMIT=None,  # the session's own, so that a long comment does not expire
    )
    LoginManager(app, add_context_processor=False).user_loader(_of_session)
