"""`surveil fit` on a large folder: read whole with `files`, and in place through DuckDB.

python -m benchmarks.large_folder
"""

import tempfile
from pathlib import Path

from benchmarks.timing import run_python, surveil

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


def main() -> None:
    for form in ("csv", "parquet"):
        with tempfile.TemporaryDirectory() as name:
            (data := Path(name, "data")).mkdir()
            copies = (f"COPY ({query}) TO '{data}/{t}.{form}'" for t, query in TABLES.items())
            run_python("-c", "import duckdb, sys; duckdb.execute(sys.argv[1])", ";".join(copies))
            size = sum(file.stat().st_size for file in data.iterdir()) / 1e6
            for reader, keys in SOURCES.items():
                (study := Path(name, "study.toml")).write_text(f"[source]\n{keys}\n{DESIGN}")
                (_, seconds, peak), fit = surveil("fit", study)
                print(
                    f"{form} ({size:.0f} MB), {reader}: {seconds:.1f} CPU s, {peak:.0f} MB; "
                    f"{fit['cases']:,} cases, log RI {fit['estimates']['vax.risk']['log_ri']:.9f}"
                )


if __name__ == "__main__":
    main()
