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
    timeout_seconds: Seconds = 30


class OAuthSettings(Spec):
    header = "[email.oauth2]"

    token_url: WebAddress = Field(description="Where to ask for an access token.")
    client_id: str = Field(description="The registered application's identifier.")
    client_secret: SecretStr = Field(description="The registered application's secret.")
    scope: str = Field(
        "https://outlook.office365.com/.default",
        description="What the token is for; the default is Microsoft 365's.",
    )

    @field_validator("token_url")
    @classmethod
    def _keeps_the_secret(cls, url: str) -> str:
        if url.startswith("http://") and not is_loopback(urlsplit(url).hostname or ""):
            raise ValueError("must begin with https://, as the client secret is sent there")
        return url


class EmailSettings(Spec):
    header = "[email]"

    host: Annotated[str, Field(pattern=r"^[\w.:-]+$")]
    port: Annotated[Whole, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    ca_file: RelativePath | None = None
    username: str | None = None
    password: SecretStr | None = None
    oauth2: OAuthSettings | None = Field(
        None, description="Log in as `username` with an access token, in place of a password."
    )
    sender: Address
    recipients: tuple[Address, ...] = ()
    operators: tuple[Address, ...] = ()
    weekly_digest: Weekday | None = None
    reminder_days: Days = 7
    timeout_seconds: Seconds = 30
    retry_seconds: Seconds = 10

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
    overdue_days: Annotated[Days, Field(ge=1)] = 2
    failures_before_alert: Annotated[Whole, Field(ge=1)] = 5
    recheck_days: Days = 30
    dossier_wait_seconds: Annotated[float, Field(ge=0, le=3600)] = 60
    heartbeat_url: WebAddress | None = None


class PrivacySettings(Spec):
    header = "[privacy]"

    min_cell_count: Annotated[Whole, Field(ge=0, le=1000)] = 5
