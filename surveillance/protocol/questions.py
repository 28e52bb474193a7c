"""The parts of a design that name groups of people, or ask for a bootstrap."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from surveillance.protocol.spec import Name, Spec, Whole


class Bootstrap(Spec):
    replicates: Annotated[Whole, Field(ge=100, le=100_000)] = 1000
    seed: Annotated[Whole, Field(ge=0)] = 1


def _fixed_attribute(name: str) -> str:
    if name.lower() in ("person_id", "birth_date", "death_date"):
        raise ValueError(f"{name} forms no groups; name another column of persons, such as sex")
    return name


def _pairs(table: Any) -> Any:
    """As sorted pairs, so that a design stays hashable and its order is no part of a protocol."""
    if not isinstance(table, Mapping):
        raise ValueError('write it like subgroup = { sex = "F" }')
    pairs = []
    for name, given in table.items():
        values = given if isinstance(given, list | tuple) else [given]
        if not values or any(isinstance(v, bool) or not isinstance(v, str | int) for v in values):
            raise ValueError(f'give {name} a value in quotes, or a list of them, like ["a", "b"]')
        pairs.append((str(name), tuple(sorted({str(value).strip() for value in values}))))
    return tuple(sorted(pairs))


def _table(pairs: tuple[tuple[str, tuple[str, ...]], ...]) -> dict[str, list[str]]:
    return {name: list(values) for name, values in pairs}


Attribute = Annotated[Name, AfterValidator(_fixed_attribute)]
Subgroup = Annotated[
    tuple[tuple[Attribute, tuple[str, ...]], ...], BeforeValidator(_pairs), PlainSerializer(_table)
]
