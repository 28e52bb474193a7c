"""The parts of a design that name groups of people, or ask a further question."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from surveillance.protocol.code_tables import parse_values
from surveillance.protocol.limits import MAX_DAYS
from surveillance.protocol.spec import Days, Name, Spec, Whole

# As an attribute to read: the column `age` if there is one. If not, the age groups are meant.
AGE_IF_ANY = "age\0"


class Bootstrap(Spec):
    replicates: Annotated[Whole, Field(ge=100, le=100_000)] = 1000
    """Resampled data sets."""
    seed: Annotated[Whole, Field(ge=0)] = 1
    """The same seed gives the same intervals, on any number of cores."""


_DayNumber = Annotated[Whole, Field(ge=-MAX_DAYS, le=MAX_DAYS)]
_SHORTEST_CURVE = 7


class CurveRange(Spec):
    """The exposure and the days of a smooth risk curve."""

    exposure: Name | None = None
    """The curve's exposure; by default the first."""
    first: _DayNumber = Field(0, alias="from")
    """The curve's first day."""
    last: _DayNumber | None = Field(None, alias="to")
    """Its last day; by default twice as far as the windows reach."""

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        if self.last is not None and self.last - self.first + 1 < _SHORTEST_CURVE:
            raise ValueError(f"a curve needs at least {_SHORTEST_CURVE} days from `from` to `to`")
        return self


def as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _two_names(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError('each item is a list of two names, like [["mmr", "hib"], ["mmr", "age"]]')
    return given


Terms = Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)]
TermPair = Annotated[tuple[str, str], BeforeValidator(_two_names)]


def _rising(cuts: tuple[float, ...]) -> tuple[float, ...]:
    for earlier, later in pairwise(cuts):
        if later <= earlier:
            raise ValueError(f"cuts must rise, but {later:g} follows {earlier:g}")
    return cuts


def _whole_months(cuts: tuple[float, ...]) -> tuple[float, ...]:
    for cut in cuts:
        if abs(cut * 12 - round(cut * 12)) > 0.01:
            raise ValueError(f"{cut:g} years is no whole number of months; use age_cuts_days")
    return cuts


AgeCutsInDays = Annotated[tuple[Days, ...], AfterValidator(_rising)]
AgeCutsInYears = Annotated[
    tuple[Annotated[float, Field(gt=0, le=150)], ...],
    AfterValidator(_rising),
    AfterValidator(_whole_months),
]


class AgeBands(Spec):
    """Groups by age on the day, each with its own estimates."""

    age_cuts_days: AgeCutsInDays = ()
    """The first day of each band after the first."""
    age_cuts_years: AgeCutsInYears = ()
    """Or the same in years."""

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if bool(self.age_cuts_days) == bool(self.age_cuts_years):
            raise ValueError("give age_cuts_years or age_cuts_days, like { age_cuts_years = [40] }")
        return self


def _fixed_attribute(name: str) -> str:
    if name.lower() in ("person_id", "birth_date", "death_date"):
        raise ValueError(f"{name} forms no groups; name another column of persons, such as sex")
    return name


def _pairs(table: Any) -> Any:
    return parse_values(table, 'subgroup = { sex = "F" }')


def _table(pairs: tuple[tuple[str, tuple[str, ...]], ...]) -> dict[str, list[str]]:
    return {name: list(values) for name, values in pairs}


Attribute = Annotated[Name, AfterValidator(_fixed_attribute)]
Subgroup = Annotated[
    tuple[tuple[Attribute, tuple[str, ...]], ...], BeforeValidator(_pairs), PlainSerializer(_table)
]


def _modifier(given: Any) -> str | AgeBands:
    if isinstance(given, Mapping | AgeBands):
        return AgeBands.model_validate(given)
    return TypeAdapter(Attribute).validate_python(given)


Modifier = Annotated[
    str | AgeBands,
    PlainValidator(_modifier),
    PlainSerializer(lambda given: given if isinstance(given, str) else given.written()),
]
