"""A national database on a PostgreSQL server of its own, and monitors for it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from surveillance.settings.source import SourceSettings
from surveillance.sources import open_source
from tests.support.databases import execute
from tests.support.postgres import PostgresServer

PEOPLE, DRUGS, OUTCOMES = 5_000_000, 50, 20
_SETTINGS = ("shared_buffers=4GB", "work_mem=64MB", "maintenance_work_mem=1GB", "jit=off")
# Records fall evenly over 2015 to 2019, so an outcome has about 50,000 cases a year.
_TABLES = """
    SELECT setseed(0.1);
    CREATE UNLOGGED TABLE persons AS
      SELECT n AS person_id, DATE '1930-01-01' + (random() * 30000)::int AS birth_date
      FROM generate_series(1, {people}) n;
    CREATE UNLOGGED TABLE observation_periods AS
      SELECT n AS person_id, DATE '2012-01-01' + (random() * 1100)::int AS start_date,
             DATE '2019-10-01' + (random() * 1100)::int AS end_date
      FROM generate_series(1, {people}) n;
    CREATE UNLOGGED TABLE exposures AS
      SELECT 1 + floor(random() * {people})::int AS person_id,
             'D' || floor(random() * {drugs}) AS code,
             DATE '2015-01-01' + floor(random() * 1826)::int AS start_date
      FROM generate_series(1, 4 * {people});
    CREATE UNLOGGED TABLE events AS
      SELECT 1 + floor(random() * {people})::int AS person_id,
             'E' || floor(random() * {outcomes}) AS code,
             DATE '2015-01-01' + floor(random() * 1826)::int AS event_date
      FROM generate_series(1, {people})
"""


@contextmanager
def national_database(people: int = PEOPLE) -> Iterator[tuple[PostgresServer, str]]:
    """With the indexes that `surveil check` asks for, and no others."""
    with PostgresServer(*_SETTINGS, on_disk=True) as server:
        url = server.new_database()
        execute(url, _TABLES.format(people=people, drugs=DRUGS, outcomes=OUTCOMES))
        with closing(open_source(SourceSettings(url=url))) as source:
            execute(url, *source.overview().missing_indexes)
        server.run("vacuumdb", "--analyze", "--dbname", url)
        yield server, url


def settings_for(
    url: str, server: PostgresServer, monitors: list[dict[str, Any]]
) -> dict[str, Any]:
    """With an empty store."""
    return {"source": {"url": url}, "store": {"url": server.new_database()}, "monitor": monitors}


def monitor(drug: int, outcome: int, start: str, interval: str) -> dict[str, Any]:
    windows = [{"name": "pre", "from": -14, "to": -1}, {"name": "risk", "from": 1, "to": 28}]
    return {
        "name": f"D{drug}-E{outcome}",
        "start": start,
        "interval": interval,
        "window": "drug.risk",
        "sprt": {"relative_incidence": 2, "alpha": 0.001, "beta": 0.001},
        "cusum": {"relative_incidence": 2, "threshold": 8},
        "design": {
            "outcome": [f"E{outcome}"],
            "age_cuts_years": list(range(10, 90, 10)),
            "exposure": [{"name": "drug", "codes": [f"D{drug}"], "windows": windows}],
        },
    }
