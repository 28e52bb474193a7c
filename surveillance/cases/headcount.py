"""Each person's group and cell on each day, and from them a concurrent design's denominators."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from surveillance.cases.array_steps import ArraySteps
from surveillance.cases.cleaning import exposures_of
from surveillance.cases.days import MISSING, Ints, day_of, key, person_of, to_day
from surveillance.cases.denominators import Cell, Denominators, Group, limit_matched_sets
from surveillance.cases.observation import observed_periods
from surveillance.cases.records import Persons, Records, Request
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import CaseSeries, Events
from surveillance.cases.splitting import by_design
from surveillance.cases.subgroups import in_subgroup
from surveillance.cases.timeline import NO_WINDOW, window_timeline
from surveillance.protocol.design import Design
from surveillance.workers import in_threads

_PEOPLE_PER_BATCH = 50_000


@dataclass(frozen=True)
class Placement:
    """Observed days in a window. Segment i is in `groups[group[i]]` and `cells[segments.cell[i]]`.

    A group or cell may be listed more than once.
    """

    segments: Segments
    cells: list[Cell]
    groups: list[Group]
    group: Ints


def counted_days(request: Request) -> tuple[int, int]:
    """Return the first and last day that a request's denominators cover."""
    design = request.concurrent
    assert design
    first = max(request.first_day or date.min, design.study_start or date.min)
    last = min(request.last_day or date.max, design.study_end or date.max)
    return to_day(first), to_day(last)


def count_people(everyone: Records, request: Request) -> Denominators:
    design, days = request.concurrent, counted_days(request)
    assert design
    if design.match:
        known = everyone.persons.take(np.flatnonzero(everyone.persons.known))
        limit_matched_sets(len(_matched_sets(known, design)[0]), design)

    def changes(some: Records) -> _Changes:
        placed = place(_observed(some, design, days), design)
        segments = placed.segments
        spans = placed.group, segments.cell, segments.start, segments.end
        return _Changes.of(placed.groups, placed.cells, *spans)

    return _summed(changes, everyone, days, design)


def count_doses(everyone: Records, request: Request) -> Denominators:
    """Return `count_people` for the day of each dose alone, of a design's one exposure."""
    design, days = request.concurrent, counted_days(request)
    assert design
    [exposure] = design.exposure
    [window] = exposure.estimated_windows

    def changes(some: Records) -> _Changes:
        series = _observed(some, design, days)
        doses = series.exposures[exposure.name]
        doses = doses.take(series.periods.hold(doses.person, doses.start))
        group = cell = np.zeros(len(doses), np.int64)
        cells: list[Cell] = [(exposure.first_estimate(window),)]
        if exposure.by_dose:
            numbers, cell = np.unique(doses.dose, return_inverse=True)
            cells = [(exposure.estimate_name(window, dose),) for dose in numbers.tolist()]
        return _Changes.of([Group()], cells, group, cell, doses.start, doses.start)

    return _summed(changes, everyone, days, design)


class _Changes(NamedTuple):
    """As `Denominators.from_changes` takes them."""

    groups: list[Group]
    cells: list[Cell]
    table: Ints  # its rows are group, cell, day and people gained

    @classmethod
    def of(
        cls, groups: list[Group], cells: list[Cell], group: Ints, cell: Ints, start: Ints, end: Ints
    ) -> Self:
        """Return those of people who are in a group and cell from `start` to `end`."""
        pair, tables = group * len(cells) + cell, []
        for day, sign in ((start, 1), (end + 1, -1)):
            keys, people = np.unique(key(pair, day), return_counts=True)
            tables.append(
                [*np.divmod(person_of(keys), len(cells) or 1), day_of(keys), sign * people]
            )
        return cls(groups, cells, np.hstack(tables))


def _summed(
    changes: Callable[[Records], _Changes], everyone: Records, days: tuple[int, int], design: Design
) -> Denominators:
    """In batches of people the arrays stay in the processor's cache, and memory stays low."""

    def of_batch(first: int) -> _Changes:
        return changes(everyone.of_range(first, first + _PEOPLE_PER_BATCH).widened())

    groups: list[Group] = []
    cells: list[Cell] = []
    tables = []
    for batch in in_threads(of_batch, range(0, len(everyone.persons) or 1, _PEOPLE_PER_BATCH)):
        tables.append(batch.table + np.array([[len(groups)], [len(cells)], [0], [0]]))
        groups, cells = groups + batch.groups, cells + batch.cells
    group, cell, day, gained = np.hstack(tables)
    return Denominators.from_changes(days, groups, cells, (group, cell, day, gained), design)


def _observed(everyone: Records, design: Design, days: tuple[int, int]) -> CaseSeries:
    """Return all who would be cases if they had an event, cleaned as cases are."""
    persons, periods, doses = everyone.persons, everyone.periods, everyone.exposures
    is_counted = np.zeros(len(persons), bool)  # nobody else has a day in a window
    is_read = everyone.exposure_codes.matching(design.exposure_codes)[doses.code]
    is_counted[doses.person[is_read]] = True
    is_counted &= (persons.birth != MISSING) & in_subgroup(persons, design)
    periods, doses = periods.take(is_counted[periods.person]), doses.take(is_counted[doses.person])
    steps = ArraySteps(replace(everyone, periods=periods, exposures=doses))
    exposures = {exposure.name: exposures_of(exposure, steps) for exposure in design.exposure}
    periods = observed_periods(steps, design, days, list(exposures.values()))
    return CaseSeries(persons, periods, Events(*np.zeros((2, 0), np.int64)), exposures, {})


def place(series: CaseSeries, design: Design) -> Placement:
    """Assign observed days to groups and cells, by one rule for events and denominators."""
    segments = by_design(_in_windows(series, design), series, design)
    levels = segments.levels.tolist()
    cells = [
        tuple(
            factor.names[level - 1]
            for factor, level in zip(segments.factors, row, strict=True)
            if level and factor.term == "exposure"
        )
        for row in levels
    ]
    ages = len(design.age_cuts_days) + len(design.age_cuts_years) + 1
    age = segments.levels[segments.cell, -1] if ages > 1 else 0
    values, matched = _matched_sets(series.persons, design)
    used, group = np.unique(matched[segments.person] * ages + age, return_inverse=True)
    groups = [Group(number % ages, values[number // ages]) for number in used.tolist()]
    return Placement(segments, cells, groups, group)


def _in_windows(series: CaseSeries, design: Design) -> Segments:
    """As in an SCRI, an exposure without a control window brings no days in, and only adjusts."""
    segments = Segments.whole(series.periods)
    for exposure in design.exposure:
        if exposure.has_control:
            timeline = window_timeline(series.exposures[exposure.name], exposure.windows)
            segments, window = segments.cut_by_timeline(timeline)
            covered = (window != NO_WINDOW).astype(np.int64)
            segments = segments.with_factor(Factor("exposure", ("any window",)), covered)
    inside = segments.keep(segments.levels.sum(axis=1)[segments.cell] > 0)
    return replace(
        inside, cell=np.zeros_like(inside.cell), levels=np.zeros((1, 0), np.int64), factors=()
    )


def _matched_sets(persons: Persons, design: Design) -> tuple[list[tuple[str, ...]], Ints]:
    """Return the distinct values of the attributes in `match`, and each person's index in them."""
    number = np.zeros(len(persons), np.int64)
    example = number[:1]
    for name in design.match:
        values, value = np.unique(persons.attributes[name], return_inverse=True)
        _, example, number = np.unique(
            number * len(values) + value, return_index=True, return_inverse=True
        )
    columns = [persons.attributes[name][example].tolist() for name in design.match]
    return list(zip(*columns, strict=True)) if columns else [()], number
