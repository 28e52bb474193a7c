"""People who stand for a campaign's population, and cases drawn from among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Floats, Ints
from surveillance.cases.denominators import Denominators
from surveillance.cases.headcount import count_people
from surveillance.cases.records import (
    CodeBook,
    EventRecords,
    ExposureRecords,
    Periods,
    Persons,
    Records,
    Request,
)
from surveillance.protocol.calendar import DAYS_PER_YEAR
from surveillance.protocol.campaign import Campaign
from surveillance.sequential.randomness import Random

CODE = "0"  # of the exposure, and of the outcome
PEOPLE = 40_000

# For people's birth days, their doses' days and a day each: the rate relative to the usual one.
RelativeRate = Callable[[Ints, Ints, Ints], Floats]


@dataclass(frozen=True)
class Panel:
    """Simulated people, all observed throughout. Row i of each array is person i."""

    birth: Ints
    doses: Ints  # people × doses; FOREVER where there is none

    @classmethod
    def of(cls, campaign: Campaign, start: int, ages: tuple[int, int], random: Random) -> Self:
        """Draw a panel whose doses follow the uptake exactly, with ages evenly spread."""
        days, shares = np.transpose([(-1, 0), *campaign.uptake])
        curve = np.interp(np.arange(days[-1] + 1), days, shares)
        first = np.searchsorted(curve, (np.arange(PEOPLE) + 0.5) / PEOPLE)[:, None]
        doses = start + first + np.cumsum([0, *campaign.dose_gaps_days])
        birth = start - random.randint(ages[0], ages[1] + 1, PEOPLE).astype(np.int64)
        return cls(birth, np.where(first < len(curve), doses, FOREVER))

    def given_by(self, day: int) -> float:
        """Return the share of all doses that are given before that day."""
        return float((self.doses < day).sum() / (self.doses < FOREVER).sum())

    def cases(
        self, mean: float, days: tuple[int, int], rate: RelativeRate, highest: float, random: Random
    ) -> tuple["Panel", Ints]:
        """Draw Poisson events, `mean` at the usual rate. Return their people and days."""
        count = random.poisson(mean * highest)
        person = random.randint(0, len(self.birth), count)
        day = random.randint(days[0], days[1] + 1, count).astype(np.int64)
        birth, doses = self.birth[person], self.doses[person]
        kept = random.random_sample(count) * highest < rate(birth, doses, day)
        return Panel(birth[kept], doses[kept]), day[kept]

    def records(self, day: Ints, outcome: Ints | None = None, codes: Sequence[str] = ()) -> Records:
        """Return records in which person i has an event on `day[i]`, of `codes[outcome[i]]`."""
        person, none = np.arange(len(self.birth)), np.full(len(self.birth), MISSING)
        holder, dose = np.nonzero(self.doses < FOREVER)
        start = self.doses[holder, dose]
        return Records(
            Persons(person >= 0, self.birth, none),
            Periods(person, self.birth, none),
            ExposureRecords(holder, holder * 0, start, start, holder * 0),
            EventRecords(person, person * 0 if outcome is None else outcome, day),
            CodeBook((CODE,)),
            CodeBook(tuple(codes) or (CODE,)),
        )

    def denominators(self, request: Request) -> Denominators | None:
        """Return denominators in proportion to the population's, as a comparison needs no more."""
        return count_people(self.records(self.birth), request) if request.concurrent else None


def usual_events(campaign: Campaign, days: float) -> float:
    return campaign.population * campaign.events_per_100k / 1e5 * days / DAYS_PER_YEAR
