"""One look's file: its form, its checksum, and its text."""

import hashlib
import json
import re
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from surveillance.errors import InputError
from surveillance.likelihood.curve import KNOTS
from surveillance.sequential.pooled_profile import MOST_POINTS

FORMAT = 1
_SEALS = ("checksum", "signature")
_MOST_EVENTS = 100_000_000

LookFile = dict[str, Any]

_Count = Annotated[int, Field(ge=0, le=_MOST_EVENTS)]
_Point = Annotated[list[float], Field(min_length=3, max_length=3)]
_Curve = Annotated[list[_Point], Field(min_length=len(KNOTS), max_length=len(KNOTS))]
_Key = Annotated[str, Field(pattern=r"^\w{1,60}$")]
_Day = Annotated[str, Field(pattern=r"^[12]\d{3}-\d\d-\d\d$")]


class BadFile(InputError):
    """A site's file is invalid. The message is meant to follow the file's name."""


class _FileSection(BaseModel):
    """A part of a look's file. Keys that a later release adds are ignored."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _NullCounts(_FileSection):
    first: _Count = Field(alias="from")
    chances: list[Annotated[float, Field(ge=0)]]


class _Past(_FileSection, extra="forbid"):
    events: _Count
    person_days: float = Field(ge=0)


class _Evidence(_FileSection):
    cases: _Count
    events: _Count
    events_in_window: _Count
    expected_in_window: float = Field(ge=0)
    log_ratios: dict[str, float]
    profile: _Curve = []
    adjusted_profile: _Curve = []
    negative_controls: list[_Curve] = []
    fine_profile: list[_Point] = Field([], min_length=1, max_length=MOST_POINTS)
    null_counts: _NullCounts | None = None
    past: _Past | None = None

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        distribution = self.null_counts
        most = max(self.events_in_window, distribution.first if distribution else 0)
        if most > self.events or (distribution and abs(sum(distribution.chances) - 1) > 1e-6):
            raise ValueError("its counts do not add up")
        return self


class _Doses(_FileSection):
    given: int = Field(ge=0, le=10**12)
    followed: float = Field(ge=0, le=1e12)


class _Chain(_FileSection):
    series: str  # the start of the monitor's chain, which no other store shares
    follows: str  # the hash of the last look whose evidence was sent
    hash: str | None


class _File(_FileSection):
    monitor: str
    version: int
    look: int = Field(ge=1)
    first_look: int = Field(ge=1)
    taken_on: _Day
    protocol: dict[str, Any]
    protocol_hash: str
    data_warnings: list[_Key]
    fingerprint: list[_Key] = []
    checks: dict[_Key, Literal["pass", "fail", "not_evaluated"]] | None
    evidence: _Evidence | None
    doses: _Doses | None = None  # up to this look
    chain: _Chain
    signature: str = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        date.fromisoformat(self.taken_on)
        if self.first_look > self.look or (self.evidence is None) != (self.chain.hash is None):
            raise ValueError("its looks and its chain disagree")
        return self


def digest(content: Any) -> str:
    """Hash the content, so that line ends, indentation and encoding may change in transit."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def checksum(file: Mapping[str, Any]) -> str:
    return digest({key: value for key, value in file.items() if key not in _SEALS})


def as_text(file: LookFile) -> str:
    """Format a file as indented JSON, with a line for each row of numbers."""
    text = json.dumps(file, indent=1, allow_nan=False)
    return re.sub(r"\[\n[-+\d.e,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text) + "\n"


def parsed(content: bytes) -> LookFile:
    try:
        file = json.loads(content)
    except (ValueError, RecursionError):
        raise BadFile("is half-written or damaged; copy it again") from None
    if not isinstance(file, dict) or not {"format", "checksum"} <= file.keys():
        raise BadFile("was not written by `surveil export`; copy the site's file again")
    if isinstance(file["format"], int) and file["format"] > FORMAT:
        raise BadFile(f"has format {file['format']}; upgrade sccs-surveillance to read it")
    if file["checksum"] != checksum(file):
        raise BadFile("was altered after it was written, as its checksum shows; copy it again")
    try:
        _File.model_validate(file)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"])) or "its content"
        raise BadFile(f"is not valid at {place!r}; have the site export it again") from None
    return file
