"""The `[web]` table."""

import ipaddress
import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, IPvAnyNetwork, SecretStr, field_validator, model_validator

from surveillance.protocol.spec import Name, Spec, repeated
from surveillance.settings.locations import WebAddress


class Reviewer(Spec):
    header = "[[web.reviewer]]"

    user: Name
    """What they sign in as, or what the proxy calls them."""
    name: Name | None = None
    """Their name in the audit log, beside `user`."""
    password_hash: SecretStr | None = None
    """From `surveil password`."""

    @field_validator("password_hash")
    @classmethod
    def _is_a_hash(cls, secret: SecretStr | None) -> SecretStr | None:
        pattern = r"(scrypt(:\d+){3}|pbkdf2:sha(256|512):\d+)\$\w+\$[0-9a-f]{64,}"
        if secret is not None and not re.fullmatch(pattern, secret.get_secret_value()):
            raise ValueError("is not a password's hash; make one with `surveil password`")
        return secret

    @property
    def signature(self) -> str:
        return f"{self.name} ({self.user})" if self.name else self.user


class WebSettings(Spec):
    header = "[web]"

    listen: str = "127.0.0.1:8000"
    """An address beyond loopback needs a password, a token, a reviewer or `allow_anonymous`."""
    public_url: WebAddress | None = None
    """The address that readers use, with any path; by default `listen`. Beyond loopback, with
    reviewers, reading needs a sign-in."""
    password: SecretStr | None = None
    """Lets a browser read, under any user name."""
    token: SecretStr | None = None
    """Lets a program read, as a bearer token. It can never write."""
    allow_anonymous: bool = False
    """Serve anyone who can connect."""
    reviewer: tuple[Reviewer, ...] = ()
    """Who may review signals. Without any, the dashboard is read-only."""
    sign_in_header: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9-]*$")] | None = None
    """The header in which a trusted proxy names the user."""
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    """The addresses or networks from which that header and `X-Forwarded-For` count."""
    session_secret: Annotated[SecretStr, Field(min_length=32)] | None = None
    """At least 32 characters, the same on each replica. Changing it ends every session."""

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f'{listen!r} is not a host and port, like "127.0.0.1:8000"')
        return listen

    @field_validator("public_url")
    @classmethod
    def _has_a_host(cls, url: str | None) -> str | None:
        if url and not urlsplit(url).hostname:
            raise ValueError("names no host")
        return url

    @field_validator("password", "token")
    @classmethod
    def _not_empty(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None and not secret.get_secret_value().strip():
            raise ValueError("is empty")
        return secret

    @model_validator(mode="after")
    def _guarded_beyond_loopback(self) -> Self:
        if not (self.is_loopback or self.is_guarded or self.allow_anonymous):
            raise ValueError(
                f"listen = {self.listen!r} is open to other machines; set password or token, "
                "or allow_anonymous = true"
            )
        return self

    @model_validator(mode="after")
    def _reviewers_can_sign_in(self) -> Self:
        if user := repeated(one.user.casefold() for one in self.reviewer):
            raise ValueError(f"two reviewers have the user {user!r}")
        if self.sign_in_header and not self.trusted_proxies:
            raise ValueError("sign_in_header and trusted_proxies go together")
        if self.sign_in_header and not self.reviewer:
            raise ValueError("sign_in_header needs a [[web.reviewer]] for each who may review")
        if any(network.prefixlen == 0 for network in self.trusted_proxies):
            raise ValueError("trusted_proxies would let anyone pass for a reviewer; name the proxy")
        for one in self.reviewer:
            if not (one.password_hash or self.sign_in_header):
                raise ValueError(
                    f"reviewer {one.user!r} could not sign in; give a password_hash from "
                    "`surveil password`, or set sign_in_header"
                )
        return self

    @property
    def is_guarded(self) -> bool:
        """Whether reading takes a secret, or a reviewer's sign-in."""
        reviewers_only = self.reviewer and self.is_public and not self.allow_anonymous
        return bool(self.password or self.token or reviewers_only)

    @property
    def is_public(self) -> bool:
        """Whether other machines reach it. Behind a proxy, only `public_url` shows that."""
        return not (self.is_loopback and is_loopback(urlsplit(self.link_root).hostname or ""))

    @property
    def readers(self) -> str:
        """Who can read the dashboard, in words."""
        if not self.is_guarded:
            return f"anyone who can reach {self.link_root}"
        ways = {
            "reviewers": self.reviewer,
            "holders of the shared password": self.password,
            "holders of the token": self.token,
        }
        return "only " + " and ".join(name for name, is_set in ways.items() if is_set)

    @property
    def warnings(self) -> list[str]:
        if self.is_guarded or self.allow_anonymous or not self.is_public:
            return []
        return [
            f"{self.readers} can read the dashboard, its JSON and its metrics, unconfirmed signals "
            "included. Give [web] a reviewer, a password or a token; or, if the proxy guards it or "
            "it is meant to be open, set allow_anonymous = true"
        ]

    @property
    def has_passwords(self) -> bool:
        return any(one.password_hash for one in self.reviewer)

    def find_reviewer(self, user: str) -> Reviewer | None:
        wanted = user.strip().casefold()
        return next((one for one in self.reviewer if one.user.casefold() == wanted), None)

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
