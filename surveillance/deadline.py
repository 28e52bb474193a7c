"""A client-side time limit on a database connection.

A server's own time-outs cannot fire when the server is frozen, or a proxy has stopped answering.
"""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def socket_deadline(driver_connection: Any, seconds: float) -> Iterator[threading.Event]:
    """Break the connection after `seconds`, so that a blocked call fails; the event says so."""
    expired = threading.Event()
    if not hasattr(driver_connection, "fileno") or os.name != "posix":
        yield expired
        return
    # A duplicate, because the driver may close its descriptor and the number be used again.
    with socket.socket(fileno=os.dup(driver_connection.fileno())) as channel:

        def cut() -> None:
            expired.set()
            with suppress(OSError):
                channel.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(seconds, cut)
        timer.daemon = True
        timer.start()
        try:
            yield expired
        finally:
            timer.cancel()
