"""Monitors with the concurrent comparator share one count of the population in a pass."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import surveillance
from surveillance.cases import headcount
from surveillance.series.dossier import build_dossier
from surveillance.sources import open_source
from surveillance.sources.sql import source as sql
from surveillance.store import looks, monitors
from surveillance.workers import IN_PROCESS
from tests.support.databases import load_frames
from tests.support.network import take_looks
from tests.support.site import Site, monitor

START, PEOPLE = np.datetime64("2021-01-04"), 600


def population():
    random, ids = np.random.default_rng(1), np.arange(PEOPLE)
    columns = {
        "persons": {"birth_date": "1980-01-01", "sex": random.choice(["F", "M"], PEOPLE)},
        "observation_periods": {"start_date": "2019-01-01", "end_date": "2023-01-01"},
        "exposures": {"code": "VAX", "start_date": START + random.integers(-40, 60, PEOPLE)},
        "events": {
            "person_id": np.tile(ids, 3),
            "code": random.choice(["A", "B", "C", "PRIOR"], 3 * PEOPLE),
            "event_date": START + random.integers(-40, 100, 3 * PEOPLE),
        },
    }
    return {name: pd.DataFrame({"person_id": ids, **table}) for name, table in columns.items()}


def concurrent(name, outcome, risk_until=14, design=None, **keys):
    windows = [
        {"name": "risk", "from": 1, "to": risk_until},
        {"name": "late", "from": 22, "to": 42, "control": True},
    ]
    exposure = {"name": "vax", "codes": ["VAX"], "windows": windows}
    design = {"kind": "concurrent", "match": ["sex"], "exposure": [exposure], **(design or {})}
    calendar = {"start": "2021-01-04", "interval": "2 weeks", "lag_days": 0, "sprt": None}
    return monitor(name, outcome, design, **calendar | keys)


ALIKE = [
    concurrent("plain", "A", design={"study_start": "2021-01-11", "study_end": "2021-02-03"}),
    concurrent("later", "B", start="2021-01-25", interval="1 week"),
    concurrent("incident", "C", design={"exclude_prior": {"codes": ["PRIOR"], "days": 30}}),
    concurrent(
        "cumulative",
        "B",
        looks="cumulative",
        maxsprt={"alpha": 0.01, "max_events": 500},
        cusum=None,
    ),
]
UNLIKE = [
    concurrent("longer", "A", risk_until=21),
    concurrent("women", "A", design={"subgroup": {"sex": "F"}}),
]


@pytest.fixture(params=["files", "sqlite"])
def site(request, tmp_path):
    site = Site(tmp_path, tables=population()).configure(service={"count_doses": False})
    if request.param == "files":
        site.configure(source={"url": None, "files": "."})
        for name, table in site.tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
    return site


@pytest.fixture
def counts(monkeypatch):
    """The designs that the population was counted for."""
    made = []

    def counting(count):
        return lambda where, request: made.append(request.concurrent) or count(where, request)

    monkeypatch.setattr(headcount, "count_people", counting(headcount.count_people))
    monkeypatch.setattr(sql, "count_in_database", counting(sql.count_in_database))
    return made


def recorded(site, store, written, as_of):
    site.configure(store={"url": f"sqlite:///{site.folder}/{store}.sqlite"}, monitor=written)
    take_looks(site, as_of)
    with site.service() as service, service.store.reading() as connection:
        return {
            row.name: [
                (look.events, look.attrition, look.frozen_table, row.code_warnings)
                for look in looks.whole_looks(connection, row.id, 1, row.looks_taken)
            ]
            for row in monitors.monitor_rows(connection)
        }


@pytest.mark.long
def test_a_pass_counts_once_for_each_set_of_rules_and_anew_in_the_next(site, counts):
    written = ALIKE + UNLIKE
    for passes, as_of in enumerate(["2021-02-01", "2021-03-01"]):
        counts.clear()
        together = recorded(site, "together", written, as_of)
        assert len(counts) == 1 + len(UNLIKE)
        for one in written:
            alone = recorded(site, one["name"], [one], as_of)[one["name"]]
            assert together[one["name"]] == alone
            assert len(alone) > passes and alone[0][0] > 0

        # People arrive late, and only a new count can have them.
        for name in ("persons", "observation_periods", "exposures"):
            rows = site.tables[name].head(100)
            late = rows.assign(person_id=rows.person_id + PEOPLE * (passes + 1))
            site.tables[name] = pd.concat([site.tables[name], late])
            site.tables[name].to_csv(site.folder / f"{name}.csv", index=False)
        load_frames(site.tables, site.source_url)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_dossier_counts_once_for_its_outcome_and_negative_controls(site, counts):
    def dossier(outcome, **keys):
        with site.configure(monitor=[concurrent("m", outcome, **keys)]).service() as service:
            [one], source = service.configuration.monitor, service.configuration.source
        counts.clear()
        return build_dossier(open_source(source), one, date(2021, 3, 1), IN_PROCESS)

    dossier("A")
    needed = len(counts)
    [control, _] = dossier("A", negative_controls=[["B"], ["C"]])["calibration"]["controls"]
    assert len(counts) == needed
    design = concurrent("m", "B", design={"study_start": "2021-01-04", "study_end": "2021-03-01"})
    alone = surveillance.fit(design["design"], site.tables).estimates["vax.risk"]
    assert control["ri"] == pytest.approx(alone.ri, rel=1e-3)
