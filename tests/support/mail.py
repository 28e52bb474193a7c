"""A real SMTP server on loopback that keeps what it accepts, and misbehaves on request."""

import asyncio
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from tests.support.postgres import free_port


class MailServer:
    def __init__(self, **options):
        self.port, self._options, self._controller = free_port(), options, None
        self.messages = []
        self.offered = []  # every message that reached DATA, accepted or not
        self.recipient_replies = {}
        self.data_reply = None
        self.delay = 0

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.recipient_replies:
            return self.recipient_replies[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = message_from_bytes(envelope.content, policy=policy.default)
        assert len(envelope.rcpt_tos) == 1
        self.offered.append(message)
        if self.data_reply:
            return self.data_reply
        self.messages.append(message)
        await asyncio.sleep(self.delay)
        return "250 OK"

    def start(self):
        self._controller = Controller(
            self,
            "127.0.0.1",
            self.port,
            server_hostname="localhost",
            ready_timeout=30,
            **self._options,
        )
        self._controller.start()

    def stop(self):
        if self._controller:
            self._controller.stop()
        self._controller = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def subjects(self):
        return sorted(message["Subject"] for message in self.messages)

    def only(self, subject_start):
        [message] = [m for m in self.messages if m["Subject"].startswith(subject_start)]
        return message


def text_of(message):
    """The plain part, on one line."""
    return " ".join(message.get_body(("plain",)).get_content().split())
