"""Studies with the concurrent comparator, as a user runs them."""

import pytest

import surveillance
from tests.sources.headcount.populations import design_of, frames, person
from tests.support.command import surveil

STUDY = """
source.files = "."
[design]
outcome = ["X"]
kind = "concurrent"
match = ["sex"]
[[design.exposure]]
name = "a"
codes = ["A"]
windows = [{name = "risk", from = 0, to = 10}, {name = "late", from = 11, to = 20, control = true}]
"""

# On days 15 and 16, two people are in the risk window and six in the control window.
PEOPLE = [person(10, events=[15, 16]), person(10), person(0, events=[-5, 15]), *[person(0)] * 5]


def test_repeat_events_count_unless_the_design_says_otherwise():
    result = surveillance.fit(design_of(), frames(PEOPLE))
    assert result.events == 3
    assert result.estimates["a.risk"].ri == pytest.approx((2 / 2) / (1 / 6))
    assert repr(result).startswith("Concurrent comparator")
    assert surveillance.fit(design_of(first_event_only=True), frames(PEOPLE)).events == 1


def test_power_is_that_of_the_comparison_between_people():
    cases = [person(10, events=[15]), person(0, events=[15])] * 20
    even, uneven = (
        surveillance.fit(design_of(), frames(cases + [person(0)] * more)).diagnostics["power"]
        for more in (10, 2000)
    )
    assert uneven.figure.value > 2 * even.figure.value


def test_events_without_anyone_to_compare_with_are_said():
    with pytest.warns(UserWarning, match=r"1 of the 3 events in a\.risk had nobody of their group"):
        surveillance.fit(design_of(), frames([*PEOPLE, person(0, events=[5])]))


def test_an_extract_of_cases_is_warned_of():
    with pytest.warns(UserWarning, match="an extract of cases"):
        surveillance.fit(design_of(), frames([PEOPLE[0], PEOPLE[2]]))


def test_a_dossier_runs_the_self_controlled_analyses(tmp_path):
    people = [person(at, events=[at + 1 + at % 20]) for at in range(60)]
    for name, table in frames(people).items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    rows = surveil("report", tmp_path / "study.toml", "--json").json()["sensitivity"]
    estimated = {row["key"] for row in rows if "ri" in row}
    assert {"standard", "scri", "first_events"} <= estimated
    assert not any("could not be run" in row.get("reason", "") for row in rows)
