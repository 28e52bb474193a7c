from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pytest

from surveillance.cases.days import MISSING, to_day
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.sources.dates import DateReader
from surveillance.sources.frames import FrameSource
from surveillance.sources.values import BadValue, as_ids, whole_number
from tests.sources.samples import EVERYTHING, content, frames, totals

DAY = date(2024, 1, 31)


@pytest.mark.parametrize(
    "written",
    [
        *("2024-01-31", " 2024/1/31 ", "2024.01.31", "20240131", 20240131, 20240131.0),
        *("2024-01-31T23:59:59.5-08:00", "2024-01-31 00:10:00+13", "2024-01-31 23:00:00 UTC"),
        *("31/01/2024", "1/31/2024 11:59 PM", "31.1.2024", "31JAN2024", "31JAN2024:23:00:00"),
        *("31-Jan-2024", "31st January 2024", "Wednesday, January 31, 2024", DAY),
        datetime.fromisoformat("2024-01-31T23:30-08:00"),
    ],
)
def test_a_date_is_the_day_written(written):
    column = pa.array([written, None])
    assert list(DateReader(None, lambda: [("c", column)]).days(column)) == [to_day(DAY), MISSING]


@pytest.mark.parametrize(
    ("date_format", "written"),
    [
        ("excel", "45322.75"),
        ("sas", "23406"),
        ("unix-days", "19753"),
        ("unix-seconds", "1706745599"),
        ("%d/%m/%y", "31/01/24"),
        ("%Y-%d-%m", "2024-31-01"),
        ("%d/%m/%Y", "2024-01-31"),
    ],
)
def test_date_format(date_format, written):
    assert DateReader(date_format).days(pa.array([written]))[0] == to_day(DAY)


def test_a_two_digit_birth_year_is_not_in_the_future():
    days = DateReader("%d/%m/%y").days(pa.array(["01/02/65"]), births=True)
    assert days[0] == to_day(date(1965, 2, 1))


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("2023-02-29", "no such day"),
        ("0000-00-00", "no such day"),
        ("2024-01", "not a date"),
        ("2024-01-31x", "not a date"),
        ("45322", "excel"),
        ("31/01/24", "two-digit year"),
        ("01/02/2024", "date_format"),
    ],
)
def test_no_date_is_guessed(written, cause):
    with pytest.raises(BadValue, match=cause) as raised:
        DateReader().days(pa.array(["2024-01-01", "NA", written]))
    assert raised.value.position == 2


def test_identifiers():
    written = ["007", "7", "12.0", "1e+05", "1.10", " a ", "NA", "9" * 30, "1.2E+01", "１２"]
    wanted = ["007", "7", "12", "100000", "1.10", "a", "", "9" * 30, "12", "12"]
    assert as_ids(pa.array(written)).to_pylist() == wanted


@pytest.mark.parametrize(
    "column",
    [pa.array(["1.23457E+15"]), pa.array([2.0**60]), pa.array([2.0**25], pa.float32())],
)
def test_rounded_identifiers_are_refused(column):
    with pytest.raises(BadValue, match="rounded"):
        as_ids(column)


def test_whole_numbers():
    written = ["12", "12.0", "12,0", "1e+03", "1.000", "1,000", "12.5", "x"]
    assert list(map(whole_number, written)) == [12, 12, 12, 1000, None, None, None, None]


def test_frames_give_these_records_and_totals():
    tables = frames(
        persons=[("007", date(1970, 1, 2), "F", None, "NA"), (7, "1970-01-03", "M", None, "x")],
        observation_periods=[(7.0, "1970-01-11", None), ("007", "1970-01-01", "1970-01-25")],
        exposures=[("007", " MMR ", pd.Timestamp("1970-01-21 23:00-08:00"), pd.NaT, 2.0)],
        events=[("007", 780, "1970-01-31"), (8, 780, "1970-02-01"), (7, 781, "1970-02-01")],
    )
    request = Request(("780",), ("MMR",), date(1970, 1, 21), date(1970, 2, 9), ("sex", "region"))
    assert content(FrameSource(tables).read(request)) == {
        "persons": [(0, False, MISSING, MISSING, "", ""), (1, True, 1, MISSING, "F", "")],
        "periods": [(1, 0, 24)],
        "exposures": [(1, "MMR", 20, MISSING, 2)],
        "events": [(0, "780", 31), (1, "780", 30)],
        "empty": (),
    }
    wanted = (2, 2, 20 + 5, [([20], [1]), ([30, 31], [1, 1])])
    assert totals(FrameSource(tables).population(request)) == wanted


def test_typed_and_indexed_frames():
    typed = frames()
    typed["persons"] = typed["persons"].astype({"sex": "category"}).set_index("person_id")
    typed["events"] = pd.DataFrame(
        {"Person ID": [1.0], "code": [780], "event_date": pd.to_datetime(["2012-03-20 00:30+12"])}
    )
    assert content(FrameSource(typed).read(EVERYTHING)) == content(
        FrameSource(frames()).read(EVERYTHING)
    )


def test_frames_must_be_the_four_tables():
    with pytest.raises(InputError, match="did you mean 'events'"):
        FrameSource({**frames(), "event": pd.DataFrame()})
    with pytest.raises(InputError, match="give the table persons"):
        FrameSource({})
