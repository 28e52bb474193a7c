"""The parts of a design that name groups of people, or ask for a bootstrap."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from surveillance.protocol.code_tables import parse_values
from surveillance.protocol.spec import Name, Spec, Whole


class Bootstrap(Spec):
    replicates: Annotated[Whole, Field(ge=100, le=100_000)] = 1000
    seed: Annotated[Whole, Field(ge=0)] = 1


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
