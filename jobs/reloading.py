"""Reload a daemon's configuration. Access rules change at once, even if the rest is refused."""

import secrets
import socket
import uuid
from collections import deque
from pathlib import Path

from pydantic import SecretStr

from jobs import logs
from jobs.service import Service
from surveillance.errors import InputError, safe_message
from surveillance.settings.configuration import Configuration, load_configuration
from surveillance.settings.toml_file import read_toml
from surveillance.settings.web import WebSettings
from surveillance.store import outbox
from surveillance.web.context import Process


class Reloads:
    def __init__(self, path: Path, configuration: Configuration, process: Process) -> None:
        self._path, self._started_with, self._process = path, configuration, process
        self.access = configuration.web
        self.pending: Configuration | None = None  # read, and waiting for the end of a pass
        self._untold: deque[tuple[str, dict[str, object]]] = deque()

    def read(self) -> None:
        try:
            new = load_configuration(self._path)
            if (new.store, new.web.listen) != (self._started_with.store, self.access.listen):
                raise InputError("a change to [store] or to web.listen needs a restart")
        except Exception as problem:
            self.pending = None
            self.refuse(problem, access_applied=self._read_access_alone())
        else:
            self._allow(new.web)
            self.pending = new

    def _read_access_alone(self) -> bool:
        try:
            written = read_toml(self._path, only="web")["web"]
            web = WebSettings.parse({**written, "listen": self.access.listen}, str(self._path))
        except (InputError, KeyError, TypeError):
            return False
        self._allow(web)
        return True

    def _allow(self, web: WebSettings) -> None:
        was_shut = self.access.is_guarded and (self.access.is_public or web.is_public)
        if was_shut and not (web.is_guarded or web.allow_anonymous):
            # Removing the last reviewer must not let everyone in. Nobody has this token.
            web = web.model_copy(update={"token": SecretStr(secrets.token_hex())})
            logs.warning(
                "[web] has no password, token or reviewer left, so nobody can read the "
                "dashboard. After a restart, or with allow_anonymous = true, anyone can"
            )
        if web != self.access:
            self.access = web
            logs.info("access changed", reviewers=len(web.reviewer))
            for warning in web.warnings:
                logs.warning(warning)

    def refuse(self, problem: Exception, access_applied: bool = True) -> None:
        self._process.reload_error = reason = safe_message(problem)
        event = "reload refused; the old configuration stays in force"
        logs.error(event, error=reason, access="applied" if access_applied else "unchanged")
        daemon = f"{socket.gethostname()}, with {self._path.resolve()}"
        details = {"reason": reason, "daemon": daemon, "access_applied": access_applied}
        self._untold.append((uuid.uuid4().hex, details))

    def tell_operators(self, service: Service) -> None:
        """Queue an email for each refused reload. While the store is down they wait in memory."""
        while self._untold:
            occasion, details = self._untold[0]
            notice = outbox.Notice(
                "reload", None, occasion, service.configuration.operators, details
            )
            with service.store.writing() as connection:
                outbox.add_notices(connection, [notice], service.now())
            self._untold.popleft()
