"""Codes that are not what the tree expects."""

import warnings
from datetime import date, timedelta

import pytest

import surveillance
from surveillance.errors import InputError
from surveillance.sources.trees import icd, read_tree
from tests.sources.samples import frames

DOSE = date(2021, 3, 1)


def scanned(*records, second_dose=None, **keys):
    """Thirty people with the same records, each a code and its day."""
    people, doses = range(30), [DOSE, *([DOSE + timedelta(second_dose)] if second_dose else [])]
    tables = frames(
        persons=[(n, "1970-01-02", "F", None, "") for n in people],
        observation_periods=[(n, "2015-01-01", "2021-12-31") for n in people],
        exposures=[(n, "V", day, None, None) for n in people for day in doses],
        events=[(n, code, DOSE + timedelta(day)) for n in people for code, day in records],
    )
    scan = {"exposure": ["V"], "tree": "icd10", "days": [1, 28], "replicates": 99, **keys}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return surveillance.scan(scan, tables)


@pytest.mark.parametrize("tree", ["icd10", pytest.param("icd10cm", marks=pytest.mark.long)])
def test_icd9_does_not_pass_for_icd10_and_a_blind_scan_is_inconclusive(tree):
    result = scanned(("V04.81", 2), ("E880.9", 3), ("V58.6", 3), ("780.31", 4), tree=tree)
    assert result.attrition["records_not_in_tree"] == 120 and not result.clusters
    assert "they look like ICD-9" in " ".join(result.warnings)
    assert "Inconclusive: about 100%" in result.report() and "No cluster" not in result.report()
    alone = scanned(("V04.81", 2), ("E87.6", 3), ("V43", 9), tree=tree)
    assert alone.to_dict()["codes_not_in_tree"] == {"V04.81": 30}


def test_unknown_codes_in_the_clean_period_are_told():
    [*_, told] = scanned(("250.00", -30), ("E11.9", 2)).warnings
    assert "30 of 30 diagnosis records in the clean periods" in told and "250.00" in told


def test_a_prefix_is_suggested_taken_off_and_put_back_in_the_monitor():
    assert 'set code_prefix = "D"' in " ".join(scanned(("DI409", 2)).warnings)
    result = scanned(("DI409", 2), code_prefix="D")
    assert result.findings[0].cluster.node == "I40.9"
    assert "DI40.9*" in result.report()


def test_clean_characters():
    records = (
        ("I48.9", -364),
        ("I48.0", 1),
        ("I40.1", -366),
        ("I409", 2),
        ("I40.0", 2),
        ("I40.8", 9),
    )
    assert {"I48.0", "I40.8"} <= {cluster.node for cluster in scanned(*records).clusters}
    result = scanned(*records, clean_characters=3)
    leaves = {cluster.node for cluster in result.clusters if "." in cluster.node}
    assert leaves == {"I40.0", "I40.9"} and result.attrition["records_not_incident"] == 60


def test_follow_up_that_the_next_dose_ends_is_told():
    for day, is_told in ((21, True), (29, False)):
        said = " ".join(scanned(("I40.9", 2), second_dose=day, doses=[1]).warnings)
        assert ("ends at the next dose for 30 of 30 doses" in said) == is_told


def test_the_covid_codes_of_icd10():
    tree = icd("icd10")
    assert [tree.node_of(code) for code in ("U109", "u11.9", "U12.9")] == [
        "U10.9",
        "U11.9",
        "U12.9",
    ]
    assert tree.parents("U12.9") == ("U12",) and "vaccines" in tree.label("U12.9")
    assert "U12*" in tree.outcome("Chapter XXII")["codes"]


@pytest.mark.parametrize(("top", "message"), [("", "5,000 levels deep"), ("4999", "own ancestor")])
def test_a_very_deep_tree_is_refused(tmp_path, top, message):
    rows = "".join(f"{n},{n - 1}\n" for n in range(1, 5000))
    (tmp_path / "tree.csv").write_text(f"node,parent\n0,{top}\n{rows}")
    with pytest.raises(InputError, match=message):
        read_tree(tmp_path / "tree.csv")


def test_the_follow_up_monitor_also_stops_at_the_next_dose():
    assert "end_at_next_dose = true" in scanned(("I40.9", 2), second_dose=21).report()
