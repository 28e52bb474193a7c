"""The `[web]` table."""

import ipaddress
from typing import Self

from pydantic import SecretStr, field_validator, model_validator

from surveillance.protocol.spec import Spec
from surveillance.settings.locations import WebAddress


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
