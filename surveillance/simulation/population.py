"""A synthetic population whose true effects are known.

A person's events are a Poisson process with rate frailty × age effect × season effect × relative
incidence. Exposure depends on age or season too, so an unadjusted analysis is confounded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from surveillance.cases.days import FOREVER, Floats, Ints, key, to_day
from surveillance.cases.runs import containing
from surveillance.protocol.calendar import DAYS_PER_YEAR
from surveillance.sequential.randomness import Random, stream

_DATE_COLUMNS = ["birth_date", "death_date", "start_date", "end_date", "event_date"]
_YEARS_TO_MOVING_AWAY = 25
_FRAILTY_SHAPE = 2.0


@dataclass(frozen=True)
class Cohort:
    """People who pass through a range of ages, in years, at a steady rate."""

    people: int
    ages: tuple[float, float]
    deaths_per_year: float = 0.0


@dataclass(frozen=True)
class Product:
    """A product given to a share `coverage` of people of `ages`: once, or in yearly campaigns."""

    code: str
    coverage: float
    ages: tuple[float, float]  # in years; given once, it is most often early in this range
    campaign: tuple[int, int] | None = None  # first and last day of the year
    course_days: int | None = None
    year: int | None = None  # the only one with a campaign


@dataclass(frozen=True)
class Effect:
    """A product's effect on an outcome. Where two harms overlap, their excess rates add."""

    product: str
    days: tuple[int, int]
    relative_incidence: float
    since: date | None = None  # only exposures from this day on have the effect


@dataclass(frozen=True)
class Outcome:
    code: str
    rate_by_age: Sequence[tuple[float, float]]  # (years, per 1,000 person-years), joined by lines
    winter_to_summer: float = 1.0
    effects: Sequence[Effect] = ()

    def daily_rate(self, day: Ints, birth: Ints) -> Floats:
        ages, rates = np.transpose(self.rate_by_age)
        midwinter = np.cos(2 * np.pi * (day - 15) / DAYS_PER_YEAR)
        by_age = np.interp((day - birth) / DAYS_PER_YEAR, ages, rates)
        return by_age * self.winter_to_summer ** (midwinter / 2) / 1000 / DAYS_PER_YEAR

    @property
    def highest_daily_rate(self) -> float:
        season = math.exp(abs(math.log(self.winter_to_summer)) / 2)
        return max(rate for _, rate in self.rate_by_age) * season / 1000 / DAYS_PER_YEAR


@dataclass(frozen=True)
class Scenario:
    first_day: date
    last_day: date
    cohorts: Sequence[Cohort]
    products: Sequence[Product]
    outcomes: Sequence[Outcome]


@dataclass(frozen=True)
class SourceTables:
    """The four source tables. Dates are day numbers, and FOREVER where empty."""

    persons: pd.DataFrame
    observation_periods: pd.DataFrame
    exposures: pd.DataFrame
    events: pd.DataFrame

    def shifted(self, days: int) -> Self:
        def moved(frame: pd.DataFrame) -> pd.DataFrame:
            dated = frame[frame.columns.intersection(_DATE_COLUMNS)]
            return frame.assign(**dated.where(dated == FOREVER, dated + days))

        return replace(self, **{name: moved(frame) for name, frame in vars(self).items()})

    def as_of(self, today: date) -> dict[str, pd.DataFrame]:
        """Return the tables by name, with real dates, as a source would hold them on that day."""
        last = to_day(today)
        enrolled = self.observation_periods["start_date"] <= last
        known = {
            "persons": self.persons[enrolled],
            "observation_periods": self.observation_periods[enrolled],
            "exposures": self.exposures[self.exposures["start_date"] <= last],
            "events": self.events[self.events["event_date"] <= last],
        }
        tables = {}
        for name, frame in known.items():
            # A prescription states its end in advance; a death or a move is not known before.
            horizon = FOREVER - 1 if name == "exposures" else last
            dates = {
                column: _dates(frame[column].to_numpy(), horizon)
                for column in frame.columns.intersection(_DATE_COLUMNS)
            }
            tables[name] = frame.assign(**dates).reset_index(drop=True)
        return tables


def _dates(days: Ints, horizon: int) -> np.ndarray:
    dates = days.astype("datetime64[D]").astype("datetime64[s]")
    dates[days > horizon] = np.datetime64("NaT")
    return dates


def generate(scenario: Scenario, seed: int) -> SourceTables:
    """Draw a population. Each product and outcome has its own random stream."""
    people = _People(scenario, _stream(seed, "people"))
    doses = {p.code: people.doses(p, _stream(seed, f"product {p.code}")) for p in scenario.products}
    exposures = []
    for product in scenario.products:
        person, start = doses[product.code]
        end = start + product.course_days - 1 if product.course_days else FOREVER
        columns = {"person_id": person + 1, "code": product.code, "start_date": start}
        exposures.append(pd.DataFrame({**columns, "end_date": end}))
    events = []
    for outcome in scenario.outcomes:
        person, day = people.events(outcome, doses, _stream(seed, f"outcome {outcome.code}"))
        events.append(
            pd.DataFrame({"person_id": person + 1, "code": outcome.code, "event_date": day})
        )
    ids = {"person_id": np.arange(1, len(people.birth) + 1)}
    return SourceTables(
        pd.DataFrame(
            {**ids, "birth_date": people.birth, "sex": people.sex, "death_date": people.death}
        ),
        pd.DataFrame({**ids, "start_date": people.start, "end_date": people.leaves}),
        pd.concat(exposures).sort_values(["start_date", "person_id"], ignore_index=True),
        pd.concat(events).sort_values(["event_date", "person_id"], ignore_index=True),
    )


def _stream(seed: int, name: str) -> Random:
    return stream(seed, *name.encode())


def _days(years: float | Floats) -> Ints:
    return np.round(np.asarray(years) * DAYS_PER_YEAR).astype(np.int64)


class _People:
    def __init__(self, scenario: Scenario, random: Random) -> None:
        self.first_day, self.last_day = to_day(scenario.first_day), to_day(scenario.last_day)
        sizes = [cohort.people for cohort in scenario.cohorts]
        youngest, oldest = _days(np.repeat([c.ages for c in scenario.cohorts], sizes, axis=0)).T
        mortality = np.repeat([cohort.deaths_per_year for cohort in scenario.cohorts], sizes)
        count = sum(sizes)
        self.birth = _uniform_days(self.first_day - oldest, self.last_day - youngest, random)
        self.start = np.maximum(self.birth + youngest, self.first_day)
        moves = self.start + _days(random.exponential(_YEARS_TO_MOVING_AWAY, count))
        dies = self.start + _days(random.exponential(1, count) / np.maximum(mortality, 1e-9))
        self.leaves = np.minimum.reduce([self.birth + oldest, moves, dies])
        self.death = np.where(dies == self.leaves, dies, FOREVER)
        self.end = np.minimum(self.leaves, self.last_day)
        self.sex = np.where(random.random_sample(count) < 0.5, "F", "M")

    def doses(self, product: Product, random: Random) -> tuple[Ints, Ints]:
        """Draw the person and day of each exposure."""
        youngest, oldest = _days(np.array(product.ages))
        person = np.arange(len(self.birth))
        if product.campaign:
            years = np.arange(self.first_day // DAYS_PER_YEAR - 1, self.last_day / DAYS_PER_YEAR)
            years = np.array([product.year - 1970.0]) if product.year else years
            new_year = np.tile(_days(years), len(person)) - 1
            person = np.repeat(person, len(years))
            opens, closes = product.campaign
            day = _uniform_days(new_year + opens, new_year + closes, random)
        else:
            delay = random.beta(1.5, 3, len(person)) * (oldest - youngest)
            day = self.birth + youngest + delay.astype(np.int64)
        age = day - self.birth[person]
        given = random.random_sample(len(day)) < product.coverage
        given &= (youngest <= age) & (age <= oldest)
        given &= (self.start[person] <= day) & (day <= self.end[person])
        return person[given], day[given]

    def events(
        self, outcome: Outcome, doses: dict[str, tuple[Ints, Ints]], random: Random
    ) -> tuple[Ints, Ints]:
        """Draw the person and day of each event, by thinning (Lewis and Shedler 1979)."""
        frailty = random.gamma(_FRAILTY_SHAPE, 1 / _FRAILTY_SHAPE, len(self.birth))

        def arising(person: Ints, first: Ints, last: Ints, scale: float) -> Ints:
            first, last = np.maximum(first, self.start[person]), np.minimum(last, self.end[person])
            top = outcome.highest_daily_rate
            counts = random.poisson(scale * top * frailty[person] * np.maximum(last - first + 1, 0))
            person, first, last = (np.repeat(values, counts) for values in (person, first, last))
            day = _uniform_days(first, last, random)
            kept = random.random_sample(len(day)) * top < outcome.daily_rate(
                day, self.birth[person]
            )
            return np.stack([person[kept], day[kept]])

        found = arising(np.arange(len(self.birth)), self.start, self.end, 1.0)
        for effect in outcome.effects:
            person, day = doses[effect.product]
            if effect.since:
                person, day = (values[day >= to_day(effect.since)] for values in (person, day))
            first, last = day + effect.days[0], day + effect.days[1]
            if effect.relative_incidence >= 1:
                excess = arising(person, first, last, effect.relative_incidence - 1)
                found = np.hstack([found, excess])
            else:
                inside = containing(key(person, first), key(person, last), key(*found)) >= 0
                spared = random.random_sample(len(inside)) >= effect.relative_incidence
                found = found[:, ~(inside & spared)]
        return found[0], found[1]


def _uniform_days(first: Ints, last: Ints, random: Random) -> Ints:
    return first + (random.random_sample(len(first)) * (last - first + 1)).astype(np.int64)
