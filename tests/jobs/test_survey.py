import json
from datetime import date

import pytest

from jobs.cli.survey import print_survey
from jobs.survey.source import survey_source
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from tests.sources.samples import frames, source, write_csv
from tests.support.databases import load_frames

TODAY = date(2020, 1, 1)
TABLES = frames(
    events=[
        (1, "780", "2012-03-20"),
        (1, "780", "2012-03-20"),
        (1, "780", "2031-03-20"),
        (98765, "780", "2012-03-21"),
    ]
)


def design(code):
    windows = [{"name": "risk", "from": 0, "to": 7}]
    exposure = {"name": "jab", "codes": [code], "windows": windows}
    return Design.parse({"outcome": ["780"], "exposure": [exposure]}, "design")


DESIGNS = {"right": design("MMR"), "wrong": design("mmr")}


@pytest.fixture
def survey():
    return survey_source(FrameSource(TABLES), DESIGNS, TODAY)


def test_what_a_survey_finds(survey):
    assert "98765" not in json.dumps(survey)
    assert survey["people"] == 1
    assert survey["tables"]["events"]["dates"] == {
        "event_date": {"first": "2012-03-20", "last": "2031-03-20"}
    }
    assert survey["codes"] == {"events": {"780": 4}, "exposures": {"MMR": 1, "mmr": 0}}
    right = survey["designs"]["right"]
    assert (right["cases"], right["events"], right["exposed_cases"]) == (1, 1, {"jab": 1})
    for reason in ("events_same_day", "events_of_unknown_persons", "events_outside_observation"):
        assert right["attrition"][reason] == 1
    for warning in (
        "events.event_date has dates in the future, up to the year 2031",
        "the code 'mmr' matches nothing in exposures; did you mean 'MMR'?",
        "right: outcome records of unknown persons make up 25% of those read",
        "wrong: no case has the exposure jab",
    ):
        assert warning in survey["warnings"]


def test_a_database_gives_the_same_survey(url, survey):
    load_frames(TABLES, url)
    found = survey_source(source(url=url), DESIGNS, TODAY)
    for name, table in found["tables"].items():
        assert {**table, "origin": name} == survey["tables"][name]
    for key in ("people", "codes", "designs", "warnings"):
        assert found[key] == survey[key]
    assert len(found["missing_indexes"]) == (0 if url.startswith("duckdb") else 6)


def test_the_printed_survey_says_how_files_were_read(tmp_path, capsys):
    events = TABLES["events"].assign(event_date=["20/03/2012", *["01/02/2012"] * 3])
    events.to_csv(write_csv(tmp_path, TABLES) / "events.csv", sep=";", encoding="utf-16")
    print_survey(survey := survey_source(source(files=tmp_path), DESIGNS, TODAY))
    printed = capsys.readouterr().out
    assert "wrong: no case has the exposure jab" in survey["warnings"]
    assert "events is read from events.csv, utf-16, semicolons" in printed
    assert "read day first" in printed
    assert "Outcome records of unknown persons: 1" in printed
