"""The reference cases on extracts, data models and file formats."""

import json

import pytest

from tests.support.command import surveil
from tests.support.reference import FORMATS, assert_matches


def case(folder):
    is_slow = folder.name.startswith(("scan-", "delta-", "parquet-"))
    return pytest.param(folder, id=folder.name, marks=[pytest.mark.long] if is_slow else [])


@pytest.mark.parametrize("folder", [case(folder) for folder in sorted(FORMATS.iterdir())])
def test_case(folder):
    wanted = json.loads((folder / "expected.json").read_text())
    [path] = folder.glob("*.toml")
    ran = surveil("scan" if path.name == "scan.toml" else "fit", path, "--json")
    found, result = ran.json(), wanted.get("result", {})
    if "clusters" in result:
        nodes = [cluster["node"] for cluster in result["clusters"]]
        found["clusters"] = [cluster for cluster in found["clusters"] if cluster["node"] in nodes]
    assert_matches(found, result, wanted.get("tolerance", 0))
    assert [
        words for words in wanted.get("says", ()) if words not in " ".join(ran.err.split())
    ] == []
