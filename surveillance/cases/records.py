"""What a source is asked for, and what it hands over.

People are numbered from 0 as they are read; their identifiers never leave the source layer.
Dates are day numbers (`days.py`), and an empty one is `MISSING`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from surveillance.cases.code_book import CodeBook
from surveillance.cases.days import FOREVER, MISSING, Floats, Ints, Mask, key, to_day
from surveillance.cases.denominators import Denominators
from surveillance.cases.runs import containing, ranges, starts_run
from surveillance.protocol.design import Design
from surveillance.protocol.limits import MAX_DAYS


@dataclass(frozen=True)
class Request:
    """A request for every matching record of the people with the outcome in a range of days.

    With neither day given, people whose outcome records have no date are included too.
    """

    outcome: tuple[str, ...]
    exposure: tuple[str, ...]
    first_day: date | None = None
    last_day: date | None = None
    attributes: tuple[str, ...] = ()
    concurrent: Design | None = None  # whose denominators are wanted too
    prior: tuple[str, ...] = ()  # event codes that are read for the cases, and make no one a case
    amounts: tuple[
        tuple[str, tuple[str, ...]], ...
    ] = ()  # columns of exposures, and for what codes
    counts_optional: bool = False  # so a database that cannot count gives no denominators
    doses_only: bool = False  # of the denominators, only those of day 0 are needed

    @classmethod
    def of(cls, design: Design, first: date | None = None, last: date | None = None) -> Self:
        concurrent, prior = counted_design(design), design.other_event_codes
        codes = design.outcome_codes, design.exposure_codes
        amounts = tuple((each.amount, each.codes) for each in design.exposure if each.amount)
        optional = design.kind == "sequence-symmetry"
        counts = optional, optional and len(design.exposure) == 1
        return cls(*codes, first, last, design.attributes, concurrent, prior, amounts, *counts)

    @property
    def events(self) -> tuple[str, ...]:
        """All the event codes to read."""
        return (*self.outcome, *self.prior)

    @property
    def day_range(self) -> tuple[int, int]:
        if self.first_day is None and self.last_day is None:
            return MISSING, FOREVER
        return (
            to_day(self.first_day) if self.first_day else MISSING + 1,
            to_day(self.last_day) if self.last_day else FOREVER,
        )


def counted_design(design: Design) -> Design | None:
    """Return the concurrent design whose counts of everyone a design needs, if it needs any."""
    if design.kind != "sequence-symmetry":
        return design if design.kind == "concurrent" else None
    # All of a person's records make one course, so day 0 is that of the first exposure.
    day = {"from": 0, "to": 0}
    windows = [{"name": "first", **day}, {"name": "control", "control": True, **day}]
    tables = [
        {**each.written(), "windows": windows, "merge_gap_days": MAX_DAYS}
        for each in design.exposure
    ]
    return design.variant(kind="concurrent", exposure=tables)


def _wide(column: NDArray[Any]) -> Ints:
    return np.ascontiguousarray(column, np.int64)


@dataclass(frozen=True)
class Rows:
    """Columns of equal length."""

    person: Ints

    def __len__(self) -> int:
        return len(self.person)

    def take(self, rows: Ints | Mask) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        return self._at(rows)

    def _at(self, rows: Ints | Mask | slice) -> Self:
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        return type(self)(**{name: c[rows] for name, c in columns.items() if c is not None})

    def of_people(self, people: Ints) -> Self:
        """Return the rows of these people, renumbered by their position in `people`."""
        if len(self) and (highest := int(self.person[-1])) < 4 * len(self):
            bounds = self._first_rows
            first, stop = (bounds[np.minimum(people + n, highest + 1)] for n in (0, 1))
        else:  # few of the people have rows
            first, stop = (np.searchsorted(self.person, people, side) for side in ("left", "right"))
        count = stop - first
        renumbered = np.repeat(np.arange(len(people)), count)
        return replace(self.take(ranges(first, count)), person=renumbered)

    @cached_property
    def _first_rows(self) -> Ints:
        """Of each person, and then the end. A source's tables are asked once for each monitor."""
        first = np.zeros(int(self.person[-1]) + 2, np.int64)
        np.add.at(first[1:], self.person, 1)
        return np.cumsum(first, out=first)

    def of_range(self, first: int, stop: int) -> Self:
        """Do as `of_people` for consecutive people, without copying."""
        edges = np.array([first, stop], self.person.dtype)
        some = self._at(slice(*np.searchsorted(self.person, edges)))
        return replace(some, person=some.person - first)

    def widened(self) -> Self:
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        return type(self)(**{name: _wide(column) for name, column in columns.items()})

    def sorted_by(self, day: Ints) -> Self:
        before, after = self.person[:-1], self.person[1:]
        if ((before < after) | ((before == after) & (day[:-1] <= day[1:]))).all():
            return self
        return self.take(np.argsort(key(self.person, day)))


@dataclass(frozen=True)
class Periods(Rows):
    start: Ints
    end: Ints

    def hold(self, person: Ints, day: Ints) -> Mask:
        """Return whether each of these days is in a period. No two periods may overlap."""
        edges = key(self.person, self.start), key(self.person, self.end)
        return containing(*edges, key(person, day)) >= 0


@dataclass(frozen=True)
class ExposureRecords(Rows):
    code: Ints
    start: Ints
    end: Ints
    dose: Ints  # 0 where empty
    supply: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # days; 0 where empty

    def __post_init__(self) -> None:
        if isinstance(self.supply, np.ndarray) and len(self.supply) != len(self):
            object.__setattr__(self, "supply", np.zeros(len(self), np.int64))


@dataclass(frozen=True)
class EventRecords(Rows):
    code: Ints
    day: Ints


@dataclass(frozen=True)
class Persons:
    """The fixed attributes of people. Row i is person i."""

    known: Mask  # False for an identifier that `persons` does not hold
    birth: Ints
    death: Ints
    attributes: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # text, "" where empty
    # For an imputed birth date, the days within which it is known; else 0.
    birth_within: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        if len(self.birth_within) != len(self):
            object.__setattr__(self, "birth_within", np.zeros(len(self), np.int64))

    def __len__(self) -> int:
        return len(self.birth)

    def take(self, people: Ints | slice) -> "Persons":
        attributes = {name: values[people] for name, values in self.attributes.items()}
        fixed = self.known[people], self.birth[people], self.death[people]
        return Persons(*fixed, attributes, self.birth_within[people])


@dataclass(frozen=True)
class Records:
    """Uncleaned records, each table sorted by person and first date. Make them with `sort`."""

    persons: Persons
    periods: Periods
    exposures: ExposureRecords
    events: EventRecords
    exposure_codes: CodeBook
    event_codes: CodeBook
    # Tables without any row in the whole source: the mark of a load that is under way or failed.
    empty_tables: tuple[str, ...] = ()
    denominators: Denominators | None = None
    amounts: Mapping[str, Floats] = field(default_factory=dict)  # by entry of `exposure_codes`
    events_are_counts: bool = False  # so that those of one day are no repeats of one record
    # What the reader had to assume: sentences in parts, whose counts are of people.
    doubts: tuple[tuple[str | int, ...], ...] = ()
    # Records that begin later give no window and narrow nothing. They can still confirm an event.
    ignored_after: int = FOREVER

    def sort(self) -> "Records":
        return replace(
            self,
            periods=self.periods.sorted_by(self.periods.start),
            exposures=self.exposures.sorted_by(self.exposures.start),
            events=self.events.sorted_by(self.events.day),
        )

    def widened(self) -> "Records":
        """Return them in 64-bit integers. A source may hold narrower ones, but hands over none."""
        persons = self.persons
        days = {name: _wide(getattr(persons, name)) for name in ("birth", "death", "birth_within")}
        return replace(
            self,
            persons=replace(persons, **days),  # type: ignore[arg-type]
            periods=self.periods.widened(),
            exposures=self.exposures.widened(),
            events=self.events.widened(),
        )

    def answer(self, request: Request) -> "Records":
        """Return what the source would for a narrower request, so that reads can be shared."""
        rows: Ints | slice = slice(None)
        if request.first_day or request.last_day:
            (order, days), (first, last) = self._events_by_day, request.day_range
            rows = order[np.searchsorted(days, first) : np.searchsorted(days, last, side="right")]
        is_outcome = self.event_codes.matching(request.outcome)[self.events.code[rows]]
        people = np.sort(self.events.person[rows][is_outcome])
        people = people[starts_run(people)]
        cases = self if len(people) == len(self.persons) else self.of_people(people)
        events, exposures = cases.events, cases.exposures
        return replace(
            cases,
            exposures=exposures.take(
                self.exposure_codes.matching(request.exposure)[exposures.code]
            ),
            events=events.take(self.event_codes.matching(request.events)[events.code]),
        )

    def of_people(self, people: Ints) -> "Records":
        return replace(
            self,
            persons=self.persons.take(people),
            periods=self.periods.of_people(people),
            exposures=self.exposures.of_people(people),
            events=self.events.of_people(people),
        )

    def of_range(self, first: int, stop: int) -> "Records":
        return replace(
            self,
            persons=self.persons.take(slice(first, stop)),
            periods=self.periods.of_range(first, stop),
            exposures=self.exposures.of_range(first, stop),
            events=self.events.of_range(first, stop),
        )

    @cached_property
    def _events_by_day(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.events.day)
        return order, self.events.day[order]


@dataclass(frozen=True)
class DailyCounts:
    day: Ints  # rising
    count: Ints


@dataclass(frozen=True)
class Population:
    """Totals over everyone in the source, cases or not. No row of a non-case is behind them."""

    people: int  # with an observation period that meets the request's days
    people_with_outcome: int  # with a matching event on any date
    observed_days: float  # summed over periods cut to the request's days
    first_exposures: DailyCounts  # people by the day of their earliest matching exposure
    first_events: DailyCounts  # people by the day of their earliest matching event
