"""A study file: one retrospective analysis."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from surveillance.protocol.design import Design
from surveillance.protocol.spec import Spec
from surveillance.settings.compute import ComputeSettings
from surveillance.settings.source import SourceSettings
from surveillance.settings.tables import PrivacySettings
from surveillance.settings.toml_file import read_toml


class Study(Spec):
    source: SourceSettings
    design: Design
    compute: ComputeSettings = ComputeSettings()
    privacy: PrivacySettings = PrivacySettings()

    @model_validator(mode="after")
    def _source_serves_design(self) -> Self:
        if refusal := self.source.refusal(self.design):
            raise ValueError(refusal)
        return self


def load_study(path: Path) -> Study:
    return Study.parse(read_toml(path), str(path), path.absolute().parent)
