"""Groups of people by a fixed attribute: one to keep, or several with their own estimates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveillance.cases.days import Ints, Mask
from surveillance.cases.records import Persons
from surveillance.cases.segments import Factor, Segments
from surveillance.errors import InputError
from surveillance.protocol.design import Design

MAX_GROUPS = 50


def _column(persons: Persons, attribute: str) -> NDArray[Any]:
    if attribute not in persons.attributes:
        raise InputError(
            f"the design groups people by {attribute!r}, but persons has no such column; "
            "add it to the table or its query, or correct the name"
        )
    return np.asarray(persons.attributes[attribute], dtype=str)


def in_subgroup(persons: Persons, design: Design) -> Mask:
    inside = np.ones(len(persons), dtype=bool)
    for attribute, values in design.subgroup:
        inside &= np.isin(_column(persons, attribute), values)
    return inside


@dataclass(frozen=True)
class Grouping:
    attribute: str
    values: tuple[str, ...]  # "" for the people without one

    @classmethod
    def of(cls, persons: Persons, attribute: str) -> "Grouping":
        values = np.unique(_column(persons, attribute)).tolist()
        if len(values) > MAX_GROUPS:
            raise InputError(
                f"effect_modifier {attribute!r} takes {len(values):,} values among the cases, "
                f"beyond the limit of {MAX_GROUPS}; group them in the source first"
            )
        return cls(attribute, tuple(values))

    def name(self, estimate: str, value: str) -> str:
        return (
            f"{estimate}[{self.attribute}={value}]" if value else f"{estimate}[no {self.attribute}]"
        )

    def group_of(self, persons: Persons) -> Ints:
        return np.searchsorted(np.array(self.values, dtype=str), _column(persons, self.attribute))

    def modify(self, segments: Segments, persons: Persons) -> Segments:
        """Give each group its own parameter for every window. Time effects stay shared."""
        group = self.group_of(persons)[segments.person]
        segments = segments.with_factor(Factor("group", self.values[1:]), group)
        levels, cell_group = segments.levels[:, :-1].copy(), segments.levels[:, -1]
        factors = list(segments.factors[:-1])
        for column, factor in enumerate(factors):
            if factor.term == "exposure":
                names = (self.name(name, value) for name in factor.names for value in self.values)
                factors[column] = Factor("exposure", tuple(names))
                levels[:, column] = self.level(levels[:, column], cell_group)
        return replace(segments, levels=levels, factors=tuple(factors))

    def level(self, window_level: Ints, group: Ints) -> Ints:
        return np.where(window_level > 0, (window_level - 1) * len(self.values) + group + 1, 0)
