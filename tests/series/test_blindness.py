"""Every kind of series, through every way of going blind: it says so, and says so once."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from surveillance.reporting.words import STATES
from surveillance.series.kinds import KINDS
from surveillance.settings.configuration import Configuration
from tests.support.network import NAMES, Network
from tests.support.site import Site, monitor

pytestmark = pytest.mark.long

HISTORY, START, LOOKS, LAG = date(2019, 1, 7), date(2020, 7, 6), 7, 10
RISK, CONTROL = {"name": "risk", "from": 1, "to": 14}, {"name": "control", "from": 15, "to": 28}


def look_starts(number):
    return START + timedelta(weeks=4 * (number - 1))


def due(number):
    return str(look_starts(number + 1) + timedelta(LAG))


@cache
def population(is_campaign, people=6000, weeks=112):
    """The vaccine is harmless. It is given steadily, or in a campaign from the start on."""
    random, days = np.random.default_rng(5), 7 * weeks
    ids = np.array([f"patient-{number:04}" for number in range(people)])

    def records(codes, a_day, dated_by, first=0):
        code = np.repeat(codes, a_day * (days - first))
        day = (np.datetime64(HISTORY) + random.integers(first, days, len(code))).astype(str)
        return pd.DataFrame(
            {"person_id": random.choice(ids, len(code)), "code": code, dated_by: day}
        )

    sex = np.where(np.arange(people) % 200, "M", "F")  # a subgroup too small to show anything
    first = (START - HISTORY).days if is_campaign else 0
    return {
        "persons": pd.DataFrame({"person_id": ids, "birth_date": "1980-01-01", "sex": sex}),
        "observation_periods": pd.DataFrame(
            {"person_id": ids, "start_date": str(HISTORY), "end_date": "9999-12-31"}
        ),
        "exposures": records(["VAX"], 15, "start_date", first),
        "events": records(["ILL", "OTHER"], 12, "event_date"),
    }


def watching(kind="sccs", **keys):
    windows = [RISK] if kind == "sccs" else [RISK, {**CONTROL, "control": True}]
    exposure = {"name": "vax", "codes": ["VAX"], "windows": windows}
    design = {"kind": kind, "study_end": None, "exposure": [exposure]}
    tests = {"sprt": None, "cusum": None, "maxsprt": {"alpha": 0.001, "max_expected": 2000}}
    calendar = {"start": str(START), "interval": "4 weeks", "lag_days": LAG}
    return {"monitor": [monitor("watch", "ILL", design, **calendar | tests | keys)]}


SCAN = {
    "name": "watch",
    "start": str(START),
    "interval": "4 weeks",
    "lag_days": LAG,
    "exposure": ["VAX"],
    "tree": "tree.csv",
    "days": [1, 28],
    "clean_days": 28,
    "replicates": 199,
    "alpha": 0.005,
}
CUMULATIVE = {"looks": "cumulative", "baseline_days": 182}
HUB = {"source": {"sites": {name: name for name in NAMES}}}
# A name that ends in "campaign" gets those data.
INSTALLATIONS = {
    "interval sccs": watching(),
    "cumulative sccs": watching(**CUMULATIVE),
    "cumulative sccs in a campaign": watching(**CUMULATIVE),
    "interval scri": watching("scri"),
    "cumulative scri": watching("scri", looks="cumulative"),
    "concurrent": watching("concurrent"),
    "scan": {"monitor": [], "scan": [SCAN]},
    "hub": watching() | HUB,
    "cumulative hub in a campaign": watching(**CUMULATIVE) | HUB,
}


def installations_of(kind):
    """A kind that none of them uses fails here, so that a new one cannot be left out."""
    parsed = {
        name: Configuration.parse({"source": {"url": "sqlite:///x"}, **without_none(tables)}, name)
        for name, tables in INSTALLATIONS.items()
    }
    names = [name for name, configuration in parsed.items() if kind.configured(configuration)]
    assert names, f"add an installation with a {kind.__name__}"
    return names


def without_none(value):
    if isinstance(value, dict):
        return {key: without_none(one) for key, one in value.items() if one is not None}
    return [without_none(one) for one in value] if isinstance(value, list) else value


every_kind = pytest.mark.parametrize("name", [n for kind in KINDS for n in installations_of(kind)])


class Installation:
    """At a hub, a fault befalls one site."""

    def __init__(self, name, folder, mail, tables=None):
        settings, tables = INSTALLATIONS[name], tables or population(name.endswith("campaign"))
        self.network, self.mail = None, mail
        if "source" in settings:
            self.network = Network(folder, settings["monitor"], tables, mail)
            self.top, self.records = self.network.hub, self.network.sites["north"]
        else:
            self.top = self.records = Site(folder, mail, tables=tables).configure(**settings)
            (folder / "tree.csv").write_text("node,parent\nALL,\nILL,ALL\nOTHER,ALL\n")

    def configure(self, **tables):
        for site in (self.top, *(self.network.sites.values() if self.network else ())):
            site.configure(**tables)

    def run_pass(self, day):
        if self.network:
            self.network.deliver(day)
        [status] = self.top.once(day)["monitors"]
        return status

    def assert_told_once(self, status):
        assert not {"monitoring", "ended", "signal"} & {status["state"]}, status["conditions"]
        told = [one["Subject"] for one in self.mail.messages if one["To"] == "ops@example.org"]
        assert len(told) == 1, (told, status["conditions"])


FAULTS = {
    "stale events": "DELETE FROM events WHERE {event}",
    "half-loaded events": "DELETE FROM events WHERE {event} AND rowid % 5 > 1",
    "stale exposures": "DELETE FROM exposures WHERE {dose}",
    "recoded outcome": "UPDATE events SET code = 'NEW' WHERE code = 'ILL' AND {event}",
    "recoded exposure": "UPDATE exposures SET code = 'NEW' WHERE {dose}",
    "events' identifiers drift": "UPDATE events SET person_id = upper(person_id) WHERE {event}",
    "doses' identifiers drift": "UPDATE exposures SET person_id = upper(person_id) WHERE {dose}",
}
# The looks that the fault covers, and those after which there is a pass.
TIMINGS = {
    "look by look": ((5, 99), (4, 5, 6, LOOKS)),
    "from the middle of a catch-up": ((5, 99), (LOOKS,)),
    "only in the middle of a catch-up": ((3, 4), (LOOKS,)),
}


@every_kind
def test_sound_data_are_calm_and_send_nothing(name, tmp_path, mail):
    installation = Installation(name, tmp_path, mail)
    states = {installation.run_pass(due(look))["state"] for look in (3, 4, 5, 6, LOOKS)}
    assert (states, mail.subjects) == ({"monitoring"}, [])
    assert STATES["monitoring"].tone == "calm"


@every_kind
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("timing", TIMINGS)
def test_a_fault_in_the_data(name, fault, timing, tmp_path, mail):
    (first, last), passes = TIMINGS[timing]
    days = f"BETWEEN '{look_starts(first)}' AND '{look_starts(last + 1) - timedelta(1)}'"
    installation = Installation(name, tmp_path, mail)
    change = FAULTS[fault].format(event=f"event_date {days}", dose=f"start_date {days}")
    installation.records.in_source(change)
    for look in passes:
        status = installation.run_pass(due(look))
    # A hub waits some days for a site that is held.
    for days_later in (4, 8) if installation.network else ():
        status = installation.run_pass(str(date.fromisoformat(due(LOOKS)) + timedelta(days_later)))
    installation.assert_told_once(status)


@every_kind
@pytest.mark.parametrize(("table", "code"), [("events", "ILL"), ("exposures", "VAX")])
def test_a_code_that_matches_nothing(name, table, code, tmp_path, mail):
    installation = Installation(name, tmp_path, mail)
    installation.records.in_source(f"UPDATE {table} SET code = 'NEW' WHERE code = '{code}'")
    for look in (2, 3):
        status = installation.run_pass(due(look))
    installation.assert_told_once(status)


@every_kind
@pytest.mark.parametrize("passes", [(1, 2, 3), (3,)], ids=["look by look", "in a catch-up"])
def test_a_test_that_ends_without_information(name, passes, tmp_path, mail):
    installation, settings = Installation(name, tmp_path, mail), INSTALLATIONS[name]
    if settings["monitor"]:
        limits = {"subgroup": {"sex": "F"}, "study_end": str(START)}
        design = settings["monitor"][0]["design"] | limits
        too_short = {"maxsprt": {"alpha": 0.001, "max_events": 5}, "design": design}
        installation.configure(monitor=[settings["monitor"][0] | too_short])
    else:
        installation.configure(scan=[SCAN | {"max_looks": 2, "leave_out": ["ALL"]}])
    for look in passes:
        status = installation.run_pass(due(look))
    assert "inconclusive" in status["conditions"]
    installation.assert_told_once(status)


@pytest.mark.parametrize(
    "keys",
    [
        {"require": {"events": ["OTHER"], "from": -300, "to": 0}},
        {"observe_during": {"codes": ["OTHER"], "table": "events", "to": 300}},
    ],
)
def test_the_records_that_a_design_depends_on_are_recoded(keys, tmp_path, mail):
    installation = Installation("interval sccs", tmp_path, mail)
    [watch] = watching()["monitor"]
    installation.configure(monitor=[watch | {"design": watch["design"] | keys}])
    assert installation.run_pass(due(4))["state"] == "monitoring"
    recoded = f"code = 'OTHER' AND event_date >= '{look_starts(5)}'"
    installation.records.in_source(f"UPDATE events SET code = 'NEW' WHERE {recoded}")
    installation.assert_told_once(installation.run_pass(due(LOOKS)))


def test_excluded_dates_without_events_hold_no_look(tmp_path, mail):
    installation = Installation("interval sccs", tmp_path, mail)
    first, last = str(look_starts(3)), str(look_starts(5) - timedelta(1))
    [watch] = watching()["monitor"]
    design = watch["design"] | {"exclude_dates": [[first, last]]}
    installation.configure(monitor=[watch | {"design": design}])
    installation.records.in_source(
        f"DELETE FROM events WHERE event_date BETWEEN '{first}' AND '{last}'"
    )
    assert installation.run_pass(due(LOOKS))["looks"] == LOOKS
