"""The standard SCCS and SCRI models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy import sparse

from surveillance.cases.event_ages import at_event_ages
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import CaseSeries, Events
from surveillance.cases.splitting import split
from surveillance.cases.table import CellTable, segment_of, tabulate
from surveillance.models.likelihood import Likelihood
from surveillance.models.profile import estimate
from surveillance.models.results import Estimate, Fit
from surveillance.models.solution import LikelihoodSolution
from surveillance.protocol.design import Design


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
    series: CaseSeries, design: Design, ending_in: tuple[date, date] | None = None
) -> Tabulation:
    """The table of any design that gives a true likelihood; looks and studies both start here."""
    segments = split(series, design, ending_in)
    if design.model == "semiparametric":
        segments = at_event_ages(segments, series.persons.birth, series.events)
    return tabulate_segments(segments, series)


def tabulate_segments(
    segments: Segments, series: CaseSeries, left_out: str = "events_outside_windows"
) -> Tabulation:
    """`left_out` is the row of the attrition table for events in no segment."""
    holder = segment_of(segments, series.events)
    attrition = {**series.attrition, left_out: int(np.count_nonzero(holder < 0))}
    events = series.events.take(holder >= 0)
    return Tabulation(tabulate(segments, holder), events, attrition, segments.factors)


class TableSolution(LikelihoodSolution):
    def __init__(self, tabulation: Tabulation) -> None:
        self._likelihood = Likelihood(tabulation.table)
        self.maximum = self._likelihood.maximise()
        self.parameters, self.factors = tabulation.table.parameters, tabulation.factors
        self.events, self.attrition = tabulation.events, tabulation.attrition

    def estimate(self, index: int, profiled: bool) -> Estimate:
        return estimate(self._likelihood, self.maximum, index, profiled)

    def supremum_within(self, constraint: sparse.csr_array, kept: Sequence[int]) -> float:
        table, parameters = self._likelihood.table, tuple(self.parameters[i] for i in kept)
        table = replace(table, design=table.design @ constraint, parameters=parameters)
        return Likelihood(table).maximise().value


def fit_standard(series: CaseSeries, design: Design, profiled: bool = True) -> Fit:
    """Estimates alone, from the table that a look would use."""
    return TableSolution(tabulate_series(series, design)).fit(profiled)
