"""Small random source tables, and records in a form that can be compared."""

import random
from datetime import date, timedelta

import pandas as pd

from surveillance.cases.records import Request
from surveillance.settings.source import SourceSettings
from surveillance.sources import open_source
from tests.support.command import surveil
from tests.support.reference import CASES, assert_matches, expected

COLUMNS = {
    "persons": ["person_id", "birth_date", "sex", "death_date", "region"],
    "observation_periods": ["person_id", "start_date", "end_date"],
    "exposures": ["person_id", "code", "start_date", "end_date", "dose"],
    "events": ["person_id", "code", "event_date"],
}
EVERYTHING = Request(("*",), ("*",), attributes=("sex", "region"))
REQUESTS = [
    EVERYTHING,
    Request(("780", "R56*"), ("12",)),
    Request(("780",), ("MMR", "1*"), date(2012, 3, 1), date(2013, 2, 28), ("sex",)),
    Request(("R56.0",), ("MMR",), None, date(2013, 1, 1)),
]


def frames(**rows):
    """Tables from lists of rows; one person with one of everything where none are given."""
    given = {
        "persons": [(1, "2010-01-25", "F", None, "Zürich")],
        "observation_periods": [(1, "2011-01-01", "2015-12-31")],
        "exposures": [(1, "MMR", "2012-02-14", None, None)],
        "events": [(1, "780", "2012-03-20")],
        **rows,
    }
    return {name: pd.DataFrame(given[name], None, COLUMNS[name], object) for name in COLUMNS}


def sample(seed, people=30):
    """With unknown persons, repeated rows, empty dates and periods that end before they start."""
    rng = random.Random(seed)

    def day(empty=0.05, start=date(2011, 1, 1), span=1200):
        return None if rng.random() < empty else start + timedelta(rng.randrange(span))

    def someone():
        return rng.randrange(1, people + 3)

    persons = [
        (n, day(0.05, date(2005, 1, 1)), rng.choice(["F", "M", None]), day(0.8), "Zürich, Süd; 1")
        for n in range(1, people + 1)
    ]
    return frames(
        persons=[(people + 9, date(2005, 1, 25), "F", None, None), *persons, *persons[:2]],
        observation_periods=[(someone(), day(span=400), day(0.2)) for _ in range(2 * people)],
        exposures=[
            (someone(), rng.choice(["MMR", "12", "120"]), day(), day(0.5), rng.choice([None, 1, 2]))
            for _ in range(3 * people)
        ],
        events=[
            (someone(), rng.choice(["780", "7800", "R56.0", "r56.0"]), day())
            for _ in range(3 * people)
        ],
    )


def content(records):
    persons, exposures, events = records.persons, records.exposures, records.events

    def rows(*columns):
        return sorted(zip(*(list(column) for column in columns), strict=True))

    return {
        "persons": rows(
            range(len(persons)),
            persons.known,
            persons.birth,
            persons.death,
            *persons.attributes.values(),
        ),
        "periods": rows(records.periods.person, records.periods.start, records.periods.end),
        "exposures": rows(
            exposures.person,
            [records.exposure_codes.codes[code] for code in exposures.code],
            exposures.start,
            exposures.end,
            exposures.dose,
        ),
        "events": rows(
            events.person, [records.event_codes.codes[code] for code in events.code], events.day
        ),
        "empty": records.empty_tables,
    }


def totals(population):
    daily = (population.first_exposures, population.first_events)
    return (
        population.people,
        population.people_with_outcome,
        population.observed_days,
        [(counts.day.tolist(), counts.count.tolist()) for counts in daily],
    )


def source(**keys):
    return open_source(SourceSettings.parse(keys, "source"))


def write_csv(folder, tables):
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return folder


def assert_fits_as_expected(case, source_keys, folder, **codes):
    """Fit a reference case's design, with its codes replaced, to another source."""
    design = "[design]" + (CASES / case / "study.toml").read_text().partition("[design]")[2]
    for old, new in codes.items():
        design = design.replace(f'["{old}"]', f'["{new}"]')
    (folder / "study.toml").write_text(f"[source]\n{source_keys}\n{design}")
    found, wanted = surveil("fit", folder / "study.toml", "--json").json(), expected(case)
    assert_matches(found, wanted["result"], wanted["tolerance"])
