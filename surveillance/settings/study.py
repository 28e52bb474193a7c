"""A study file: one retrospective analysis."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from surveillance.errors import InputError
from surveillance.protocol.design import Design
from surveillance.protocol.spec import Codes, Spec
from surveillance.settings.code_lists import ParsingContext
from surveillance.settings.compute import ComputeSettings
from surveillance.settings.source import SourceSettings
from surveillance.settings.tables import PrivacySettings
from surveillance.settings.toml_file import read_toml


class Study(Spec):
    source: SourceSettings
    """Where the health data are."""
    codes: dict[str, Codes] = Field(default_factory=dict)
    """Named lists of codes, as `[codes.NAME]`."""
    design: Design
    """What to fit."""
    compute: ComputeSettings = ComputeSettings()
    """Where heavy work runs."""
    privacy: PrivacySettings = PrivacySettings()
    """What the dossier masks."""

    @model_validator(mode="after")
    def _source_serves_design(self) -> Self:
        if refusal := self.source.refusal(self.design):
            raise ValueError(refusal)
        return self


def is_study(content: Mapping[str, Any]) -> bool:
    return "design" in content and "monitor" not in content


def load_study(path: Path) -> Study:
    content = read_toml(path)
    if "monitor" in content and "design" not in content:
        raise InputError(
            f"{path} configures monitors, and a study file has [source] and [design]. "
            "To fit a monitor's design, run `surveil report MONITOR`."
        )
    return Study.parse(content, str(path), ParsingContext(path.absolute().parent, content))
