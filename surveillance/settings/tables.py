"""The service's own tables: `[store]`, `[email]`, `[service]` and `[privacy]`."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from surveillance.protocol.addresses import mailboxes
from surveillance.protocol.spec import Address, Days, Spec, Whole
from surveillance.settings.locations import DatabaseUrl, RelativePath, WebAddress
from surveillance.settings.web import is_loopback

Seconds = Annotated[float, Field(gt=0, le=86_400)]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class StoreSettings(Spec):
    header = "[store]"

    url: DatabaseUrl | None = None
    """PostgreSQL or SQLite; by default `surveillance.sqlite` beside the file. `SURVEIL_STORE_URL`
    overrides it."""
    timeout_seconds: Seconds = 30
    """For a statement or lock. A transaction gets twice that."""


class OAuthSettings(Spec):
    header = "[email.oauth2]"

    token_url: WebAddress
    """Where to ask for an access token."""
    client_id: str
    """The registered application's identifier."""
    client_secret: SecretStr
    """The registered application's secret."""
    scope: str = "https://outlook.office365.com/.default"
    """What the token is for; the default is Microsoft 365's."""

    @field_validator("token_url")
    @classmethod
    def _keeps_the_secret(cls, url: str) -> str:
        if url.startswith("http://") and not is_loopback(urlsplit(url).hostname or ""):
            raise ValueError("must begin with https://, as the client secret is sent there")
        return url


class EmailSettings(Spec):
    header = "[email]"

    host: Annotated[str, Field(pattern=r"^[\w.:-]+$")]
    """The mail relay."""
    port: Annotated[Whole, Field(ge=1, le=65535)] | None = None
    """By default 587, 465 or 25, by `security`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """With encryption, the certificate and host name are always checked."""
    ca_file: RelativePath | None = None
    """Authorities to trust, as PEM; by default the system's."""
    username: str | None = None
    """For the login."""
    password: SecretStr | None = None
    """For the login, unless `oauth2` is set."""
    oauth2: OAuthSettings | None = None
    """Log in as `username` with an access token, in place of a password."""
    sender: Address
    """One address, with or without a name."""
    recipients: tuple[Address, ...] = ()
    """Who hears of decisions, reminders and restatements."""
    operators: tuple[Address, ...] = ()
    """Who hears of failures, recoveries and data warnings; by default `recipients`."""
    weekly_digest: Weekday | None = None
    """The day of a weekly summary; by default there is none."""
    reminder_days: Days = 7
    """Between reminders of a signal that nobody has picked up; 0 for none."""
    timeout_seconds: Seconds = 30
    """For each answer of the relay."""
    retry_seconds: Seconds = 10
    """The first wait after a failed attempt. It doubles, up to 15 minutes."""

    @field_validator("sender")
    @classmethod
    def _one_sender(cls, sender: str) -> str:
        if len(mailboxes(sender)) > 1:
            raise ValueError(f"{sender!r} is several addresses; give one")
        return sender

    @model_validator(mode="after")
    def _whole_login(self) -> Self:
        if not self.oauth2:
            if (self.username is None) != (self.password is None):
                raise ValueError("give both username and password, or neither")
        elif self.password is not None or not self.username:
            raise ValueError("with oauth2, give username (the sending mailbox) and no password")
        elif self.security == "none" and not is_loopback(self.host):
            raise ValueError('with security = "none" the token would travel in the clear')
        return self

    @property
    def relay_port(self) -> int:
        return self.port or {"starttls": 587, "tls": 465, "none": 25}[self.security]


class ServiceSettings(Spec):
    header = "[service]"

    poll_seconds: Seconds = 15
    """How often the daemon asks the store what is due."""
    overdue_days: Annotated[Days, Field(ge=1)] = 2
    """A look that is this late is overdue."""
    failures_before_alert: Annotated[Whole, Field(ge=1)] = 5
    """Failures in a row before the operators are told."""
    recheck_days: Days = 30
    """Between rechecks of past looks; 0 for none."""
    dossier_wait_seconds: Annotated[float, Field(ge=0, le=3600)] = 60
    """The longest that an alert waits for its dossier."""
    count_doses: bool = True
    """Have the source count the doses at each look, for the absolute risk."""
    heartbeat_url: WebAddress | None = None
    """Fetched after each pass with no monitor failing or overdue, and no mail refused or being
    retried."""


class PrivacySettings(Spec):
    header = "[privacy]"

    min_cell_count: Annotated[Whole, Field(ge=0, le=1000)] = 5
    """Smaller counts are masked; 0 shows all."""
