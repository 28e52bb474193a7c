"""Which records count, what is said of the others, and the command's mistakes."""

import re
import tomllib

import pytest

import surveillance
from surveillance.errors import InputError
from surveillance.protocol.monitor import Monitor
from surveillance.reporting.masking import Masking
from surveillance.reporting.scan.histogram import bars
from surveillance.sources.trees import icd, read_tree
from tests.scanning.naive import frames
from tests.support.command import surveil
from tests.support.site import toml

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = {"exposure": ["V"], "tree": "icd10", "days": [1, 28], "replicates": 99}


def person(*records, doses=(0,), first=-400, last=400):
    return first, last, doses, records


def scanned(people, **keys):
    return surveillance.scan({**KEYS, **keys}, frames(people))


def sizes(result):
    tally = result._observed.tally
    return dict(zip(tally.tree.names, tally.sizes.tolist(), strict=True))


def test_a_diagnosis_counts_in_the_branches_where_it_is_new():
    result = scanned([person(("I40.1", -30), ("I400", 3), ("i40.0", 9), ("J10.1", 3))])
    assert {n for n, size in sizes(result).items() if size} == {
        "I40.0", "J10.1", "J10", "J09-J18", "Chapter X",
    }  # fmt: skip
    counts = result.attrition
    assert (counts["records_followed"], counts["records_not_incident"], counts["events"]) == (
        3,
        1,
        1,
    )


@pytest.mark.parametrize(
    ("keys", "followed"),
    [
        ({}, [20, 28]),
        ({"doses": [2]}, [28]),
        ({"min_gap_days": 30}, [28, 28]),
        ({"study_end": "2020-01-28"}, [6, 20]),
        ({"study_start": "2020-01-10"}, [28]),
        ({"run_in_days": 410}, [28]),
        ({"max_age_years": 30}, []),
        ({"leave_out": ["Chapter IX"]}, [28]),
        ({"diagnoses": ["I*"]}, [20]),
    ],
)
def test_follow_up(keys, followed):
    result = scanned([person(("I40.0", 3), ("J10.1", 25), doses=(0, 21))], **keys)
    assert result._observed.tally.followed.tolist() == followed


def test_another_brand_ends_follow_up_and_numbers_doses():
    tables = frames([person(("I40.0", 3), doses=(-50, 0, 10))])
    tables["exposures"]["code"] = ["W", "V", "W"]
    result = surveillance.scan({**KEYS, "series": ["V", "W"], "doses": [2]}, tables)
    assert result._observed.tally.followed.tolist() == [9]


def test_what_was_not_scanned_is_said():
    people = [person(("I40.01", 3), ("4229", 5), first=-10)] * 6 + [person(("Ann Lee", 2))]
    result = scanned(people)
    assert result.to_dict()["codes_not_in_tree"] == {"4229": 6, "Ann Lee": 1}
    said = " ".join(result.warnings)
    for words in ("7 of 13", "shorter code", "run_in_days = 365", "set study_end"):
        assert words in said
    assert "4229" in result.report() and "Ann Lee" not in result.report()
    assert "matches" in scanned(people, exposure=["v"]).warnings[0]
    assert "Nothing was scanned" in scanned(people, exposure=["v"]).report()


def harmed(code, days, each=6):
    return [person((code, day)) for day in days for _ in range(each)]


def test_nested_clusters_fold_but_a_second_harm_does_not():
    flat = harmed("I42.0", range(1, 29), 1)
    one = scanned(flat + harmed("I40.0", (3, 4), 15) + harmed("I40.1", (3, 4), 1))
    assert [f.cluster.node for f in one.findings] == ["I40"]
    assert {c.node for c in one.findings[0].nested} == {"I40.0", "I30-I52"}
    spread = [person((f"I{n}", day)) for n in (*range(30, 40), *range(43, 53)) for day in (3, 5, 7)]
    two = scanned(flat + harmed("I40.0", (3, 4), 40) + spread)
    assert [f.cluster.node for f in two.findings] == ["I40.0", "I30-I52"]


def test_the_report_masks_and_its_monitor_loads():
    result = scanned(harmed("I40.0", (3, 4), 11) + harmed("I40.0", (20,), 2), doses=[1])
    page = result.report(title="<b>")
    assert "&lt;b&gt;" in page and "Chapter IX Diseases of the circulatory system" in page
    assert "<b>22</b> of 23 to 26" in page
    for figure in (result.clusters[0].llr, result.clusters[0].relative_risk):
        assert f">{figure:.2f}<" not in page and f">{figure:,.0f}<" not in page
    assert "<b>22</b> of 24" in result.report(0)
    text = re.search(r"<code>(.*?)</code>", page, re.DOTALL)[1].replace("&#34;", '"')
    monitor = Monitor.parse(tomllib.loads(text)["monitor"][0], "report")
    edges = [(w.first.offset, w.last.offset, w.control) for w in monitor.design.windows]
    assert edges == [(1, 2, True), (3, 4, False), (5, 28, True)]
    fitted = surveillance.fit(monitor.design.written(), frames(harmed("I400", (3, 20))))
    assert fitted.estimates["exposure.risk"].events == 6


@pytest.mark.parametrize("by_day", [[1, 0, 9, 1, 3, 3, 0, 7], [3, 3, 2, 1, 0, 1, 0, 0]])
def test_no_bar_shows_a_small_count(by_day):
    found = bars({"by_day": by_day, "from": 3, "to": 4}, 1, Masking(5))
    assert sum(bar.days for bar in found) == len(by_day)
    levels = {(bar.per_day, bar.in_window) for bar in found if not bar.is_masked}
    for level, inside in levels:
        days = sum(bar.days for bar in found if (bar.per_day, bar.in_window) == (level, inside))
        assert level * days >= 5 - 1e-9


@pytest.mark.long
def test_icd10cm_has_names_and_blocks_of_one_category():
    tree = icd("icd10cm")
    assert tree.node_of("t881xxa") == "T88.1XXA" and tree.node_of("9") is None
    assert tree.parents("B20") == ("Chapter 1",)
    assert tree.label("I30-I5A") == "Other forms of heart disease"
    assert "I5A*" in tree.outcome("I30-I5A")["codes"]
    assert scanned(harmed("B20", (3, 4)), tree="icd10cm").clusters[0].node == "B20"


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ("node,parent\nA,\nB,a\n", "row 3: its parent 'a' is no node"),
        ("node,parent\nR,\nA,B\nB,A\nC,A\n", "is its own ancestor"),
        ("node,parent\nA,\n,A\n", "row 3: its node is empty"),
        ("node,up\nA,\n", "no column 'parent'"),
    ],
)
def test_a_bad_tree(tmp_path, rows, says):
    (tmp_path / "tree.csv").write_text(rows)
    with pytest.raises(InputError, match=says):
        read_tree(tmp_path / "tree.csv")


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"days": [5, 1]}, "run forwards"),
        ({"days": 56}, "like [1, 56]"),
        ({"days": [1, 3]}, "no window"),
        ({"risk": [20, 40]}, "within days"),
        ({"clean_days": 7}, "count twice"),
        ({"tree": "icd-10"}, '"icd10"'),
        ({"tree": "omop"}, 'layout = "omop"'),
        ({"leave_out": ["Z*"]}, "no node of the tree"),
        ({"condition": "node"}, "did you mean 'condition_on'"),
    ],
)
def test_mistakes(tmp_path, keys, says):
    for name, frame in frames([person(("I40.0", 3))]).items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "scan.toml").write_text(f'source.files = "."\nscan = {toml(KEYS | keys)}')
    ran = surveil("scan", tmp_path / "scan.toml")
    assert ran.status == 2 and says in ran.err
