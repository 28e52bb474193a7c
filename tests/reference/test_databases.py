"""The reference cases through the command line, from DuckDB and MariaDB."""

import re
import shutil
import sqlite3
import tomllib
from contextlib import closing

import pandas as pd
import pytest

from tests.support.command import surveil
from tests.support.databases import load_folder, load_frames
from tests.support.reference import CASES, FIELD, assert_matches, cases_with, expected

pytestmark = pytest.mark.long

FROM_A_FOLDER = ("itp", "codes-where", "days-supply", "looks-cumulative")


def cases(file_name):
    """MariaDB refuses a concurrent design, as its own tests show."""
    return [
        pytest.param(kind, folder / case / file_name, id=f"{kind}-{case}")
        for kind in ("duckdb", "duckdb_folder", "mariadb")
        for folder in (CASES, FIELD)
        for case in cases_with(file_name, folder)
        if (kind, case) != ("mariadb", "looks-concurrent")
        and (kind != "duckdb_folder" or case in FROM_A_FOLDER)
    ]


@pytest.fixture
def moved(kind, path, request, tmp_path):
    """A copy of the case's file, whose source is the database."""
    text = path.read_text()
    files = tomllib.loads(text)["source"].get("files")
    if kind == "duckdb_folder":
        url = f"duckdb:///{(path.parent / files).resolve()}"
    elif files:
        load_folder(path.parent / files, url := request.getfixturevalue(f"{kind}_url"))
    else:
        load_frames(
            tables_of(path.with_name("cdm.sqlite")), url := request.getfixturevalue(f"{kind}_url")
        )
    for code_list in path.parent.glob("codes.*"):
        shutil.copy(code_list, tmp_path)
    (tmp_path / path.name).write_text(re.sub("(?m)^(files|url) = .*", f'url = "{url}"', text))
    return tmp_path / path.name


def tables_of(path):
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as cdm:
        names = cdm.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return {name: pd.read_sql(f"SELECT * FROM {name}", cdm) for (name,) in names}


@pytest.mark.parametrize(("kind", "path"), cases("study.toml"))
def test_study(path, moved):
    wanted, ran = expected(path.parent.name, path.parents[1]), surveil("fit", moved, "--json")
    found = ran.json()
    if "result" in wanted:
        assert_matches(found, wanted["result"], wanted["tolerance"])
    else:
        assert [word for word in wanted["says"] if word not in ran.err] == []


@pytest.mark.parametrize(("kind", "path"), cases("surveillance.toml"))
def test_monitor(path, moved):
    wanted = expected(path.parent.name, path.parents[1])
    if path.parent.name in FROM_A_FOLDER:
        assert surveil("check", "-c", moved, "--json").status == 0
    assert surveil("once", "-c", moved, "--as-of", wanted["as_of"], "--json").json()["looks"] > 0
    found = surveil("looks", wanted["monitor"], "-c", moved, "--json").json()
    assert_matches(found, wanted["result"], wanted["tolerance"])
