"""Partial birth dates, days of supply, and the files of SAS and SPSS."""

from datetime import date

import pandas as pd
import pyreadstat
import pytest

from surveillance.cases.cleaning import clean
from surveillance.cases.days import to_date
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from tests.cases.people import day, design_of, frames, person
from tests.sources.samples import content, source
from tests.support.databases import load_frames

EVERYTHING = Request(("X",), ("A",))


def born(*births, column="birth_date"):
    tables = frames([person([50], [(40, 99)])] * len(births))
    tables["persons"] = tables["persons"][["person_id"]].assign(**{column: births})
    return tables


def series_of(tables, **keys):
    design = Design.parse(design_of(**keys), "design")
    return clean(FrameSource(tables).read(Request.of(design)), design, day(99))


def test_partial_birth_dates_are_imputed_and_counted(url):
    tables = born("1984", "2020", "1984-03", "1984-00-00", "19840300", "1984-03-09")
    load_frames(tables, url, {"birth_date": "text"})
    june, march = date(1984, 6, 15), date(1984, 3, 1)
    for opened in (FrameSource(tables), source(url=url)):
        births = [to_date(birth) for birth in opened.read(EVERYTHING).persons.birth]
        assert births == [june, day(40), march, june, march, date(1984, 3, 9)]
    assert series_of(tables).attrition["births_imputed"] == 5


def test_a_year_is_no_count_of_days_unless_the_format_says_so():
    def birth(column):
        return to_date(
            FrameSource(born(1984, column=column), "sas").read(EVERYTHING).persons.birth[0]
        )

    assert (birth("Birth year"), birth("birth_date")) == (date(1984, 6, 15), date(1965, 6, 7))


@pytest.mark.parametrize(
    ("birth", "keys", "refused"),
    [
        ("2019", {"age_cuts_days": [60, 120]}, True),
        ("2019", {"age_cuts_days": [540], "min_age_days": 200, "max_age_days": 730}, True),
        ("2019", {"effect_modifier": {"age_cuts_years": [0.5]}}, True),
        ("2019", {"age_spline_df": 3}, True),
        ("2019", {"age_cuts_years": [1, 2], "max_age_years": 2}, False),
        ("1984", {"age_cuts_days": [60, 120]}, False),  # far from those ages
        ("1984", {"age_cuts_years": [35, 36], "min_age_years": 34, "max_age_years": 36}, False),
        ("2019-12", {"age_cuts_days": [60, 90, 120]}, False),
        ("2019-12", {"age_cuts_days": [60, 67]}, True),
    ],
)
def test_ages_finer_than_the_imputation_are_refused(birth, keys, refused):
    if refused:
        with pytest.raises(InputError, match=r"only a (year|month) of birth"):
            series_of(born(birth), **keys)
    else:
        assert len(series_of(born(birth), **keys).events) == 1


def test_days_of_supply():
    given = [(0, None, 30), (10, 12, 30), (20, None, 0), (30, None, "7.5"), (40, 45, -1)]
    tables = frames(
        [person([50], exposures=[(a, b, None, "A", n) for a, b, n in given] + [(-1366,)])]
    )
    series = series_of(tables)
    rows = series.exposures["a"]
    assert ((rows.end - rows.start + 1).tolist(), rows.dose.tolist()) == (
        [30, 3, 1, 8],
        [1, 2, 3, 4],
    )
    counted = ("ended_by_supply", "with_negative_supply", "before_birth")
    assert [series.attrition[f"exposures_{reason}"] for reason in counted] == [2, 1, 1]
    tables["exposures"].loc[1, "days_supply"] = "a month"
    with pytest.raises(InputError, match="row 2, column days_supply: the value is not a number"):
        series_of(tables)


@pytest.mark.parametrize(
    ("ending", "write"), [("xpt", pyreadstat.write_xport), ("SAV", pyreadstat.write_sav)]
)
def test_sas_and_spss(tmp_path, ending, write):
    people = [
        person([5, 9], exposures=[(1, 3, 2), (7, None, None, "A", 30)], death=80),
        person([7]),
    ]
    tables = frames(people)
    for name, frame in tables.items():
        numbers = {c: float for c in ("person_id", "dose", "days_supply") if c in frame}
        write(pd.DataFrame(frame).astype(numbers), tmp_path / f"{name}.{ending}")
    wanted = content(FrameSource(tables).read(EVERYTHING))
    assert content(source(files=str(tmp_path)).read(EVERYTHING)) == wanted
    events = tmp_path / f"events.{ending}"
    events.write_bytes(events.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged or half-written S"):
        source(files=str(tmp_path)).read(EVERYTHING)
