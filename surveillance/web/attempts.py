"""Rate-limit and log sign-in attempts. Each replica counts its own, so no store is needed."""

import logging
import threading
import time
from collections import deque

from flask import current_app

from surveillance.web.behind_proxy import client_address
from surveillance.web.context import current

WITHIN_SECONDS = 60
_logger = logging.getLogger("surveil")


class Attempts:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: deque[tuple[float, tuple[str, ...]]] = deque()

    def allows(self, *key: str, most: int = 5, counts: bool = True) -> bool:
        """Whether this key had fewer than `most` attempts in the last minute. Counts this one."""
        now = time.monotonic()
        with self._lock:
            while self._recent and self._recent[0][0] <= now - WITHIN_SECONDS:
                self._recent.popleft()
            if sum(one == key for _, one in self._recent) >= most:
                return False
            if counts:
                self._recent.append((now, key))
            return True


def attempts() -> Attempts:
    return current_app.extensions.setdefault("attempts", Attempts())


def log_access(event: str, level: int = logging.WARNING, **fields: str) -> None:
    address = client_address(current().configuration.web)
    _logger.log(level, event, extra={"fields": {**fields, "address": address}})


def log_once_a_minute(event: str, **fields: str) -> None:
    """Log an event that a client could repeat without limit, at most once a minute."""
    address = client_address(current().configuration.web)
    if attempts().allows("log", event, address, fields.get("user", ""), most=1):
        log_access(event, logging.WARNING, **fields)
