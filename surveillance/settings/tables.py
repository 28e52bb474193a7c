"""The service's own tables: `[store]`, `[email]`, `[service]` and `[privacy]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from surveillance.protocol.spec import Address, Days, Spec, Whole
from surveillance.settings.locations import DatabaseUrl, RelativePath, WebAddress

Seconds = Annotated[float, Field(gt=0, le=86_400)]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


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
