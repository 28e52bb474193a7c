"""`surveil fit` starts without pandas, which the other tests' process has always loaded."""

import json
import subprocess

import pandas as pd
import pyreadstat
import pytest

from tests.support.command import surveil
from tests.support.databases import load_frames
from tests.support.site import COMMAND, monitor, population, toml

pytestmark = pytest.mark.long
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("kind", [*WRITERS, "sqlite", "duckdb"])
def test_each_source_gives_the_same_fit_and_split_table(tmp_path, kind):
    tables, data = population(cases_a_year=20), tmp_path / "data"
    data.mkdir()
    source = {"files": "data"}
    if kind == "sqlite":
        source = {"url": f"sqlite:///{data}/source.sqlite"}
        load_frames(tables, source["url"])
    else:
        ending = kind if kind in WRITERS else "parquet"
        for name, rows in tables.items():
            WRITERS[ending](rows, data / f"{name}.{ending}")
        source = source if kind in WRITERS else {"url": "duckdb:///data"}
    study, split = tmp_path / "study.toml", tmp_path / "split.parquet"
    design = {**monitor()["design"], "study_end": "2021-12-31"}
    study.write_text(f"source = {toml(source)}\ndesign = {toml(design)}")

    command = [*COMMAND, "fit", study, "--json", "--split-table", split]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert found == surveil("fit", study, "--json").json()
    assert pd.read_parquet(split)["events"].sum() == found["events"] == 60
