"""The standard SCCS and SCRI models."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from surveillance.cases.age_shortcut import ages_come_last, tabulate_by_age
from surveillance.cases.alike import pooled
from surveillance.cases.days import Floats
from surveillance.cases.event_ages import at_event_ages, at_pooled_ages
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import CaseSeries, Events
from surveillance.cases.splitting import has_fixed_cells, split
from surveillance.cases.table import CellTable, Parameter, segment_of, stacked, tabulate
from surveillance.likelihood.conditional import Likelihood, Maximum
from surveillance.likelihood.profile import estimate
from surveillance.likelihood.results import Estimate, Fit
from surveillance.likelihood.solution import LikelihoodSolution
from surveillance.models.concurrent import tabulate_concurrent
from surveillance.protocol.design import Design
from surveillance.workers import in_threads

_CASES_PER_BATCH = 17_000

Weigh = Callable[[Segments], Floats]


@dataclass(frozen=True)
class Tabulation:
    table: CellTable
    events: Events  # those that the table holds
    attrition: dict[str, int]
    factors: tuple[Factor, ...] = ()

    @property
    def cases(self) -> int:
        return int(np.count_nonzero(starts_run(self.events.person)))


def tabulate_series(
    series: CaseSeries,
    design: Design,
    ending_in: tuple[date, date] | None = None,
    weigh: Weigh | None = None,
) -> Tabulation:
    """Tabulate any design that has a true likelihood. Looks and studies both start here.

    `weigh` gives each segment the days that it counts for, in place of its length.
    """
    if design.kind == "concurrent":
        table, held, factors = tabulate_concurrent(series, design)
        return _tabulation(table, series, held, factors)
    people = len(series.persons)
    if ages_come_last(design) and len(series.events) and not weigh:
        table, factors = tabulate_by_age([b for _, b in in_batches(series)], series.events, design)
        return _tabulation(table, series, series.events, factors)
    if people <= _CASES_PER_BATCH or weigh or not has_fixed_cells(design):
        return _tabulate_at_once(series, design, ending_in, weigh)
    # In batches the arrays stay in the processor's cache, and only the table grows with the cases.
    firsts, parts = zip(*in_batches(series), strict=True)
    batches = in_threads(lambda part: _tabulate_at_once(part, design, ending_in), parts)
    held = Events(
        np.concatenate([one.events.person + at for at, one in zip(firsts, batches, strict=True)]),
        np.concatenate([one.events.day for one in batches]),
    )
    return _tabulation(stacked([one.table for one in batches]), series, held, batches[0].factors)


def in_batches(series: CaseSeries) -> Iterator[tuple[int, CaseSeries]]:
    """Yield batches of cases, each with the number of its first case."""
    people = len(series.persons)
    size = math.ceil(people / math.ceil(people / _CASES_PER_BATCH)) if people else 1
    return ((at, series.of_range(at, at + size)) for at in range(0, people, size))


def _tabulate_at_once(
    series: CaseSeries,
    design: Design,
    ending_in: tuple[date, date] | None,
    weigh: Weigh | None = None,
) -> Tabulation:
    segments = split(series, design, ending_in)
    if design.model == "semiparametric":
        if (at_each_age := at_event_ages(segments, series.persons.birth, series.events)) is None:
            return _with_pooled_ages(segments, series, weigh)
        segments = at_each_age
    return tabulate_segments(segments, series, days=weigh(segments) if weigh else None)


def _with_pooled_ages(segments: Segments, series: CaseSeries, weigh: Weigh | None) -> Tabulation:
    segments, weights, ages = at_pooled_ages(segments, series.persons.birth, series.events)
    if weigh:
        weights *= weigh(segments) / (segments.end - segments.start + 1)
    found = tabulate_segments(segments, series, days=weights)
    return replace(found, attrition={**found.attrition, "ages_pooled": ages})


def tabulate_segments(
    segments: Segments,
    series: CaseSeries,
    left_out: str = "events_outside_windows",
    days: Floats | None = None,
) -> Tabulation:
    """Tabulate segments. `left_out` is the attrition row for the events in none of them."""
    holder = segment_of(segments, series.events)
    held = series.events.take(holder >= 0)
    return _tabulation(tabulate(segments, holder, days), series, held, segments.factors, left_out)


def _tabulation(
    table: CellTable,
    series: CaseSeries,
    held: Events,
    factors: tuple[Factor, ...],
    left_out: str = "events_outside_windows",
) -> Tabulation:
    attrition = {**series.attrition, left_out: len(series.events) - len(held)}
    return Tabulation(table, held, attrition, factors)


class TableSolution(LikelihoodSolution):
    def __init__(self, tabulation: Tabulation) -> None:
        self.factors = tabulation.factors
        self.events, self.attrition = tabulation.events, tabulation.attrition
        self._fit(tabulation.table)

    def _fit(self, table: CellTable) -> None:
        self.table, self.design, self.parameters = table, table.design, table.parameters
        self.likelihood = Likelihood(table)
        self.maximum = self.likelihood.maximise()

    def estimate(self, index: int, profiled: bool) -> Estimate:
        return estimate(self.likelihood, self.maximum, index, profiled)

    def with_design(self, design: sparse.csr_array, parameters: tuple[Parameter, ...]) -> Self:
        other = copy(self)
        other._fit(replace(self.table, design=design, parameters=parameters))
        return other

    def maximum_with(self, held: dict[int, float]) -> Maximum:
        return self.likelihood.maximise(held)


class StandardModel:
    """A design's table on a series, made once for a study and its checks."""

    def __init__(
        self,
        series: CaseSeries,
        design: Design,
        ending_in: tuple[date, date] | None,
        weigh: Weigh | None,
    ) -> None:
        self.pooled = pooled(series, design, by_date=bool(weigh))
        self.tabulation = tabulate_series(self.pooled or series, design, ending_in, weigh)
        if self.pooled:
            self.tabulation = replace(self.tabulation, events=series.events)

    @classmethod
    def of(
        cls,
        series: CaseSeries,
        design: Design,
        ending_in: tuple[date, date] | None = None,
        weigh: Weigh | None = None,
    ) -> "StandardModel":
        if (name := (repr(design.written()), ending_in, weigh)) not in series.models:
            series.models[name] = cls(series, design, ending_in, weigh)
        return series.models[name]

    @cached_property
    def solution(self) -> TableSolution:
        return TableSolution(self.tabulation)


def fit_standard(series: CaseSeries, design: Design, profiled: bool = True) -> Fit:
    """Fit only the estimates, from the table that a look would use."""
    return TableSolution(tabulate_series(series, design)).fit(profiled)
