"""The standard SCCS and SCRI models."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from surveillance.cases.runs import starts_run
from surveillance.cases.series import CaseSeries, Events
from surveillance.cases.splitting import split
from surveillance.cases.table import CellTable, segment_of, tabulate
from surveillance.models.likelihood import Likelihood
from surveillance.models.profile import estimate
from surveillance.models.results import Fit
from surveillance.protocol.design import Design


@dataclass(frozen=True)
class Tabulation:
    table: CellTable
    events: Events  # those that the table holds
    attrition: dict[str, int]

    @property
    def cases(self) -> int:
        return int(np.count_nonzero(starts_run(self.events.person)))


def tabulate_series(
    series: CaseSeries, design: Design, ending_in: tuple[date, date] | None = None
) -> Tabulation:
    """The table of any design that gives a true likelihood; looks and studies both start here."""
    segments = split(series, design, ending_in)
    holder = segment_of(segments, series.events)
    attrition = {**series.attrition, "events_outside_windows": int(np.count_nonzero(holder < 0))}
    return Tabulation(tabulate(segments, holder), series.events.take(holder >= 0), attrition)


def fit_standard(series: CaseSeries, design: Design, profiled: bool = True) -> Fit:
    tabulation = tabulate_series(series, design)
    likelihood = Likelihood(tabulation.table)
    maximum = likelihood.maximise()
    estimates = {
        parameter.name: estimate(likelihood, maximum, index, profiled)
        for index, parameter in enumerate(tabulation.table.parameters)
        if parameter.term == "exposure"
    }
    return Fit(tabulation.cases, len(tabulation.events), tabulation.attrition, estimates)
