"""Hand messages to the SMTP relay, sorting failures into "try again" and "refused"."""

import base64
import smtplib
import socket
import ssl
from contextlib import suppress
from email.message import EmailMessage
from functools import cache

from surveillance.alerts.oauth import NoToken, fetch_token
from surveillance.alerts.replies import Step, is_final, login_remedy
from surveillance.errors import SurveilError
from surveillance.settings.tables import EmailSettings

Reply = tuple[int, bytes | str]


class RelayError(SurveilError):
    """The message was not accepted, but may be later."""


class Refused(RelayError):
    """The relay refused this message or its recipient for good."""


class Relay:
    """Keeps one connection for a round of messages."""

    def __init__(self, settings: EmailSettings) -> None:
        self._settings = settings
        self._place = f"the mail relay {settings.host}:{settings.relay_port}"
        self._smtp: smtplib.SMTP | None = None
        self._outage: RelayError | None = None
        secret = settings.oauth2.client_secret if settings.oauth2 else settings.password
        self._secrets = [secret.get_secret_value()] if secret else []

    def connect(self) -> smtplib.SMTP:
        """Return the connection. After a failure, the rest of the round fails without waiting."""
        if self._outage:
            raise self._outage
        if self._smtp is None:
            try:
                self._open()
            except (OSError, UnicodeError) as problem:
                self._drop()
                self._outage = RelayError(f"{self._place} cannot be used: {self._cause(problem)}")
                raise self._outage from None
        assert self._smtp
        return self._smtp

    def _open(self) -> None:
        settings = self._settings
        address, timeout = (
            (settings.host, settings.relay_port, _own_name()),
            settings.timeout_seconds,
        )
        if settings.security == "tls":
            self._smtp = smtplib.SMTP_SSL(*address, timeout=timeout, context=self._tls())
        else:
            self._smtp = smtplib.SMTP(*address, timeout=timeout)
        if settings.security == "starttls":
            self._smtp.starttls(context=self._tls())
        self._smtp.ehlo_or_helo_if_needed()
        if settings.username:
            self._log_in(self._smtp, settings.username)

    def _log_in(self, smtp: smtplib.SMTP, user: str) -> None:
        settings = self._settings
        if settings.oauth2:
            _require(smtp, "XOAUTH2")
            token = fetch_token(settings.oauth2, settings.ca_file, settings.timeout_seconds)
            self._secrets.append(token)
            self._authenticate(smtp, "XOAUTH2", f"user={user}\1auth=Bearer {token}\1\1")
        elif settings.password:
            password = settings.password.get_secret_value()
            if (user + password).isascii():
                smtp.login(user, password)
            else:  # which smtplib cannot encode
                _require(smtp, "PLAIN")
                self._authenticate(smtp, "PLAIN", f"\0{user}\0{password}")

    def _authenticate(self, smtp: smtplib.SMTP, mechanism: str, response: str) -> None:
        encoded = base64.b64encode(response.encode()).decode()
        self._secrets.append(encoded)
        # On a line of its own, as a token is longer than a command may be (RFC 4954, section 4).
        code, reply = smtp.docmd("AUTH", mechanism)
        if code == 334:
            code, reply = smtp.docmd(encoded)
        if code == 334:  # details of a failure, which an empty line acknowledges
            code, reply = smtp.docmd("")
        if code != 235:
            raise smtplib.SMTPAuthenticationError(code, reply)

    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self._settings.ca_file)

    def send(self, message: EmailMessage) -> None:
        """Send a message, and raise unless the relay took it for every recipient."""
        smtp = self.connect()
        sender = message["From"].addresses[0].addr_spec
        recipients = [one.addr_spec for one in message["To"].addresses]
        try:
            left_out = smtp.send_message(message, sender, recipients)
        except smtplib.SMTPRecipientsRefused as refusal:
            left_out = refusal.recipients
        except smtplib.SMTPSenderRefused as refusal:
            raise self._verdict("MAIL", {sender: (refusal.smtp_code, refusal.smtp_error)}) from None
        except smtplib.SMTPDataError as refusal:
            reply = refusal.smtp_code, refusal.smtp_error
            raise self._verdict("DATA", {"the message": reply}) from None
        except smtplib.SMTPNotSupportedError:
            kind = Refused if sender.isascii() else RelayError
            raise kind(f"{self._place} takes only ASCII addresses (it has no SMTPUTF8)") from None
        except OSError as problem:
            self._drop()
            raise RelayError(f"{self._place} failed: {self._cause(problem)}") from None
        if left_out:
            raise self._verdict("RCPT", dict(left_out))

    def _verdict(self, step: Step, replies: dict[str, Reply]) -> RelayError:
        self._drop()
        said = {about: (code, self._clean(text)) for about, (code, text) in replies.items()}
        kind = Refused if all(is_final(step, *reply) for reply in said.values()) else RelayError
        role = "the sender " if step == "MAIL" else ""
        answers = (f"{code} {text} (for {role}{about})" for about, (code, text) in said.items())
        return kind(f"{self._place} answered {'; '.join(answers)}")

    def _cause(self, problem: Exception) -> str:
        if isinstance(problem, smtplib.SMTPAuthenticationError):
            code, text = problem.smtp_code, self._clean(problem.smtp_error)
            remedy = login_remedy(code, text, with_token=bool(self._settings.oauth2))
            return f"it refused the login ({code} {text}); {remedy}"
        if isinstance(problem, smtplib.SMTPResponseException):
            return f"it answered {problem.smtp_code} {self._clean(problem.smtp_error)}"
        if isinstance(problem, NoToken):
            return self._clean(str(problem))
        if isinstance(problem, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({problem.verify_message}); see email.ca_file"
        if isinstance(problem, FileNotFoundError):
            return f"ca_file {self._settings.ca_file} does not exist"
        if isinstance(problem, UnicodeError):
            return "email.host is not a host name"
        if isinstance(problem, ssl.SSLError | smtplib.SMTPNotSupportedError):
            return f"{problem}; check email.security and email.port"
        return str(problem) or type(problem).__name__

    def _clean(self, reply: bytes | str) -> str:
        text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
        for secret in sorted(filter(None, self._secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return "".join(c if c.isprintable() else " " for c in text)[:400]

    def _drop(self) -> None:
        if self._smtp:
            self._smtp.close()
        self._smtp = None

    def close(self) -> None:
        if self._smtp:
            with suppress(OSError):
                self._smtp.quit()
        self._drop()


def _require(smtp: smtplib.SMTP, mechanism: str) -> None:
    if mechanism not in smtp.esmtp_features.get("auth", "").upper().split():
        raise smtplib.SMTPNotSupportedError(f"it does not offer the login by {mechanism}")


@cache
def _own_name() -> str:
    """Return this host's name for EHLO.

    The look-up can take seconds on macOS, and a Windows name need not be ASCII.
    """
    with suppress(UnicodeError):
        name = socket.getfqdn()
        if name.isascii() and "." in name:
            return name
        with suppress(OSError):
            return f"[{socket.gethostbyname(socket.gethostname())}]"
    return "[127.0.0.1]"
