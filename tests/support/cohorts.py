"""Small case series for the estimators' tests."""

import numpy as np
import pandas as pd

from surveillance.studies.fitting import fit_study
from validation.published import TODAY, first_days, records_of


def fitted(records, design, **options):
    return fit_study(records, design, TODAY, None, **options)


def rows(pairs):
    """(person, day) pairs as the two arrays that `records_of` takes."""
    return tuple(np.array(pairs, dtype=np.int64).reshape(-1, 2).T)


def vaccinated(seed, cases, days=200, ri=3.0, births=1, by_day=1.0, exposure_day=None):
    """One exposure each, with `ri` on its days 0 to 14 and a baseline of `by_day`."""
    rng, people = np.random.default_rng(seed), np.arange(cases)
    start = rng.integers(1, days, cases) if exposure_day is None else exposure_day(rng, cases)
    lag = np.arange(1, days + 1) - start[:, None]
    event = first_days(rng, 1e-9 * by_day * np.where((lag >= 0) & (lag <= 14), ri, 1))
    birth = -rng.integers(births, size=cases)
    return records_of(np.full(cases, days), (people, start), (people, event), birth)


def frames(records, **attributes):
    """The four source tables. Days count from 1970."""

    def dates(days):
        return pd.to_datetime(days, unit="D")

    persons, periods = records.persons, records.periods
    exposures, events = records.exposures, records.events
    return {
        "persons": pd.DataFrame(
            {"person_id": np.arange(len(persons)), "birth_date": dates(persons.birth), **attributes}
        ),
        "observation_periods": pd.DataFrame(
            {
                "person_id": periods.person,
                "start_date": dates(periods.start),
                "end_date": dates(periods.end),
            }
        ),
        "exposures": pd.DataFrame(
            {"person_id": exposures.person, "code": "X", "start_date": dates(exposures.start)}
        ),
        "events": pd.DataFrame(
            {"person_id": events.person, "code": "Y", "event_date": dates(events.day)}
        ),
    }
