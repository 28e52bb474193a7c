"""The simulated population of Takeuchi et al. 2018: 100,000 people followed for 1,800 days."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surveillance.cases.days import FOREVER, Floats, Ints, Mask, key
from surveillance.cases.records import DailyCounts, Population, Records, Request
from surveillance.cases.runs import starts_run
from validation.published import records_of

PEOPLE, DAYS, EFFECT_DAYS = 100_000, 1800, 15


class Scenario(NamedTuple):
    ri: float = 3
    interaction: float = 1  # of the two fixed confounders, on the event rate
    exposure_trend: float = 1  # rate ratios per day
    event_trend: float = 1


class Onsets(NamedTuple):
    """Sorted by person and day."""

    person: Ints
    day: Ints

    def take(self, rows: Mask) -> "Onsets":
        return Onsets(self.person[rows], self.day[rows])

    def first_day(self) -> Ints:
        first, days = self.take(starts_run(self.person)), np.full(PEOPLE, FOREVER)
        days[first.person] = first.day
        return days


@dataclass(frozen=True)
class Cohort:
    last_day: Ints
    exposures: Onsets
    events: Onsets

    def censored(self, rng: np.random.Generator, chance: float) -> "Cohort":
        """Each event ends observation with this chance."""
        fatal = self.events.take(rng.random(len(self.events.day)) < chance)
        last_day = np.minimum(fatal.first_day(), DAYS)
        rows = (
            each.take(each.day <= last_day[each.person]) for each in (self.exposures, self.events)
        )
        return Cohort(last_day, *rows)

    def without_earlier_events(self) -> "Cohort":
        """Without the people whose first event precedes their first exposure."""
        kept = self.events.first_day() >= self.exposures.first_day()
        return replace(self, events=self.events.take(kept[self.events.person]))

    def records(self) -> Records:
        cases, case = np.unique(self.events.person, return_inverse=True)
        exposures = self.exposures.take(np.isin(self.exposures.person, cases))
        exposed = np.searchsorted(cases, exposures.person)
        return records_of(self.last_day[cases], (exposed, exposures.day), (case, self.events.day))

    def population(self, request: Request) -> Population:
        exposures, events = (
            DailyCounts(*np.unique(rows.day[starts_run(rows.person)], return_counts=True))
            for rows in (self.exposures, self.events)
        )
        return Population(PEOPLE, events.count.sum(), self.last_day.sum(), exposures, events)


def _poisson(rng: np.random.Generator, rate: Floats) -> Onsets:
    person = np.repeat(np.arange(PEOPLE), rng.poisson(rate * DAYS))
    return _sorted(person, rng.integers(1, DAYS + 1, len(person)))


def _sorted(person: Ints, day: Ints) -> Onsets:
    order = np.argsort(key(person, day), kind="stable")
    return Onsets(person[order], day[order])


def _triggered(
    rng: np.random.Generator, rate: Floats, trend: float, trigger: Onsets, ratio: float
) -> Onsets:
    """Onsets at `rate` × trend^day, times `ratio` on the 15 days from each trigger."""
    highest = rate * trend**DAYS
    background = _poisson(rng, highest)
    length = np.minimum(np.diff(key(*trigger), append=2**62), EFFECT_DAYS)
    period = np.repeat(
        np.arange(len(length)), rng.poisson(highest[trigger.person] * (ratio - 1) * length)
    )
    person = np.append(background.person, trigger.person[period])
    day = np.append(background.day, trigger.day[period] + rng.integers(length[period]))
    kept = (day <= DAYS) & (rng.random(len(day)) < np.exp(math.log(trend) * (day - DAYS)))
    return _sorted(person[kept], day[kept])


def simulate(rng: np.random.Generator, scenario: Scenario) -> Cohort:
    rare, common = rng.random(PEOPLE) < 0.05, rng.random(PEOPLE) < 0.5
    illness = _poisson(rng, np.full(PEOPLE, 0.001))
    exposure_rate = 2.5e-4 * 2.0**rare * 1.2**common
    exposures = _triggered(rng, exposure_rate, scenario.exposure_trend, illness, 5)
    event_rate = 2e-5 * 2.0**rare * 3.0**common * scenario.interaction ** (rare & common)
    events = _triggered(rng, event_rate, scenario.event_trend, exposures, scenario.ri)
    return Cohort(np.full(PEOPLE, DAYS), exposures, events)
