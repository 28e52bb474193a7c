"""The reference cases: invented ones in the repository, and public data beside it."""

import json
from pathlib import Path

import pytest

INVENTED = Path(__file__).parents[1] / "reference" / "data"
FIELD, FORMATS, PROTOCOLS, SCANS = (
    INVENTED / name for name in ("field", "formats", "protocols", "scan")
)
CASES = Path(__file__).parents[3] / "shared" / "cases"

needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="../shared/cases is absent")


def cases_with(file_name, folder=CASES):
    return sorted(path.parent.name for path in folder.glob(f"*/{file_name}"))


def expected(case, folder=CASES):
    return json.loads((folder / case / "expected.json").read_text())


def assert_matches(found, wanted, tolerance, place="result"):
    """Every wanted key is there, with numbers within tolerance × max(1, |value|)."""
    if isinstance(wanted, dict):
        for key, value in wanted.items():
            assert_matches(found[key], value, tolerance, f"{place}.{key}")
    elif isinstance(wanted, list):
        for position, (item, value) in enumerate(zip(found, wanted, strict=True)):
            assert_matches(item, value, tolerance, f"{place}[{position}]")
    elif isinstance(wanted, float):
        assert found == pytest.approx(wanted, abs=tolerance * max(1, abs(wanted))), place
    else:
        assert found == wanted, place
