"""Serve the web application from a thread of the daemon."""

import socket
import threading
from collections.abc import Callable
from typing import Any

from waitress.server import create_server

from surveillance.errors import SurveilError
from surveillance.settings.web import WebSettings
from surveillance.web.app import create_app
from surveillance.web.context import RequestContext


class WebServer:
    def __init__(
        self,
        settings: WebSettings,
        context: Callable[[], RequestContext],
        bound: socket.socket | None = None,
    ) -> None:
        """Bind the port at once, so that a clash shows before any work is done.

        `bound` already has that port.
        """
        host = "127.0.0.1" if settings.host == "localhost" else settings.host
        place: dict[str, Any] = (
            {"sockets": [bound]} if bound else {"host": host, "port": settings.port}
        )
        try:
            self._server: Any = create_server(
                create_app(context),
                **place,
                threads=6,
                # Keeps X-Forwarded-For. `behind_proxy` decides which senders are trusted.
                clear_untrusted_proxy_headers=False,
                ident="surveil",
                asyncore_use_poll=True,
                max_request_body_size=128 * 1024,
            )
        except (OSError, ValueError) as problem:
            cause = getattr(problem, "strerror", None) or problem
            raise SurveilError(
                f"cannot listen on {settings.listen}: {cause}. Change web.listen."
            ) from None
        port = getattr(self._server, "effective_port", settings.port)
        self.url = f"http://{settings.listen.rpartition(':')[0]}:{port}"

    def start(self) -> None:
        """Serve from a daemon thread. A request is one transaction, so exiting breaks none."""
        threading.Thread(target=self._server.run, name="web", daemon=True).start()
