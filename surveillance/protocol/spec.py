"""The base of every user-written table, and validation errors in the user's own terms."""

import difflib
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from surveillance.errors import InputError
from surveillance.protocol.addresses import checked_address
from surveillance.protocol.code_tables import parse_codes
from surveillance.protocol.codes import written_codes
from surveillance.protocol.limits import MAX_DAYS
from surveillance.protocol.suggestions import suggestion


class Spec(BaseModel):
    """A table that a user writes. A released default never changes, as protocols omit them."""

    # How a user writes this table's header, for a key that is put in another by mistake.
    header: ClassVar[str | None] = None

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            unknown = [
                f"unknown key {key!r}; {_remedy(str(key), known)}"
                for key in given
                if key not in known
            ]
            if unknown:
                raise ValueError("\n    ".join(unknown))
        return given

    @classmethod
    def parse(cls, given: Any, origin: str, context: Any = None) -> Self:
        """Validate, or raise an InputError with a line for each mistake."""
        try:
            return cls.model_validate(given, context=context)
        except ValidationError as error:
            lines = [_describe(problem, given) for problem in _root_causes(error)]
            separator = "\n  " if len(lines) > 1 else " "
            raise InputError(f"{origin}:{separator}{separator.join(lines[:20])}") from None

    def written(self) -> dict[str, Any]:
        """Return the table as a user would write it, in JSON types, without defaults or labels."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def _remedy(key: str, known: list[str]) -> str:
    tables = (t for base in Spec.__subclasses__() for t in (base, *base.__subclasses__()))
    homes = list(dict.fromkeys(t.header for t in tables if t.header and key in t.model_fields))
    if homes and not difflib.get_close_matches(key, known, cutoff=0.85):
        return f"it belongs in {' or '.join(homes)}"
    return suggestion(key, known)


def _root_causes(error: ValidationError) -> list[Any]:
    # A list whose only item is invalid is also reported as too short.
    problems = error.errors()
    parents = {p["loc"][:depth] for p in problems for depth in range(len(p["loc"]))}
    return [p for p in problems if p["type"] != "too_short" or p["loc"] not in parents]


_PLAIN_WORDS = {
    "missing": "this key is required",
    "tuple_type": "must be a list in square brackets (for a table, write [[double brackets]])",
    "model_type": "must be a table of keys and values",
    "too_short": "needs at least one item",
    "string_type": "must be text in quotes",
}


def _describe(problem: Mapping[str, Any], given: Any) -> str:
    place = ""
    for step in problem["loc"]:
        try:
            given = given[step]
        except (KeyError, IndexError, TypeError):
            given = None
        if isinstance(step, int):
            name = given.get("name") if isinstance(given, Mapping) else None
            place += f"[{name!r}]" if isinstance(name, str) else f"[{step + 1}]"
        else:
            place += f".{step}" if place else step
    message = _PLAIN_WORDS.get(problem["type"], problem["msg"])
    message = message.removeprefix("Value error, ").replace("Input should", "should")
    return f"{place}: {message}" if place else message


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _calendar_day(value: Any) -> date:
    if isinstance(value, str):
        try:
            value = date.fromisoformat(value)
        except ValueError:
            raise ValueError(f"{value!r} is not a date; write it like 2024-01-31") from None
    if isinstance(value, datetime):
        value = value.date()
    if not isinstance(value, date) or not 1800 <= value.year <= 9000:
        raise ValueError("must be a date from 1800 to 9000, written like 2024-01-31")
    return value


def _name(value: str) -> str:
    if not 0 < len(value) <= 120 or not value.isprintable() or value != value.strip():
        raise ValueError("a name is 1 to 120 printable characters, with no space at either end")
    return value


def at_most(limit: int, things: str) -> BeforeValidator:
    def check(given: Any) -> Any:
        if isinstance(given, list | tuple) and len(given) > limit:
            raise ValueError(
                f"{len(given):,} {things} exceed the limit of {limit:,}; "
                "join some, or spread them over several designs"
            )
        return given

    return BeforeValidator(check)


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Days = Annotated[Whole, Field(ge=0, le=MAX_DAYS)]
Day = Annotated[date, BeforeValidator(_calendar_day)]
Name = Annotated[str, AfterValidator(_name)]
Codes = Annotated[
    tuple[str, ...],
    PlainValidator(lambda given, info: parse_codes(given, info.context)),
    PlainSerializer(lambda codes: written_codes(codes)),
]
Address = Annotated[str, AfterValidator(checked_address)]
Probability = Annotated[float, Field(gt=0, lt=1)]


def repeated(names: Iterable[str]) -> str | None:
    """Return the first name that occurs twice."""
    seen: set[str] = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None
