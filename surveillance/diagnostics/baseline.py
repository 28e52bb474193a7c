"""A fitted standard model, which checks can question."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from surveillance.cases.days import Floats, Ints, day_of, key, person_of
from surveillance.cases.runs import ranges
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import CaseSeries, Events, Exposures
from surveillance.cases.splitting import has_fixed_cells, split
from surveillance.cases.table import CellTable, Parameter, segment_of
from surveillance.cases.timeline import Timeline
from surveillance.likelihood.conditional import Likelihood, Maximum
from surveillance.likelihood.profile import estimate
from surveillance.likelihood.results import Estimate
from surveillance.models.standard import StandardModel, Weigh, in_batches, tabulate_series
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Edge, Exposure, Window

# With this many events on each side, the Wald interval is the profile interval without its fits.
_EVENTS_FOR_WALD = 200
# No user's exposure has a dot in its name.
_PROBE = Exposure.model_construct(
    name=".probe",
    codes=(),
    windows=(Window.model_construct(name="days", first=Edge("start"), last=Edge("end")),),
)


@dataclass(frozen=True)
class FittedDays:
    """Some cases' segments, with the events that a model expects on them."""

    segments: Segments
    events: Events
    relative: Floats  # the rate of each cell
    weigh: Weigh | None = None

    @cached_property
    def holder(self) -> Ints:
        """The segment of each event, or -1."""
        return segment_of(self.segments, self.events)

    @cached_property
    def stratum(self) -> Ints:
        return self.segments.stratum_or_person

    @cached_property
    def lengths(self) -> Floats:
        return (self.segments.end - self.segments.start + 1).astype(float)

    @cached_property
    def stratum_events(self) -> Ints:
        return np.bincount(
            self.stratum[self.holder[self.holder >= 0]], minlength=self.stratum.max(initial=-1) + 1
        )

    @cached_property
    def rates(self) -> Floats:
        """Expected events a day in each segment: N_i exp(η) / Σ e exp(η) over its stratum."""
        relative = self.segments.weighted(self.relative[self.segments.cell])
        if self.weigh:
            relative = relative * self.weigh(self.segments) / self.lengths
        totals = np.bincount(self.stratum, relative * self.lengths)
        return relative / totals[self.stratum] * self.stratum_events[self.stratum]

    def expected_around(self, person: Ints, day: Ints, reach: int) -> Floats:
        """Sum the expected events on each day from `reach` before these days to `reach` after."""
        segments, origin, length = self.segments, key(person, day) - reach, 2 * reach + 1
        starts, ends = key(segments.person, segments.start), key(segments.person, segments.end)
        first = np.searchsorted(ends, origin)
        count = np.searchsorted(starts, origin + length) - first
        near, origin = ranges(first, count), np.repeat(origin, count)
        opened, closed = (
            np.bincount((edge - origin).clip(0, length), self.rates[near], length + 1)
            for edge in (starts[near], ends[near] + 1)
        )
        return np.cumsum(opened - closed)[:length].clip(0)


@dataclass(frozen=True)
class Baseline:
    series: CaseSeries
    design: Design
    ending_in: tuple[date, date] | None = None  # as for `split`
    weigh: Weigh | None = None  # for records that are still on their way

    @cached_property
    def _model(self) -> StandardModel:
        return StandardModel.of(self.series, self.design, self.ending_in, self.weigh)

    @property
    def alike(self) -> CaseSeries:
        """The series for sums over events, in which cases with one history may be one."""
        return self._model.pooled or self.series

    @property
    def table(self) -> CellTable:
        return self._model.tabulation.table

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self._model.tabulation.factors

    @property
    def likelihood(self) -> Likelihood:
        return self._model.solution.likelihood

    @property
    def maximum(self) -> Maximum:
        return self._model.solution.maximum

    def cell_rates(self, theta: Floats | None = None) -> Floats:
        eta = self.table.design @ (self.maximum.theta if theta is None else theta)
        return np.exp(np.maximum(eta - eta.max(), -600))

    def days(
        self, theta: Floats | None = None, people: Ints | None = None
    ) -> Iterator[tuple[CaseSeries, FittedDays]]:
        """Yield the fitted days in batches of cases. Others than `people` may be left out."""
        relative, series = self.cell_rates(theta), self.series
        if not has_fixed_cells(self.design):
            yield series, FittedDays(self._segments, series.events, relative, self.weigh)
            return
        for _, batch in in_batches(series if people is None else series.of_people(people)):
            segments = split(batch, self.design, self.ending_in)
            yield batch, FittedDays(segments, batch.events, relative, self.weigh)

    @cached_property
    def _segments(self) -> Segments:
        return split(self.series, self.design, self.ending_in)

    def probe(self, days: Callable[[CaseSeries], Timeline]) -> Estimate:
        """Estimate the relative incidence on a timeline's days, as one more term of the model."""
        series, design = self.alike, self.design
        timeline = days(series)
        step = np.flatnonzero(timeline.values[:-1] >= 0)
        first, last = timeline.keys[step], timeline.keys[step + 1] - 1
        rows = Exposures(person_of(first), day_of(first), day_of(last), np.ones_like(step))
        table = tabulate_series(
            replace(series, exposures={**series.exposures, _PROBE.name: rows}),
            design.model_copy(update={"exposure": (*design.exposure, _PROBE)}),
            weigh=self.weigh,
        ).table
        index = table.parameters.index(Parameter("exposure", ".probe.days"))
        # A parameter that ran off to infinity would have a long way back.
        start = np.insert(np.where(self.maximum.is_finite, self.maximum.theta, 0), index, 0)
        likelihood = Likelihood(table)
        return quick_estimate(likelihood, likelihood.maximise(start=start), index)


def quick_estimate(likelihood: Likelihood, maximum: Maximum, index: int) -> Estimate:
    inside = likelihood.table.parameter_events[index]
    profiled = min(inside, likelihood.table.event_count - inside) < _EVENTS_FOR_WALD
    return estimate(likelihood, maximum, index, profiled)
