"""The parts of a design that name groups of people, or ask for a bootstrap."""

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
from surveillance.protocol.spec import Days, Name, Spec, Whole

# As an attribute to read: the column `age` if there is one. If not, the age groups are meant.
AGE_IF_ANY = "age\0"


class Bootstrap(Spec):
    replicates: Annotated[Whole, Field(ge=100, le=100_000)] = 1000
    seed: Annotated[Whole, Field(ge=0)] = 1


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
    age_cuts_years: AgeCutsInYears = ()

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
