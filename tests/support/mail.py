"""A real SMTP server on loopback that keeps what it accepts, and misbehaves on request."""

import asyncio
import base64
import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, AuthResult

from tests.support.postgres import free_port


class _Session(SMTP):
    line_length_limit = 12_288  # what RFC 4954 gives a login's lines


class _Controller(Controller):
    def factory(self):
        return _Session(self.handler, **self.SMTP_kwargs)


class MailServer:
    def __init__(self, **options):
        self.port, self._options, self._controller = free_port(), options, None
        self.messages = []
        self.offered = []  # every message that reached DATA, accepted or not
        self.envelopes = []  # the sender and recipients of each of `messages`
        self.sender_reply = None
        self.recipient_replies = {}
        self.data_reply = None
        self.delay = 0

    async def handle_MAIL(self, server, session, envelope, address, options):
        if self.sender_reply:
            return self.sender_reply
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.recipient_replies:
            return self.recipient_replies[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = message_from_bytes(envelope.content, policy=policy.default)
        self.offered.append(message)
        if self.data_reply:
            return self.data_reply
        self.envelopes.append((envelope.mail_from, *envelope.rcpt_tos))
        self.messages.append(message)
        await asyncio.sleep(self.delay)
        return "250 OK"

    def start(self):
        self._controller = _Controller(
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


class TokenRelay(MailServer):
    """Takes mail only after XOAUTH2, and fails it as Gmail does, with a challenge first."""

    def __init__(self, user, token, **options):
        super().__init__(auth_required=True, **options)
        self._expected = f"user={user}\1auth=Bearer {token}\1\1".encode()

    async def auth_XOAUTH2(self, server, arguments):
        given = await server.challenge_auth("")
        if given == self._expected:
            return AuthResult(success=True)
        await server.challenge_auth('{"status":"401"}')
        echo = base64.b64encode(given).decode()
        return AuthResult(success=False, handled=False, message=f"535 5.7.3 Rejected {echo}")


class TokenEndpoint(HTTPServer):
    """Gives `token` for the client credentials grant with `secret`."""

    def __init__(self, secret, token, tls):
        super().__init__(("127.0.0.1", 0), _TokenRequest)
        self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.secret, self.token, self.forms, self.redirects = secret, token, [], False
        self.url = f"https://127.0.0.1:{self.server_port}/tenant/oauth2/v2.0/token"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _TokenRequest(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.server.forms.append(form)
        status, answer = 200, {"token_type": "Bearer", "access_token": self.server.token}
        if self.server.redirects:
            status, answer = 307, []
        elif form["client_secret"] != self.server.secret:
            told = f"AADSTS7000215: Invalid client secret {form['client_secret']}"
            status, answer = 401, {"error": "invalid_client", "error_description": told}
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


def text_of(message):
    """The plain part, on one line."""
    return " ".join(message.get_body(("plain",)).get_content().split())
