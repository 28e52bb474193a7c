"""`surveil fit` on a large folder: read with `files`, and in place through DuckDB."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.timing import by_turns, run_python, surveil

PEOPLE, EVENTS_EACH = 2_000_000, 10
TABLES = {
    "persons": f"SELECT i AS person_id, DATE '1980-01-01' AS birth_date FROM range({PEOPLE}) t(i)",
    "observation_periods": f"""SELECT i AS person_id, DATE '2020-01-01' AS start_date,
        DATE '2021-12-31' AS end_date FROM range({PEOPLE}) t(i)""",
    "exposures": f"""SELECT i AS person_id, 'VAX' AS code,
        DATE '2020-01-01' + (i * 7919 % 727)::INT AS start_date FROM range({PEOPLE}) t(i)""",
    "events": f"""SELECT i * 48271 % {PEOPLE} AS person_id, 'D' || i % 997 AS code,
        DATE '2020-01-01' + (i * 16807 % 719)::INT AS event_date
        FROM range({PEOPLE * EVENTS_EACH}) t(i)""",
}
DESIGN = """
[design]
outcome = ["D7"]
exposure = [{ name = "vax", codes = ["VAX"], windows = [{ name = "risk", from = 1, to = 28 }] }]
"""
SOURCES = {"files": 'files = "data"', "DuckDB": 'url = "duckdb:///data?memory_limit=200MB"'}


def run() -> dict[str, Any]:
    figures = {}
    for form in ("csv", "parquet"):
        with tempfile.TemporaryDirectory() as name:
            (data := Path(name, "data")).mkdir()
            copies = (f"COPY ({query}) TO '{data}/{t}.{form}'" for t, query in TABLES.items())
            run_python("-c", "import duckdb, sys; duckdb.execute(sys.argv[1])", ";".join(copies))
            studies = {reader: Path(name, f"{reader}.toml") for reader in SOURCES}
            for reader, study in studies.items():
                study.write_text(f"[source]\n{SOURCES[reader]}\n{DESIGN}")
            costs, fits = by_turns(1, {r: partial(surveil, "fit", s) for r, s in studies.items()})
            log_ris = [fit["estimates"]["vax.risk"]["log_ri"] for fit in fits.values()]
            assert abs(log_ris[0] - log_ris[1]) < 1e-9, log_ris
            assert fits["files"]["cases"] == fits["DuckDB"]["cases"]
            figures[form] = {
                "megabytes": round(sum(file.stat().st_size for file in data.iterdir()) / 1e6),
                **{reader: cost.rounded() for reader, cost in costs.items()},
                "files_over_duckdb": costs["files"].over(costs["DuckDB"]).rounded(),
            }
    return figures
