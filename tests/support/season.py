"""A vaccination season with one harm, lived through week by week."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from tests.support.site import Site

START = date(2021, 9, 6)
TREE = (
    "node,parent,label\nALL,,\nHEART,ALL,Heart\nI30,HEART,Pericarditis\nI31,HEART,\n"
    "SYMPTOMS,ALL,General symptoms\nR50,SYMPTOMS,Fever\nR51,SYMPTOMS,Headache\n"
    "R56,SYMPTOMS,Convulsions\nS00,ALL,Injury\n"
)
WINDOWS = [
    {"name": "risk", "from": 1, "to": 14},
    {"name": "later", "from": 15, "to": 42, "control": True},
]
SCAN = {
    "name": "tree",
    "start": str(START),
    "interval": "4 weeks",
    "max_looks": 7,
    "exposure": {"codes": ["ROB"], "label": "Robinvax"},
    "tree": "tree.csv",
    "days": [1, 28],
    "replicates": 999,
}


def programme(codes=("I30",), **keys):
    return {
        "name": "autumn",
        "start": str(START),
        "interval": "1 week",
        "looks": "cumulative",
        "baseline_days": 120,
        "window": "risk",
        "windows": WINDOWS[:1],
        "maxsprt": {"alpha": 0.05, "max_expected": 14},
        "cusum": {"relative_incidence": 3, "threshold": 4},
        "exposures": {"robin": {"codes": ["ROB"], "label": "Robinvax"}},
        "outcomes": {"pericarditis": {"outcome": list(codes)}},
        "subgroups": {
            "all": {},
            "men": {"subgroup": {"sex": "M"}},
            "women": {"subgroup": {"sex": "F"}},
            "young-men": {"subgroup": {"sex": "M"}, "max_age_years": 39},
        },
        **keys,
    }


class Season:
    """20,000 people get a dose within 16 weeks. Each code has a steady background."""

    def __init__(self, seed=1, people=20_000):
        self.random, self.everyone = np.random.default_rng(seed), np.arange(people)
        self.dose = self.random.integers(0, 112, people)
        self.age = self.random.integers(18, 80, people)
        self.sex = self.random.choice(["M", "F"], people)
        self.events = []
        for code, count in (("I30", 500), ("I31", 20), ("R50", 900), ("R51", 600), ("R56", 300)):
            self._add(code, self.everyone, count, -400, 200)
        self._add("S00", self.everyone, 4000, -400, 200)

    def _add(self, code, among, count, first, last, after_dose=False):
        who = self.random.choice(among, count, replace=False)
        day = self.random.integers(first, last + 1, count) + (self.dose[who] if after_dose else 0)
        self.events.append(pd.DataFrame({"person_id": who, "code": code, "event_date": _on(day)}))

    def harm(self, code, count, among=True, days=(2, 9)):
        self._add(code, self.everyone[(self.everyone >= 0) & among], count, *days, after_dose=True)
        return self

    def pericarditis(self):
        """Mostly in young men."""
        return self.harm("I30", 25).harm("I30", 45, (self.sex == "M") & (self.age < 38))

    def site(self, folder, mail, **tables):
        people = {"person_id": self.everyone}
        frames = {
            "persons": {**people, "birth_date": _on(-365 * self.age - 30), "sex": self.sex},
            "observation_periods": {**people, "start_date": "2019-01-01", "end_date": "9999-12-31"},
            "exposures": {**people, "code": "ROB", "start_date": _on(self.dose)},
            "events": pd.concat(self.events),
        }
        site = Site(folder, mail, tables={n: pd.DataFrame(rows) for n, rows in frames.items()})
        (site.folder / "tree.csv").write_text(TREE)
        return site.configure(**{"monitor": [], **tables})


def _on(days):
    return (np.datetime64(START) + days).astype(str)


def week(number):
    return str(START + timedelta(7 * number))
