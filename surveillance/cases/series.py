"""A cleaned case series: only cases, with their observed days, events and exposures."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from surveillance.cases.days import Floats, Ints
from surveillance.cases.denominators import Denominators
from surveillance.cases.records import Periods, Persons, Rows


@dataclass(frozen=True)
class Events(Rows):
    day: Ints


@dataclass(frozen=True)
class Exposures(Rows):
    start: Ints
    end: Ints  # the start, where the record has none
    dose: Ints  # from 1
    # With `end_at_next_dose`, the last day that a window may have.
    until: Ints | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Amounts(Exposures):
    """The doses of a quantitative exposure, with their amounts."""

    amount: Floats  # NaN where empty


@dataclass(frozen=True)
class CaseSeries:
    """Cases' tables, sorted by person and day. Periods are disjoint, and hold every event."""

    persons: Persons
    periods: Periods
    events: Events
    exposures: Mapping[str, Exposures]  # by exposure name; outside observation too
    attrition: Mapping[str, int]
    denominators: Denominators | None = None

    @cached_property
    def models(self) -> dict[Any, Any]:
        """A cache of fitted models, so that a study and its checks fit each once."""
        return {}

    def of_people(self, people: Ints) -> "CaseSeries":
        """Select people in this order. One named twice becomes two, as a bootstrap needs."""
        return replace(
            self,
            persons=self.persons.take(people),
            periods=self.periods.of_people(people),
            events=self.events.of_people(people),
            exposures={name: rows.of_people(people) for name, rows in self.exposures.items()},
        )

    def of_range(self, first: int, stop: int) -> "CaseSeries":
        return replace(
            self,
            persons=self.persons.take(slice(first, stop)),
            periods=self.periods.of_range(first, stop),
            events=self.events.of_range(first, stop),
            exposures={name: rows.of_range(first, stop) for name, rows in self.exposures.items()},
        )
