"""The service's own tables: `[store]`, `[email]`, `[web]`, `[service]` and `[privacy]`."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from surveillance.protocol.spec import Address, Days, Spec, Whole
from surveillance.settings.locations import DatabaseUrl, RelativePath

Seconds = Annotated[float, Field(gt=0, le=86_400)]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def _web_address(url: str) -> str:
    if not url.startswith(("http://", "https://")) or not url.isprintable() or " " in url:
        raise ValueError("must be an address that begins with http:// or https://")
    return url


WebAddress = Annotated[str, AfterValidator(_web_address)]


class StoreSettings(Spec):
    header = "[store]"

    url: DatabaseUrl | None = None
    timeout_seconds: Seconds = 30


class EmailSettings(Spec):
    header = "[email]"

    host: Annotated[str, Field(pattern=r"^[\w.:-]+$")]
    port: Annotated[Whole, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    ca_file: RelativePath | None = None
    username: str | None = None
    password: SecretStr | None = None
    sender: Address
    recipients: tuple[Address, ...] = ()
    operators: tuple[Address, ...] = ()
    weekly_digest: Weekday | None = None
    reminder_days: Days = 7
    timeout_seconds: Seconds = 30
    retry_seconds: Seconds = 10

    @model_validator(mode="after")
    def _whole_login(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("give both username and password, or neither")
        return self

    @property
    def relay_port(self) -> int:
        return self.port or {"starttls": 587, "tls": 465, "none": 25}[self.security]


class WebSettings(Spec):
    header = "[web]"

    listen: str = "127.0.0.1:8000"
    public_url: WebAddress | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None
    allow_anonymous: bool = False

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f'{listen!r} is not a host and port, like "127.0.0.1:8000"')
        return listen

    @field_validator("password", "token")
    @classmethod
    def _not_empty(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None and not secret.get_secret_value().strip():
            raise ValueError("is empty")
        return secret

    @model_validator(mode="after")
    def _guarded_beyond_loopback(self) -> Self:
        if not (self.is_loopback or self.password or self.token or self.allow_anonymous):
            raise ValueError(
                f"listen = {self.listen!r} is open to other machines; set password or token, "
                "or allow_anonymous = true"
            )
        return self

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def link_root(self) -> str:
        """Where the links in emails point."""
        return (self.public_url or f"http://{self.listen}").rstrip("/")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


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
