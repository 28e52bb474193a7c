"""The reference campaign through the command line, from each kind of source."""

import re

import pytest

from tests.support.command import surveil
from tests.support.databases import load_folder
from tests.support.reference import FIELD, assert_matches, expected, needs_cases

CASE = "looks-concurrent"


def assert_looks_as_expected(source, folder):
    wanted, config = expected(CASE, FIELD), folder / "surveillance.toml"
    config.write_text(re.sub("files = .*", source, (FIELD / CASE / config.name).read_text()))
    for as_of in ("2021-03-20", wanted["as_of"]):
        assert surveil("once", "-c", config, "--as-of", as_of, "--json").json()["looks"] > 0
    found = surveil("looks", wanted["monitor"], "-c", config, "--json").json()
    assert_matches(found, wanted["result"], wanted["tolerance"])
    assert surveil("verify", "-c", config, "--json").json()["ok"]


@needs_cases
@pytest.mark.long
def test_from_files(tmp_path):
    assert_looks_as_expected(f'files = "{FIELD / CASE}"', tmp_path)


@needs_cases
@pytest.mark.long
def test_from_a_database(url, tmp_path):
    load_folder(FIELD / CASE, url)
    assert_looks_as_expected(f'url = "{url}"', tmp_path)
