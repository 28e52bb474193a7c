"""A fitted standard model, kept with its segments so that checks can question it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.cases.days import Floats, Ints, key
from surveillance.cases.runs import containing
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import Events
from surveillance.cases.table import CellTable, segment_of, tabulate
from surveillance.cases.timeline import Timeline
from surveillance.likelihood.conditional import Likelihood, Maximum
from surveillance.likelihood.profile import estimate
from surveillance.likelihood.results import Estimate

# With this many events on each side, the Wald interval is the profile interval without its fits.
_EVENTS_FOR_WALD = 200


class Fitted:
    def __init__(self, table: CellTable) -> None:
        self.table, self.likelihood = table, Likelihood(table)
        self.maximum = self.likelihood.maximise()


@dataclass(frozen=True)
class Baseline:
    segments: Segments
    events: Events

    @cached_property
    def holder(self) -> Ints:
        """The segment of each event, or -1."""
        return segment_of(self.segments, self.events)

    @cached_property
    def table(self) -> CellTable:
        return tabulate(self.segments, self.holder)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.table)

    @cached_property
    def maximum(self) -> Maximum:
        return self.likelihood.maximise()

    @cached_property
    def stratum(self) -> Ints:
        return self.segments.person if self.segments.stratum is None else self.segments.stratum

    @cached_property
    def lengths(self) -> Floats:
        return (self.segments.end - self.segments.start + 1).astype(float)

    @cached_property
    def stratum_events(self) -> Ints:
        return np.bincount(
            self.stratum[self.holder[self.holder >= 0]], minlength=self.stratum.max(initial=-1) + 1
        )

    @cached_property
    def fitted_rates(self) -> Floats:
        return self.daily_rates(self.maximum.theta)

    def daily_rates(self, theta: Floats) -> Floats:
        """Expected events a day in each segment: N_i exp(η) / Σ e exp(η) over its stratum."""
        eta = self.table.design @ theta
        relative = np.exp(np.maximum(eta - eta.max(), -600))[self.segments.cell]
        totals = np.bincount(self.stratum, relative * self.lengths)
        return relative / totals[self.stratum] * self.stratum_events[self.stratum]

    @cached_property
    def _bounds(self) -> tuple[Ints, Ints]:
        segments = self.segments
        return key(segments.person, segments.start), key(segments.person, segments.end)

    def segment_on(self, person: Ints, day: Ints) -> Ints:
        """-1 for a day that is not observed."""
        return containing(*self._bounds, key(person, day))

    def probe(self, timeline: Timeline) -> Estimate:
        """The relative incidence on the timeline's days, as one more term of the model."""
        segments, value = self.segments.cut_by_timeline(timeline)
        segments = segments.with_factor(Factor("exposure", ("probe",)), (value >= 0).astype(int))
        likelihood = Likelihood(tabulate(segments, segment_of(segments, self.events)))
        # A parameter that ran off to infinity would have a long way back.
        start = np.append(np.where(self.maximum.is_finite, self.maximum.theta, 0), 0)
        return quick_estimate(likelihood, likelihood.maximise(start=start), len(start) - 1)


def quick_estimate(likelihood: Likelihood, maximum: Maximum, index: int) -> Estimate:
    inside = likelihood.table.parameter_events[index]
    profiled = min(inside, likelihood.table.event_count - inside) < _EVENTS_FOR_WALD
    return estimate(likelihood, maximum, index, profiled)
