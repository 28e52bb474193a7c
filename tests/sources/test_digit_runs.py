from datetime import date

import pyarrow as pa
import pytest

from surveillance.cases.days import to_date
from surveillance.sources.dates import DateReader
from surveillance.sources.values import BadValue


def read(pattern, *texts):
    column = pa.array(texts)
    return to_date(DateReader(pattern, lambda: [("dates", column)]).days(column)[0])


@pytest.mark.parametrize(
    ("pattern", "texts", "day"),
    [
        ("%d%m%Y", ["03091999"], date(1999, 9, 3)),
        ("%d%m%Y", ["3091999", "13011995"], date(1999, 9, 3)),
        ("%d%m%Y", ["3091999.0", "13011995.0"], date(1999, 9, 3)),
        ("%d%m%Y", ["4121999"], date(1999, 12, 4)),
        ("%d%m%Y", ["2591999"], date(1999, 9, 25)),
        ("%m%d%Y", ["1111999", "12011999"], date(1999, 1, 11)),
        ("%d%m%y", ["30999", "130195"], date(1999, 9, 3)),
        ("%y%m%d", ["101", "990312"], date(2000, 1, 1)),
        ("%Y%m%d %H%M", ["19990903 1200"], date(1999, 9, 3)),
        ("%d%b%Y", ["3SEP1999"], date(1999, 9, 3)),
    ],
)
def test_digits_with_one_reading(pattern, texts, day):
    assert read(pattern, *texts) == day


@pytest.mark.parametrize(
    ("pattern", "texts"),
    [
        ("%d%m%Y", ["3091999"]),
        ("%d%m%Y", ["1111999", "25121999"]),
        ("%d%m%Y", ["3091999", "13011995", "2591999"]),
        ("%m%d%Y", ["1111999"]),
        ("%Y%m%d", ["1999111", "19990101"]),
        ("%d%m-%Y", ["111-1999"]),
    ],
)
def test_digits_with_several_readings_are_refused(pattern, texts):
    with pytest.raises(BadValue, match="more than one date"):
        read(pattern, *texts)


def test_a_short_year_is_no_date():
    with pytest.raises(BadValue, match="not a date in the date_format"):
        read("%d%m%Y", "110199")


def test_without_a_pattern_the_remedy_names_one():
    with pytest.raises(BadValue, match='"%d%m%Y"'):
        read(None, "13011995")
