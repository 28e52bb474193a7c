"""A scan file: one retrospective scan."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from surveillance.errors import InputError
from surveillance.protocol.scan import Scan
from surveillance.protocol.spec import Codes, Spec
from surveillance.settings.code_lists import ParsingContext
from surveillance.settings.compute import ComputeSettings
from surveillance.settings.source import SourceSettings
from surveillance.settings.tables import PrivacySettings
from surveillance.settings.toml_file import read_toml


class ScanFile(Spec):
    source: SourceSettings
    """The health data."""
    codes: dict[str, Codes] = Field(default_factory=dict)
    """Named lists of codes."""
    scan: Scan
    """What to scan."""
    compute: ComputeSettings = ComputeSettings()
    """Where replicates run."""
    privacy: PrivacySettings = PrivacySettings()
    """What the report masks."""

    @model_validator(mode="after")
    def _source_serves_scan(self) -> Self:
        if refusal := self.source.refusal(self.scan.design):
            raise ValueError(refusal)
        return self


def load_scan_file(path: Path) -> ScanFile:
    content = read_toml(path)
    if isinstance(content.get("scan"), list):
        raise InputError(
            f"{path} has [[scan]], whose looks `surveil run` and `surveil once` take; "
            "a scan file has [source] and [scan], in single brackets"
        )
    return ScanFile.parse(content, str(path), ParsingContext(path.absolute().parent, content))
