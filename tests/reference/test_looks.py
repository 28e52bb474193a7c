"""The reference campaigns through the command line, from each kind of source."""

import re

import pytest

from tests.support.command import surveil
from tests.support.databases import load_folder
from tests.support.reference import FIELD, assert_matches, expected

pytestmark = [
    pytest.mark.long,
    pytest.mark.parametrize("case", ["looks-cumulative", "looks-concurrent"]),
]


def assert_looks_as_expected(case, source, folder):
    wanted, config = expected(case, FIELD), folder / "surveillance.toml"
    config.write_text(re.sub("files = .*", source, (FIELD / case / config.name).read_text()))
    for as_of in ("2021-03-20", wanted["as_of"]):
        assert surveil("once", "-c", config, "--as-of", as_of, "--json").json()["looks"] > 0
    found = surveil("looks", wanted["monitor"], "-c", config, "--json").json()
    assert_matches(found, wanted["result"], wanted["tolerance"])
    assert surveil("verify", "-c", config, "--json").json()["ok"]


def test_from_files(case, tmp_path):
    assert_looks_as_expected(case, f'files = "{FIELD / case}"', tmp_path)


def test_from_a_database(case, any_site, tmp_path):
    url = any_site.source_url
    load_folder(FIELD / case, url)
    assert_looks_as_expected(case, f'url = "{url}"', tmp_path)
