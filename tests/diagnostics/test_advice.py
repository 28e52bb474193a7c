import numpy as np
import pandas as pd
import pytest

from surveillance.cases.records import Request
from surveillance.diagnostics.advice import advise
from surveillance.protocol.calendar import Length
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from tests.support.site import monitor
from validation.flaws import World, design, draw

CONTROL = {"name": "control", "from": 43, "to": 84, "control": True}


def advice(written, interval="1 year", tables=None):
    parsed = Design.parse(written, "design")
    records = tables and FrameSource(tables).read(Request.of(parsed))
    return advise(parsed, "drug.risk", Length.parse(interval), records)


@pytest.mark.parametrize(
    ("written", "interval", "words"),
    [
        (design(1, 28), "6 months", None),
        (design(0, 28), "6 months", "includes day 0"),
        (design(0, "end"), "6 months", "includes day 0"),
        (design(0, 28, windows=[{"name": "day0", "from": 0, "to": 0}]), "6 months", None),
        (design(1, 28, max_age_days=365), "6 months", "no age adjustment"),
        (design(1, 28, max_age_days=365, age_cuts_days=[90, 180]), "6 months", None),
        (design(1, 28), "1 month", "long for an interval of 1 month"),
        (design(1, "forever"), "1 year", "long for an interval"),
        (design(1, 28, kind="scri", windows=[CONTROL]), "1 week", None),
        (design(1, 28, observe_from="exposure"), "6 months", "one dose, not several"),
    ],
)
def test_advice_from_the_design_alone(written, interval, words):
    assert [words in line for line in advice(written, interval)] == ([True] if words else [])


def test_records_show_infants():
    tables = draw(World(people=300, infants=True), np.random.default_rng(1))
    assert "no age adjustment" in advice(design(1, 28), tables=tables)[0]
    assert not advice(design(1, 28), tables=draw(World(people=300), np.random.default_rng(1)))


def test_records_show_several_doses():
    tables, written = (
        draw(World(people=300), np.random.default_rng(1)),
        design(1, 28, observe_from="exposure"),
    )
    assert not advice(written, tables=tables)
    first = tables["exposures"]
    second = first.assign(start_date=first["start_date"] + pd.Timedelta(days=60))
    tables["exposures"] = pd.concat([first, second])
    assert advice(written, tables=tables)[0].startswith("There are several doses")


@pytest.mark.parametrize(
    ("keys", "written", "words"),
    [
        ({}, {}, 'Set calendar = "week"'),
        ({}, {}, "Set episode_gap_days = 180"),
        ({}, {}, 'name = "day0"'),
        ({}, {"age_cuts_years": [40]}, "Use age_spline_df"),
        ({"maxsprt": {"alpha": 0.05, "max_events": 50}}, {}, "Use max_expected"),
    ],
)
def test_check_advises_on_cumulative_looks_alone(site, keys, written, words):
    keys = {"maxsprt": {"alpha": 0.05, "max_expected": 20}, **keys}
    for looks in ("cumulative", "interval"):
        ran = site.configure(monitor=[monitor(design=written, looks=looks, **keys)]).run("check")
        assert (words in " ".join((ran.out + ran.err).split())) == (looks == "cumulative")
