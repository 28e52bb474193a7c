"""Cases for the fitting benchmarks: 12 age groups and 3 windows, with observation that varies."""

from datetime import date

import numpy as np

from surveillance.cases import records
from surveillance.cases.cleaning import clean
from surveillance.cases.days import MISSING
from surveillance.likelihood.results import Fit
from surveillance.models.standard import fit_standard
from surveillance.protocol.design import Design

TODAY = date(2030, 1, 1)
DESIGN = Design.parse(
    {
        "outcome": ["E"],
        "age_cuts_days": list(range(396, 720, 30)),
        "exposure": [
            {
                "name": "v",
                "codes": ["V"],
                "windows": [
                    {"name": "early", "from": 0, "to": 14},
                    {"name": "peak", "from": 15, "to": 28},
                    {"name": "late", "from": 29, "to": 42},
                ],
            }
        ],
    },
    "benchmark",
)


def generate(cases: int) -> records.Records:
    """Children seen for most of their second year; nine in ten are vaccinated in it."""
    random, person = np.random.default_rng(1), np.arange(cases)
    birth = random.integers(14_000, 18_000, cases)
    first, last = 366 + random.integers(0, 45, cases), 730 - random.integers(0, 45, cases)
    exposed = random.random(cases) < 0.9
    dose = np.minimum(380 + random.gamma(2, 40, cases).astype(np.int64), 700)
    event, todo = np.zeros(cases, dtype=np.int64), person
    while len(todo):
        event[todo] = random.integers(first[todo], last[todo] + 1)
        window = np.searchsorted([0, 15, 29, 43], event[todo] - dose[todo], side="right")
        ri = np.array([1, 1.5, 3, 2, 1])[window * exposed[todo]]
        todo = todo[random.random(len(todo)) > ri / 3 * np.exp((366 - event[todo]) / 400)]
    code, missing = np.zeros(cases, dtype=np.int64), np.full(cases, MISSING)
    return records.Records(
        records.Persons(np.ones(cases, dtype=bool), birth, missing),
        records.Periods(person, birth + first, birth + last),
        records.ExposureRecords(person, code, birth + dose, missing, code).take(exposed),
        records.EventRecords(person, code, birth + event),
        records.CodeBook(("V",)),
        records.CodeBook(("E",)),
    )


def split_and_fit(cases: records.Records) -> Fit:
    """With standard errors, and without profile intervals, which the peers do not compute."""
    return fit_standard(clean(cases, DESIGN, TODAY), DESIGN, profiled=False)
