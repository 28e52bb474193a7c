"""Move monitors into the source's past, and read what their rehearsal needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from surveillance.cases.days import to_date, to_day
from surveillance.diagnostics.rehearsal import Rehearsed, Task, rehearse
from surveillance.errors import InputError
from surveillance.protocol.calendar import Interval
from surveillance.protocol.campaign import Campaign
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.sequential.randomness import stream
from surveillance.series.monitor.past import SourcePast
from surveillance.simulation.boundaries import boundaries_for
from surveillance.simulation.campaign.panel import Panel
from surveillance.simulation.campaign.sham import SHAM, Stage
from surveillance.simulation.plan.simulate import PlanOptions
from surveillance.sources.feed import FeedCounts, FeedRequest
from surveillance.sources.interface import Source
from surveillance.workers import Workers

_YEAR = 364  # keeps both the season and the weekday
_USUAL_DAYS, _FEWEST_DAYS, _FEWEST_BASELINE_DAYS = 140, 56, 28
_USUAL_COVERAGE, _MOST_COVERAGE, _DOSE_GAP_DAYS = 0.7, 0.85, 21
_RUNS, _PROGRAMME_RUNS = 10, 5
_MONITORS_AT_ONCE = 64  # whose cases are held in memory


@dataclass
class Rehearsal:
    """Rehearses monitors on past data. With `product` codes, its real doses replace sham ones."""

    source: Source
    today: date
    options: PlanOptions
    product: tuple[str, ...] = ()

    def run(self, monitors: Sequence[Monitor], workers: Workers) -> list[Rehearsed]:
        if any(ri <= 1 for ri in self.options.ri):
            raise InputError("--ri: a planted harm is above 1; no effect is rehearsed anyway")
        # Without records, or without the product, no monitor can be rehearsed.
        self._past.loaded_days(self.today, self.today)
        if self.product and self._doses.newest(to_day(self.today)) is None:
            raise InputError(f"--like: no exposure has the code {' or '.join(self.product)}")
        runs = self.options.runs or (_RUNS if len(monitors) == 1 else _PROGRAMME_RUNS)
        results: dict[str, Rehearsed] = {}
        for first in range(0, len(monitors), _MONITORS_AT_ONCE):
            tasks = []
            for place, monitor in enumerate(monitors[first : first + _MONITORS_AT_ONCE], first):
                try:
                    tasks.append(self._task(monitor, runs, (self.options.seed, place)))
                except InputError as problem:
                    results[monitor.name] = Rehearsed(monitor.name, not_rehearsed=str(problem))
            results |= {one.monitor: one for one in workers.map(rehearse, tasks, "Rehearsing")}
        return [results[monitor.name] for monitor in monitors]

    @cached_property
    def _past(self) -> SourcePast:
        return SourcePast(self.source)

    @cached_property
    def _doses(self) -> FeedCounts:
        return self.source.feed(FeedRequest("exposures", self.product))

    def _task(self, monitor: Monitor, runs: int, seed: tuple[int, ...]) -> Task:
        exposure, _ = monitor.design.find_window(monitor.window)
        if monitor.design.kind == "concurrent":
            raise InputError("a concurrent design needs doses for everyone, not just for cases")
        if not all(window.is_fixed for window in exposure.windows):
            raise InputError('a sham dose has no length, and a window uses "end" or "forever"')
        first, last = self._days(monitor)
        moved, panel = self._moved(monitor, first, last), None
        intervals = _intervals(moved, last)
        request = request_for(moved, intervals)
        request = replace(request, exposure=(*request.exposure, *self.product))
        records = self._past.read(request)
        if not records.event_codes.matching(moved.design.outcome)[records.events.code].any():
            raise InputError(f"it has no event from {moved.first_day} to {last}; check its codes")
        if not self.product:
            campaign = monitor.campaign or self._usual_campaign(monitor, first, last)
            panel = Panel.of(campaign, to_day(first), (0, 0), stream(*seed))
        boundaries = boundaries_for(moved, [moved], self.source.read, past=self._past.rate)
        stage = Stage(moved, records, panel, self.product)
        return Task(stage, boundaries, intervals, tuple(sorted(self.options.ri)), runs, seed)

    def _days(self, monitor: Monitor) -> tuple[date, date]:
        """Return the same weeks of an earlier year, or else the latest that the source has."""
        before = min(self.today, monitor.start - timedelta(1))
        if not (loaded := self._past.loaded_days(before - timedelta(10 * _YEAR), before)):
            raise InputError(f"the source has no events before {monitor.start}")
        earliest, latest = loaded[0] + timedelta(_FEWEST_BASELINE_DAYS), loaded[1]
        reach = max(window.last.offset for window in monitor.design.windows if window.is_fixed)
        days = max(_USUAL_DAYS, math.ceil(monitor.interval.mean_days) + 1)
        if campaign := monitor.campaign:
            days = max(days, campaign.uptake[-1][0] + sum(campaign.dose_gaps_days) + reach)
        if self.product:
            first = self._first_dose(latest)
        else:
            years = math.ceil(((monitor.start - latest).days + days) / _YEAR)
            first = monitor.start - timedelta(years * _YEAR)
            if first < earliest:
                first = max(earliest, latest - timedelta(days))
        last = min(latest, first + timedelta(days))
        if (last - first).days < _FEWEST_DAYS:
            raise InputError(
                f"the source's past, from {loaded[0]} to {latest}, leaves fewer than "
                f"{_FEWEST_DAYS} days to rehearse on"
            )
        return first, last

    def _first_dose(self, latest: date) -> date:
        """Return the day by which 1% of the product's last year of doses had been given."""
        if (newest := self._doses.newest(to_day(latest))) is None:
            raise InputError(f"the product has no dose before {latest}")
        so_far = np.cumsum(self._doses.daily(newest - _YEAR + 1, newest))
        return to_date(newest - _YEAR + 1 + np.searchsorted(so_far, 0.01 * so_far[-1]))

    def _moved(self, monitor: Monitor, first: date, last: date) -> Monitor:
        tested, _ = monitor.design.find_window(monitor.window)
        sham = tested.model_copy(update={"codes": (SHAM,), "series": None})
        exposures = tuple(sham if one == tested else one for one in monitor.design.exposure)
        keys = {"exposure": exposures, "study_start": None, "study_end": None}
        design, planned = monitor.design.model_copy(update=keys), monitor.planned_doses
        if self.product and planned:
            planned = max(1, int(self._doses.daily(to_day(first), to_day(last)).sum()))
        # The past's records have all arrived.
        moved = {"start": first, "design": design, "delay": None, "planned_doses": planned}
        return monitor.model_copy(update=moved)

    def _usual_campaign(self, monitor: Monitor, first: date, last: date) -> Campaign:
        """Return a campaign that spreads the planned doses, and ends in time for their windows."""
        days = (last - first).days
        people = max(1.0, self._past.person_days(first, last) / (days + 1))
        each = monitor.planned_doses / people if monitor.planned_doses else _USUAL_COVERAGE
        exposure, window = monitor.design.find_window(monitor.window)
        named = int(monitor.window.rpartition(".dose")[2]) if exposure.by_dose else 1
        doses = min(10, max(math.ceil(each / _MOST_COVERAGE), named, *window.doses))
        return Campaign(
            population=round(people),
            events_per_100k=1,  # the events are real ones
            uptake=((round(0.7 * days), min(1.0, each / doses)),),
            dose_gaps_days=(_DOSE_GAP_DAYS,) * (doses - 1),
        )


def _intervals(monitor: Monitor, last: date) -> list[Interval]:
    intervals: list[Interval] = []
    while (interval := monitor.calendar.interval(len(intervals) + 1)).end <= last:
        intervals.append(interval)
    if not intervals:
        raise InputError(f"the source's past is shorter than one interval of {monitor.interval}")
    return intervals
