"""People with doses, visits and diseases, drawn one by one with no code of the scan.

They have what breaks a careless scan: chronic diseases that recur, several diagnoses at a visit,
work-ups that lead to a related code days later, second doses within follow-up, and moving away.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import simple_icd_10

FIRST_DAY, CAMPAIGN, CAMPAIGN_DAYS, LAST = np.datetime64("2020-01-01"), 400, 300, 900
VISITS_A_YEAR, CODES = 3, 400
HARM, HARM_DAYS = ("I40.0", "I40.1", "I40.9"), (8, 14)


@dataclass(frozen=True)
class World:
    people: int = 2500
    second_doses: bool = True  # with moving away, they censor follow-up
    visit_surge: float = 1.0  # the rate of all visits on days 1 to 7 after the first dose
    harm_background: float = 0.0  # events of HARM expected in 56 days after first doses
    harm_risk: float = 1.0  # relative, on HARM_DAYS after the first dose


@cache
def _codes() -> np.ndarray:
    """Neighbours are close in the tree."""
    leaves = [c for c in simple_icd_10.get_all_codes(True) if "." in c and c[:2] != "I4"]
    starts = np.random.default_rng(0).choice(len(leaves) - 4, CODES // 4, replace=False)
    return np.array(leaves)[(starts[:, None] + np.arange(4)).ravel()]


def tables(world: World, seed: int) -> dict[str, pd.DataFrame]:
    random, everyone = np.random.default_rng(seed), np.arange(world.people)
    dose = CAMPAIGN + random.integers(0, CAMPAIGN_DAYS, world.people)
    again = everyone[random.random(world.people) < 0.5 * world.second_doses]
    moves = random.random(world.people) < 0.2 * world.second_doses
    end = np.where(moves, dose + random.integers(0, 120, world.people), LAST)

    rate = random.gamma(2, VISITS_A_YEAR / 2 / 365, world.people)
    usual = np.repeat(everyone, random.poisson(rate * LAST))
    surge = np.repeat(everyone, random.poisson(rate * 7 * (world.visit_surge - 1)))
    visitor = np.concatenate([usual, surge])
    visit = np.concatenate(
        [random.integers(0, LAST, len(usual)), dose[surge] + random.integers(1, 8, len(surge))]
    )
    diagnoses = 1 + random.poisson(0.6, len(visitor))
    person, day = np.repeat(visitor, diagnoses), np.repeat(visit, diagnoses)
    weights = 1 / np.arange(5, CODES + 5)
    chronic = random.choice(CODES, world.people, p=weights / weights.sum())
    code = random.choice(CODES, len(person), p=weights / weights.sum())
    code = np.where(random.random(len(person)) < 0.3, chronic[person], code)
    worked_up = np.flatnonzero(random.random(len(person)) < 0.15)
    later = day[worked_up] + random.integers(1, 10, len(worked_up))

    daily = world.harm_background / world.people / 56
    ill = np.repeat(everyone, random.poisson(daily * LAST, world.people))
    window = np.arange(HARM_DAYS[0], HARM_DAYS[1] + 1)
    harmed = np.repeat(
        everyone, random.poisson(daily * len(window) * (world.harm_risk - 1), world.people)
    )
    person = np.concatenate([person, person[worked_up], ill, harmed])
    onsets = random.integers(0, LAST, len(ill)), dose[harmed] + random.choice(window, len(harmed))
    day = np.concatenate([day, later, *onsets])
    names = np.concatenate(
        [_codes()[code], _codes()[code[worked_up] ^ 1], random.choice(HARM, len(ill) + len(harmed))]
    )
    seen = day <= end[person]
    second = dose[again] + random.integers(21, 70, len(again))
    given = second <= end[again]
    columns = {
        "persons": {"person_id": everyone, "birth_date": np.datetime64("1980-01-01", "s")},
        "observation_periods": {
            "person_id": everyone,
            "start_date": FIRST_DAY + 0 * end,
            "end_date": FIRST_DAY + end,
        },
        "exposures": {
            "person_id": np.concatenate([everyone, again[given]]),
            "code": "V",
            "start_date": FIRST_DAY + np.concatenate([dose, second[given]]),
        },
        "events": {
            "person_id": person[seen],
            "code": names[seen],
            "event_date": FIRST_DAY + day[seen],
        },
    }
    return {name: pd.DataFrame(table) for name, table in columns.items()}
