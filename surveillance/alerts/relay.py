"""Hand messages to the SMTP relay, sorting failures into "try again" and "refused"."""

import smtplib
import ssl
from contextlib import suppress
from email.message import EmailMessage

from surveillance.errors import SurveilError
from surveillance.settings.tables import EmailSettings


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

    def connect(self) -> smtplib.SMTP:
        """After one failure the rest of the round fails at once, not after a time-out each."""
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
        address, timeout = (settings.host, settings.relay_port), settings.timeout_seconds
        if settings.security == "tls":
            self._smtp = smtplib.SMTP_SSL(*address, timeout=timeout, context=self._tls())
        else:
            self._smtp = smtplib.SMTP(*address, timeout=timeout)
        if settings.security == "starttls":
            self._smtp.starttls(context=self._tls())
        self._smtp.ehlo_or_helo_if_needed()
        if settings.username and settings.password:
            self._smtp.login(settings.username, settings.password.get_secret_value())

    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self._settings.ca_file)

    def send(self, message: EmailMessage) -> None:
        smtp = self.connect()
        try:
            smtp.send_message(message)
        except smtplib.SMTPRecipientsRefused as refusal:
            raise self._verdict(*next(iter(refusal.recipients.values()))) from None
        except smtplib.SMTPDataError as refusal:
            raise self._verdict(refusal.smtp_code, refusal.smtp_error) from None
        except OSError as problem:
            # A refused sender is a setting to mend, after which every alert should still leave.
            self._drop()
            raise RelayError(f"{self._place} failed: {self._cause(problem)}") from None

    def _verdict(self, code: int, reply: bytes | str) -> RelayError:
        self._drop()
        kind = Refused if code >= 500 else RelayError
        return kind(f"{self._place} answered {code} {self._clean(reply)}")

    def _cause(self, problem: Exception) -> str:
        if isinstance(problem, smtplib.SMTPAuthenticationError):
            return f"it refused the login ({problem.smtp_code}); check username and password"
        if isinstance(problem, smtplib.SMTPResponseException):
            return f"it answered {problem.smtp_code} {self._clean(problem.smtp_error)}"
        if isinstance(problem, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({problem.verify_message}); see email.ca_file"
        if isinstance(problem, FileNotFoundError):
            return f"ca_file {self._settings.ca_file} does not exist"
        if isinstance(problem, UnicodeError):
            return "host, username and password must be plain ASCII"
        if isinstance(problem, ssl.SSLError | smtplib.SMTPNotSupportedError):
            return f"{problem}; check email.security and email.port"
        return str(problem) or type(problem).__name__

    def _clean(self, reply: bytes | str) -> str:
        text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
        if self._settings.password and (secret := self._settings.password.get_secret_value()):
            text = text.replace(secret, "***")
        return "".join(c if c.isprintable() else " " for c in text)[:300]

    def _drop(self) -> None:
        if self._smtp:
            self._smtp.close()
        self._smtp = None

    def close(self) -> None:
        if self._smtp:
            with suppress(OSError):
                self._smtp.quit()
        self._drop()
