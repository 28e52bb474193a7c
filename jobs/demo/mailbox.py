"""A mail relay on loopback that saves each message for a mail program and for a browser."""

import asyncio
import base64
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from email import message_from_bytes, policy
from functools import partial
from pathlib import Path
from typing import Any

from aiosmtpd.smtp import SMTP


def as_web_page(content: bytes) -> str:
    """Return a message's HTML, with its charts embedded."""
    message: Any = message_from_bytes(content, policy=policy.default)
    page = message.get_body(("html",)).get_content()
    for part in message.walk():
        if part["Content-ID"]:
            image = base64.b64encode(part.get_content()).decode()
            page = page.replace(f"cid:{part['Content-ID'][1:-1]}", f"data:image/png;base64,{image}")
    return page


class _Saver:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    async def handle_DATA(self, server: Any, session: Any, envelope: Any) -> str:
        subject = message_from_bytes(envelope.content, policy=policy.default)["Subject"]
        number = len(list(self._folder.glob("*.eml"))) + 1
        name = f"{number:02}-" + "-".join(re.findall(r"[a-z0-9]+", subject.lower()))[:80]
        (self._folder / f"{name}.html").write_text(as_web_page(envelope.content), "utf-8")
        (self._folder / f"{name}.eml").write_bytes(envelope.content)
        return "250 saved"


@contextmanager
def saving_relay(folder: Path, bound: socket.socket) -> Iterator[None]:
    folder.mkdir(exist_ok=True)
    loop = asyncio.new_event_loop()
    session = partial(SMTP, _Saver(folder), hostname="localhost", loop=loop)
    loop.run_until_complete(loop.create_server(session, sock=bound))
    threading.Thread(target=loop.run_forever, name="relay", daemon=True).start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(loop.stop)
