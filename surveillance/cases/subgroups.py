"""Groups of people by an attribute or age: one to keep, or several with their own estimates."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveillance.cases.days import Ints, Mask
from surveillance.cases.factors import by_age_in_days, by_age_in_years
from surveillance.cases.records import Persons
from surveillance.cases.segments import Factor, Segments
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from surveillance.protocol.questions import AgeBands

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


def _band_names(bands: AgeBands) -> tuple[str, ...]:
    cuts, unit = (
        bands.age_cuts_days or bands.age_cuts_years,
        "days" if bands.age_cuts_days else "years",
    )
    between = (f"{low:g} to under {high:g} {unit}" for low, high in pairwise(cuts))
    return f"under {cuts[0]:g} {unit}", *between, f"{cuts[-1]:g} {unit} and over"


@dataclass(frozen=True)
class Grouping:
    attribute: str
    values: tuple[str, ...]  # "" for the people without one
    bands: AgeBands | None = None

    @classmethod
    def of(cls, persons: Persons, design: Design) -> "Grouping":
        """Group people by the effect modifier.

        `"age"` means the design's age groups, unless `persons` has such a column.
        """
        attribute = design.effect_modifier
        if attribute == "age" and "age" not in persons.attributes:
            if not (design.age_cuts_days or design.age_cuts_years):
                raise InputError(
                    'effect_modifier = "age" needs age groups; write it like '
                    "effect_modifier = { age_cuts_years = [40, 65] }"
                )
            attribute = AgeBands(
                age_cuts_days=design.age_cuts_days, age_cuts_years=design.age_cuts_years
            )
        if isinstance(attribute, AgeBands):
            return cls("age", _band_names(attribute), attribute)
        assert attribute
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
        if self.bands is None:
            group = self.group_of(persons)[segments.person]
            segments = segments.with_factor(Factor("group", self.values[1:]), group)
        elif self.bands.age_cuts_days:
            segments = by_age_in_days(segments, persons.birth, self.bands.age_cuts_days)
        else:
            segments = by_age_in_years(segments, persons.birth, self.bands.age_cuts_years)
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
