"""Design keys about dates and ages that are more than a number."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Protocol, Self, runtime_checkable

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from surveillance.protocol.spec import Day, Days, Spec, at_most

_MOST_RANGES = 200
_WIDEST_RATIO = 1e12


def _pairs(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in given
    ):
        raise ValueError("give pairs of a first and a last day, like [[2020-03-16, 2021-06-20]]")
    return given


def _merged(ranges: tuple[tuple[date, date], ...]) -> tuple[tuple[date, date], ...]:
    merged: list[tuple[date, date]] = []
    for first, last in sorted(ranges):
        if last < first:
            raise ValueError(f"{first} is after {last}; give the earlier day first")
        if merged and (first - merged[-1][1]).days <= 1:
            merged[-1] = merged[-1][0], max(merged[-1][1], last)
        else:
            merged.append((first, last))
    return tuple(merged)


def _day_of_year(given: Any) -> str:
    with suppress(ValueError):
        if (day := date.fromisoformat(f"2001-{given}")).isoformat() == f"2001-{given}":
            return f"{day:%m-%d}"
    raise ValueError('give a month and day that every year has, in quotes, like "09-01"')


# In order, with a day or more between any two.
DateRanges = Annotated[
    tuple[tuple[Day, Day], ...],
    BeforeValidator(_pairs),
    at_most(_MOST_RANGES, "ranges"),
    AfterValidator(_merged),
]
DayOfYear = Annotated[str, BeforeValidator(_day_of_year)]


@runtime_checkable
class RateLibrary(Protocol):
    def rates_in_file(self, file: str) -> dict[str, list[float]]:
        """Return the columns `age_days` and `rate`, or raise ValueError."""


class BaselineRates(Spec):
    """A known age curve. The protocol stores the numbers, so an edited file changes it."""

    age_days: Annotated[tuple[Days, ...], Field(min_length=1)]
    """Rising ages. In place of both keys, `file` names a table with these two columns."""
    rate: tuple[Annotated[float, Field(gt=0)], ...]
    """The rate from each age until the next, in any unit."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_file(cls, given: Any, validate: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Mapping) and not given.keys() & cls.model_fields.keys():
            if given.keys() != {"file"} or not isinstance(given["file"], str):
                raise ValueError('write it like baseline_rates = { file = "rates.csv" }')
            if not isinstance(info.context, RateLibrary):
                raise ValueError("file works in a configuration file; here, give age_days and rate")
            given = info.context.rates_in_file(given["file"])
        return validate(given)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.rate) != len(self.age_days):
            raise ValueError("give one rate for each of age_days")
        for younger, older in pairwise(self.age_days):
            if older <= younger:
                raise ValueError(f"age_days must rise, and {older} follows {younger}")
        if max(self.rate) > _WIDEST_RATIO * min(self.rate):
            raise ValueError(f"the rates differ over {_WIDEST_RATIO:g}-fold; check their units")
        return self
