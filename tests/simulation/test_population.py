import sqlite3
from contextlib import closing
from datetime import date

import pytest

import surveillance
from surveillance.simulation.population import Cohort, Effect, Outcome, Product, Scenario, generate
from tests.simulation.examples import design
from tests.support.command import surveil

LAST_DAY, CHANGE = date(2019, 12, 31), date(2015, 1, 1)


def population(effect, by_age=((0, 500), (2, 500))):
    cohort, product = Cohort(25_000, (0, 2)), Product("V", 0.9, (0.9, 1.3))
    outcome = Outcome("E", by_age, effects=[effect])
    scenario = Scenario(date(2010, 1, 1), LAST_DAY, [cohort], [product], [outcome])
    return generate(scenario, 1).as_of(LAST_DAY)


def holds(truth, tables, **keys):
    estimate = surveillance.fit(design(**{"study_end": LAST_DAY, **keys}), tables).estimates[
        "v.risk"
    ]
    return estimate.ri == pytest.approx(truth, rel=3 * estimate.se)


@pytest.mark.parametrize("ri", [0.4, 3])
def test_a_fit_recovers_the_effect_from_its_change_point_on(ri):
    tables = population(Effect("V", (1, 21), ri, since=CHANGE))
    assert holds(1, tables, study_end="2014-12-31")
    assert holds(ri, tables, study_start="2015-02-01")


def test_age_confounds_a_fit_that_ignores_it():
    tables = population(Effect("V", (1, 21), 1), by_age=[(0, 50), (1.1, 500), (2, 50)])
    assert not holds(1, tables)
    assert holds(1, tables, age_cuts_days=list(range(30, 730, 30)))


def test_files_and_a_database_get_the_same_records_and_are_never_overwritten(tmp_path):
    options = ["--people", 500, "--start", "2010-01-01", "--change-date", "2013-01-01", "--json"]
    places = tmp_path / "files", f"sqlite:///{tmp_path / 'source.sqlite'}"
    for place in places:
        assert surveil("simulate", place, *options).json()["rows"]["events"] > 20
        again = surveil("simulate", place, *options)
        assert (again.status, "already holds" in again.err) == (2, True)
    with closing(sqlite3.connect(tmp_path / "source.sqlite")) as database:
        rows = [",".join(map(str, row)) for row in database.execute("SELECT * FROM events")]
    assert rows == (tmp_path / "files" / "events.csv").read_text().splitlines()[1:]


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--change-date", "1990-01-01"], "must lie from"), (["--rate", 1e9], "lower --people")],
)
def test_bad_options_write_nothing(tmp_path, flags, message):
    ran = surveil("simulate", tmp_path / "new", *flags)
    assert (ran.status, message in ran.err, (tmp_path / "new").exists()) == (2, True, False)
