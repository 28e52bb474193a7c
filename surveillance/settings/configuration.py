"""The configuration file of the service."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator
from sqlalchemy import URL

from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_MONITORS
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.programme import Programme
from surveillance.protocol.scan import SequentialScan
from surveillance.protocol.series import Series
from surveillance.protocol.spec import Codes, Spec, repeated, suggestion
from surveillance.settings.code_lists import ParsingContext
from surveillance.settings.compute import ComputeSettings
from surveillance.settings.locations import database_url
from surveillance.settings.programmes import read_programme
from surveillance.settings.sites import ExportSettings, with_lists_by_name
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

AnySeries = TypeVar("AnySeries", bound=Series)
_Programme = Annotated[
    Programme, PlainValidator(lambda given, info: read_programme(given, info.context))
]


class Configuration(Spec):
    source: SourceSettings
    """Where the health data are."""
    codes: dict[str, Codes] = Field(default_factory=dict)
    """Named lists of codes, as `[codes.NAME]`."""
    store: StoreSettings = StoreSettings()
    """The service's own database."""
    email: EmailSettings | None = None
    """Without it, no alert is made."""
    web: WebSettings = WebSettings()
    """The dashboard."""
    service: ServiceSettings = ServiceSettings()
    """Timing of the daemon."""
    privacy: PrivacySettings = PrivacySettings()
    """What pages, emails and reports mask."""
    export: ExportSettings = ExportSettings()
    """What a site sends to a hub."""
    compute: ComputeSettings = ComputeSettings()
    """Where heavy work runs."""
    programme: tuple[_Programme, ...] = ()
    """Each `[[programme]]` stands for many monitors."""
    monitor: tuple[Monitor, ...] = Field((), validate_default=True)
    """Each `[[monitor]]`, and once the file is read, those of the programmes too."""
    scan: tuple[SequentialScan, ...] = ()
    """Each `[[scan]]`."""
    _folder: Path = Path()
    _origin: tuple[dict[str, Any], Path] | None = None

    @field_validator("monitor", mode="before")
    @classmethod
    def _within_limit(cls, monitors: Any) -> Any:
        if isinstance(monitors, list) and len(monitors) > MAX_MONITORS:
            raise ValueError(f"{len(monitors):,} monitors exceed the limit of {MAX_MONITORS:,}")
        return monitors

    @field_validator("monitor")
    @classmethod
    def _with_programmes(cls, own: tuple[Monitor, ...], info: ValidationInfo) -> Any:
        programmes = info.data.get("programme", ())
        implied = [monitor for one in programmes for monitor in one.monitors.values()]
        return tuple(cls._within_limit([*own, *implied]))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if name := repeated(monitor.name for monitor in self.monitor):
            raise ValueError(f"two monitors are named {name!r}; give each its own name")
        if name := repeated([*self.monitors_by_name, *(one.name for one in self.programme)]):
            raise ValueError(f"a programme shares its name {name!r}; give each its own")
        if name := repeated([*self.programmes_by_name, *(one.name for one in self.series)]):
            raise ValueError(f"a scan shares its name {name!r}; give each its own")
        if self.scan and not (self.source.url or self.source.files):
            raise ValueError("a scan needs people's records; give [source] a url or files")
        for monitor in self.series:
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

    @property
    def series(self) -> tuple[Series, ...]:
        """The monitors and the scans."""
        return *self.monitor, *self.scan

    @cached_property
    def series_by_name(self) -> dict[str, Series]:
        return {one.name: one for one in self.series}

    @property
    def folder(self) -> Path:
        """The folder to which a scan's tree path is relative."""
        return self._folder

    def model_post_init(self, context: Any) -> None:
        if isinstance(context, ParsingContext):
            self._folder = context.folder

    @cached_property
    def programmes_by_name(self) -> dict[str, Programme]:
        return {programme.name: programme for programme in self.programme}

    def programme_of(self, monitor: str) -> Programme | None:
        return next((one for one in self.programme if monitor in one.cells), None)

    def find_programme(self, name: str) -> Programme:
        if name not in self.programmes_by_name:
            raise InputError(
                f"no programme is named {name!r}; {suggestion(name, self.programmes_by_name)}"
            )
        return self.programmes_by_name[name]

    @cached_property
    def with_lists_by_name(self) -> dict[str, Monitor]:
        """Return the monitors with code lists by name, as sites and their hub compare them."""
        if not (self.codes and self._origin):
            return self.monitors_by_name
        content, path = with_lists_by_name(self._origin[0]), self._origin[1]
        return _parsed(content, path).monitors_by_name

    def find_monitor(self, name: str) -> Monitor:
        if programme := self.programmes_by_name.get(name):
            example = next(iter(programme.cells))
            raise InputError(f"{name!r} is a programme; name one of its monitors, like {example!r}")
        if any(scan.name == name for scan in self.scan):
            raise InputError(f"{name!r} is a scan, and this is for monitors only")
        if name not in self.monitors_by_name:
            raise InputError(
                f"no monitor is named {name!r}; {suggestion(name, self.monitors_by_name)}"
            )
        return self.monitors_by_name[name]

    def find_series(self, name: str) -> Series:
        return self.series_by_name.get(name) or self.find_monitor(name)

    def labelled(self, stored: AnySeries) -> AnySeries:
        """Return the configured series, which has labels, if its protocol is the stored one."""
        own = self.series_by_name.get(stored.name)
        if isinstance(own, type(stored)) and own.version == stored.version:
            return own if own.protocol() == stored.protocol() else stored
        return stored

    def unmasked(self) -> Self:
        """Return a copy that masks no count, for the command line: its user can read the source."""
        return self.model_copy(update={"privacy": PrivacySettings(min_cell_count=0)})

    def recipients_of(self, monitor: Series) -> tuple[str, ...]:
        if not self.email:
            return ()
        return tuple(dict.fromkeys(monitor.recipients or self.email.recipients))

    def operators_of(self, monitor: Series) -> tuple[str, ...]:
        """Return the addresses to tell when a monitor is not working."""
        if not self.email:
            return ()
        named = self.email.operators or self.email.recipients or self.recipients_of(monitor)
        return tuple(dict.fromkeys(named))

    @property
    def operators(self) -> list[str]:
        """The addresses to tell when the service as a whole is not working."""
        if not self.email:
            return []
        return list(self.email.operators or self.email.recipients or self.everyone)

    @property
    def everyone(self) -> list[str]:
        if not self.email:
            return []
        own = (address for monitor in self.series for address in monitor.recipients or ())
        return sorted({*self.email.recipients, *self.email.operators, *own})

    @property
    def store_url(self) -> URL:
        assert self.store.url, "load_configuration fills it in"
        return self.store.url


def load_configuration(path: Path) -> Configuration:
    content = read_toml(path)
    if is_study(content):
        raise InputError(f"{path} is a study file; run it with `surveil fit {path}`")
    if isinstance(content.get("scan"), dict):
        raise InputError(
            f"{path} has [scan], which `surveil scan {path}` runs once; the service takes [[scan]]"
        )
    store = content.setdefault("store", {})
    if isinstance(store, dict):
        store.setdefault("url", "sqlite:///surveillance.sqlite")
        if override := os.environ.get("SURVEIL_STORE_URL"):
            try:
                store["url"] = database_url(override, Path.cwd())
            except ValueError as error:
                raise InputError(f"SURVEIL_STORE_URL {error}") from None
    configuration = _parsed(content, path)
    configuration._origin = content, path.absolute()
    if configuration.source.sites or configuration.export.folder:
        _ = configuration.with_lists_by_name  # now, as the files that it names may change
    return configuration


def _parsed(content: dict[str, Any], path: Path) -> Configuration:
    return Configuration.parse(content, str(path), ParsingContext(path.absolute().parent, content))
