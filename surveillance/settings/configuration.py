"""The configuration file of the service."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator
from sqlalchemy import URL

from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_MONITORS
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.spec import Codes, Spec, repeated, suggestion
from surveillance.settings.code_lists import Surroundings
from surveillance.settings.compute import ComputeSettings
from surveillance.settings.locations import database_url
from surveillance.settings.source import SourceSettings
from surveillance.settings.study import is_study
from surveillance.settings.tables import (
    EmailSettings,
    PrivacySettings,
    ServiceSettings,
    StoreSettings,
)
from surveillance.settings.toml_file import read_toml
from surveillance.settings.web import WebSettings


class Configuration(Spec):
    source: SourceSettings
    codes: dict[str, Codes] = Field(default_factory=dict)
    store: StoreSettings = StoreSettings()
    email: EmailSettings | None = None
    web: WebSettings = WebSettings()
    service: ServiceSettings = ServiceSettings()
    privacy: PrivacySettings = PrivacySettings()
    compute: ComputeSettings = ComputeSettings()
    monitor: tuple[Monitor, ...] = ()

    @field_validator("monitor", mode="before")
    @classmethod
    def _within_limit(cls, monitors: Any) -> Any:
        if isinstance(monitors, list) and len(monitors) > MAX_MONITORS:
            raise ValueError(f"{len(monitors):,} monitors exceed the limit of {MAX_MONITORS:,}")
        return monitors

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if name := repeated(monitor.name for monitor in self.monitor):
            raise ValueError(f"two monitors are named {name!r}; give each its own name")
        for monitor in self.monitor:
            if refusal := self.source.refusal(monitor.design, as_monitor=True):
                raise ValueError(f"monitor {monitor.name!r}: {refusal}")
            if self.email and not self.recipients_of(monitor):
                raise ValueError(
                    f"nobody would hear of a signal from {monitor.name!r}; "
                    "set recipients in [email] or in the monitor"
                )
        return self

    @cached_property
    def monitors_by_name(self) -> dict[str, Monitor]:
        return {monitor.name: monitor for monitor in self.monitor}

    def find_monitor(self, name: str) -> Monitor:
        if name not in self.monitors_by_name:
            raise InputError(
                f"no monitor is named {name!r}; {suggestion(name, self.monitors_by_name)}"
            )
        return self.monitors_by_name[name]

    def labelled(self, stored: Monitor) -> Monitor:
        """A stored protocol has no labels; the configured monitor has, if it is the same one."""
        monitor = self.monitors_by_name.get(stored.name)
        same = monitor and (monitor.version, monitor.protocol()) == (
            stored.version,
            stored.protocol(),
        )
        return monitor if monitor and same else stored

    def recipients_of(self, monitor: Monitor) -> tuple[str, ...]:
        if not self.email:
            return ()
        return tuple(dict.fromkeys(monitor.recipients or self.email.recipients))

    def operators_of(self, monitor: Monitor) -> tuple[str, ...]:
        """Who hears that a monitor is not working."""
        if not self.email:
            return ()
        named = self.email.operators or self.email.recipients or self.recipients_of(monitor)
        return tuple(dict.fromkeys(named))

    @property
    def everyone(self) -> list[str]:
        if not self.email:
            return []
        own = (address for monitor in self.monitor for address in monitor.recipients or ())
        return sorted({*self.email.recipients, *self.email.operators, *own})

    @property
    def store_url(self) -> URL:
        assert self.store.url, "load_configuration fills it in"
        return self.store.url


def load_configuration(path: Path) -> Configuration:
    content = read_toml(path)
    if is_study(content):
        raise InputError(f"{path} is a study file; run it with `surveil fit {path}`")
    store = content.setdefault("store", {})
    if isinstance(store, dict):
        store.setdefault("url", "sqlite:///surveillance.sqlite")
        if override := os.environ.get("SURVEIL_STORE_URL"):
            try:
                store["url"] = database_url(override, Path.cwd())
            except ValueError as error:
                raise InputError(f"SURVEIL_STORE_URL {error}") from None
    return Configuration.parse(content, str(path), Surroundings(path.absolute().parent, content))
