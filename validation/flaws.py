"""Populations drawn person by person, each with at most one broken assumption.

Nothing here is shared with the product's own simulation or checks.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

FIRST_DAY, LAST_DAY, DAYS = date(2021, 1, 1), date(2022, 12, 31), 730
_NEVER = 10**6


@dataclass(frozen=True)
class World:
    """People are observed for two years, and 80% are exposed once, on any day."""

    people: int = 10_000
    events_each: float = 0.2  # mean over two years, before any effect
    effect: float = 2.0  # the true relative incidence on days 0 to 27
    winter_to_summer: float = 1.0
    growth: float = 1.0  # of the rate, from the first day to the last
    infants: bool = False  # aged 0 to 4; the rate halves with each year of age
    unrelated_deaths: float = 0.0  # share of people
    # Each of these is the share of events with that consequence.
    exposed_same_day: float = 0.0
    postpones_exposure: float = 0.0  # one due within 30 days moves 30 days on
    prompts_exposure: float = 0.0  # within 30 days
    fatal: float = 0.0  # after a mean of 10 days
    recorded_again: float = 0.0  # within 21 days


def design(first: int = 0, last: int = 27, **keys: Any) -> dict[str, Any]:
    windows = [{"name": "risk", "from": first, "to": last}, *keys.pop("windows", ())]
    exposure = {"name": "drug", "codes": ["D"], "windows": windows}
    return {"outcome": ["E"], "exposure": [exposure], **keys}


def draw(world: World, random: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The four source tables. A flaw that moves exposure is drawn with no true effect."""
    count = world.people
    birth = -random.integers(0, 730, count) - (0 if world.infants else 20_000)
    exposure = np.where(random.random(count) < 0.8, random.integers(0, DAYS, count), _NEVER)
    moves_exposure = world.exposed_same_day or world.postpones_exposure or world.prompts_exposure
    person, day = _events(world, 1.0 if moves_exposure else world.effect, birth, exposure, random)

    def some(share: float) -> tuple[np.ndarray, np.ndarray]:
        chosen = random.random(len(day)) < share
        return person[chosen], day[chosen]

    who, when = some(world.exposed_same_day)
    exposure[who] = when
    who, when = some(world.prompts_exposure)
    exposure[who] = when + random.integers(1, 31, len(who))
    who, when = some(world.postpones_exposure)
    exposure[who[(exposure[who] > when) & (exposure[who] <= when + 30)]] += 30

    dies = random.random(count) < world.unrelated_deaths
    death = np.where(dies, random.integers(0, DAYS, count), _NEVER)
    who, when = some(world.fatal)
    np.minimum.at(death, who, when + random.geometric(1 / 11, len(who)) - 1)
    who, when = some(world.recorded_again)
    person, day = np.append(person, who), np.append(day, when + random.integers(1, 22, len(who)))

    end, everyone = np.minimum(death, DAYS - 1), np.arange(count)
    exposed, seen = everyone[exposure <= end], day <= end[person]
    return {
        "persons": _table(everyone, birth_date=birth, death_date=death),
        "observation_periods": _table(everyone, start_date=np.zeros(count, int), end_date=end),
        "exposures": _table(exposed, start_date=exposure[exposed]).assign(code="D"),
        "events": _table(person[seen], event_date=day[seen]).assign(code="E"),
    }


def _events(
    world: World,
    effect: float,
    birth: np.ndarray,
    exposure: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A Poisson process for each person, with a gamma frailty, by thinning."""
    ceiling = max(effect, 1) * np.sqrt(world.winter_to_summer * world.growth)
    ceiling *= 4 if world.infants else 1
    frailty = random.gamma(2, 0.5, world.people)
    person = np.repeat(
        np.arange(world.people), random.poisson(world.events_each * ceiling * frailty)
    )
    day = random.integers(0, DAYS, len(person))
    rate = world.winter_to_summer ** (np.cos(2 * np.pi * day / 365.25) / 2)
    rate *= world.growth ** (day / DAYS - 0.5)
    rate *= np.where((day >= exposure[person]) & (day < exposure[person] + 28), effect, 1)
    if world.infants:
        rate *= 4 * 0.5 ** ((day - birth[person]) / 365.25)
    kept = random.random(len(day)) * ceiling < rate
    return person[kept], day[kept]


def _table(person: np.ndarray, **days: np.ndarray) -> pd.DataFrame:
    dates = {
        name: np.where(day < DAYS, np.datetime64(FIRST_DAY) + day, np.datetime64("NaT", "D"))
        for name, day in days.items()
    }
    return pd.DataFrame({"person_id": person, **dates})
