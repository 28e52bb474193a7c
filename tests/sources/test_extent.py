"""Where the data begin and end, and dates that heap."""

import warnings
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

import surveillance
from surveillance.errors import SourceError
from surveillance.sources.frames import FrameSource
from tests.sources.samples import frames, write_csv
from tests.support.command import surveil
from tests.support.databases import load_frames

FIRST, LAST = date(2020, 1, 1), date(2021, 12, 31)
DESIGN = {
    "outcome": ["G61.0"],
    "calendar": "year",
    "exposure": [{"name": "v", "codes": ["V"], "windows": [{"name": "r", "from": 1, "to": 21}]}],
}
STUDY = """
[design]
outcome = ["G61.0"]
exposure = [{ name = "v", codes = ["V"], windows = [{ name = "r", from = 1, to = 21 }] }]
"""


def extract(end=None, start=FIRST, people=200, visits=2, strays=(), last=LAST, dated=lambda d: d):
    """Harmless doses, with `visits` other records a day up to `last`."""
    rng, days = np.random.default_rng(1), (last - FIRST).days + 1

    def day():
        return FIRST + timedelta(int(rng.integers(days)))

    others = [FIRST + timedelta(n) for n in range(days)] * visits + list(strays)
    return frames(
        persons=[(n, "1970-01-02", "F", None, "") for n in range(people)],
        observation_periods=[(n, start, end) for n in range(people)],
        exposures=[(n, "V", day(), None, None) for n in range(people)],
        events=[(n, "G61.0", dated(day())) for n in range(people)]
        + [(0, "Z00", d) for d in others],
    )


def fit(tables, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = surveillance.fit({**DESIGN, **keys}, tables)
    return result.estimates["v.r"].log_ri, " ".join((*result.notes, *result.warnings))


@pytest.mark.parametrize("end", [None, "9999-12-31"])
@pytest.mark.parametrize(
    "strays", [(), (date(2022, 1, 20), date(2023, 5, 1), date(2025, 1, 1), date(2099, 1, 1))]
)
def test_open_periods_end_with_the_events_table(end, strays):
    estimate, said = fit(extract(end, strays=strays), calendar=None)
    assert estimate == pytest.approx(fit(extract(LAST), calendar=None)[0])
    assert "taken to be 2021-12-31" in said


def test_closed_periods_and_a_study_end_within_the_data_stand():
    assert fit(extract(LAST))[1] == ""
    assert fit(extract(), study_end=date(2021, 6, 30))[1] == ""
    assert fit(extract(), study_end=date(2024, 6, 30))[0] == pytest.approx(fit(extract(LAST))[0])


def test_a_table_that_runs_to_today_or_is_too_sparse_is_observed_until_today():
    today = datetime.now(UTC).date()
    assert f"{today}: the events table is loaded" in fit(extract(last=today - timedelta(1)))[1]
    said = fit(extract(people=20, visits=0))[1]
    assert f"{today}: today, as the events table is too sparse" in said
    assert "set complete_through or study_end" in said


def test_observation_beyond_the_events_table_is_warned_of():
    assert "seems to end on 2021-12-31, and 33%" in fit(extract(date(2022, 12, 31)))[1]
    assert "long before the events table does, on 2020-01-01" in fit(extract(start="2010-01-01"))[1]
    assert "long before" not in fit(extract(start="2010-01-01"), study_start=FIRST)[1]


@pytest.mark.parametrize("day", [1, 15])
def test_dates_heaped_on_one_day_of_the_month(day):
    said = fit(extract(LAST, dated=lambda when: when.replace(day=day) if when.day % 2 else when))[1]
    assert f"of the outcome dates are on day {day} of a month" in said


def test_one_day_of_mass_vaccination_is_no_heap():
    tables = extract(LAST)
    tables["exposures"].loc[:150, "start_date"] = date(2020, 2, 1)
    assert "of a month" not in fit(tables)[1]


def test_a_study_in_a_database_ends_there_too(url, tmp_path):
    load_frames(extract(), url)
    for keys, end in (("", LAST), ("complete_through = 2021-06-30", date(2021, 6, 30))):
        (tmp_path / "study.toml").write_text(f'[source]\nurl = "{url}"\n{keys}\n{STUDY}')
        found = surveil("fit", tmp_path / "study.toml", "--json").json()
        wanted = fit(extract(end), calendar=None)[0]
        assert found["estimates"]["v.r"]["log_ri"] == pytest.approx(wanted)
        assert str(end) in found["notes"][0]


@pytest.mark.long
def test_a_dossier_and_a_scan_end_there_too(tmp_path):
    write_csv(tmp_path, extract())
    (tmp_path / "study.toml").write_text(f'[source]\nfiles = "."\n{STUDY}')
    assert surveil("report", tmp_path / "study.toml", "-o", tmp_path / "r.html").status == 0
    assert "taken to be 2021-12-31" in (tmp_path / "r.html").read_text()
    scan = {"exposure": ["V"], "tree": "icd10", "days": [1, 200], "replicates": 19}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_open, closed = (surveillance.scan(scan, extract(end)) for end in (None, LAST))
    assert is_open.clusters == closed.clusters and closed.attrition["events_censored"]
    assert "taken to be 2021-12-31" in is_open.notes[0]


def test_a_count_that_fails_stops_only_a_study_that_needs_it(monkeypatch):
    def fail(*_):
        raise SourceError("timed out")

    monkeypatch.setattr(FrameSource, "feed", fail)
    assert "not checked where the events begin and end: timed out" in fit(extract(LAST))[1]
    with pytest.raises(SourceError, match="set complete_through"):
        fit(extract())
