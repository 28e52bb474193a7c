"""The clusters that TreeScan finds in the same data."""

import math

import pandas as pd
import pytest

from benchmarks.scan import write_scan, write_source
from tests.support.command import surveil
from tests.support.reference import SCANS, cases_with, expected


def assert_agrees(found, wanted, replicates):
    for ours, theirs in zip(found[: len(wanted)], wanted, strict=True):
        exact = ("node", "from", "to", "events", "events_in_window")
        assert [ours[key] for key in exact] == [theirs[key] for key in exact]
        assert ours["llr"] == pytest.approx(theirs["llr"], abs=1e-6)
        if p := theirs.get("p"):
            error = math.sqrt(2 * p * (1 - p) / replicates)  # of a difference of two estimates
            assert ours["p"] == pytest.approx(p, abs=4 * error + 1 / replicates)


@pytest.mark.long
@pytest.mark.parametrize("case", cases_with("scan.toml", SCANS))
def test_small(case):
    found = surveil("scan", SCANS / case / "scan.toml", "--json").json()
    assert_agrees(found["clusters"], expected(case, SCANS)["clusters"], 9999)
    assert found["warnings"] == []


@pytest.mark.long
def test_large(tmp_path):
    wanted = expected("large", SCANS)
    write_source(tmp_path / "data", pd.read_csv(SCANS / "large" / "days.csv.gz"))
    (tmp_path / "tree.csv").symlink_to(SCANS / "large" / "tree.csv")
    path = write_scan(tmp_path, "data", f'condition_on = "{wanted["condition_on"]}"')
    assert_agrees(surveil("scan", path, "--json").json()["clusters"], wanted["clusters"], 999)
