import pandas as pd
import pytest

from surveillance.cases.days import MISSING
from surveillance.errors import InputError
from tests.sources.samples import EVERYTHING, assert_fits_as_expected, content, source
from tests.support.databases import read_folder
from tests.support.reference import CASES, needs_cases

KEYS = """files = "{file}"
    layout = "one-table"
    [source.one_table]
    person = "person_id"
    start = "sta"
    end = "fin"
    event = "convulsion"
    exposures.DTP = {doses}
"""


def in_ages(stacked):
    tables = read_folder(CASES / "data" / "dtp")
    birth = pd.to_datetime(tables["persons"].set_index("person_id")["birth_date"])

    def ages(name, **columns):
        frame = tables[name].set_index("person_id")
        born = birth[frame.index].to_numpy()
        days = {new: (pd.to_datetime(frame[old]) - born).dt.days for new, old in columns.items()}
        return frame.assign(**days)[[*columns, *frame.filter(["dose"])]]

    doses = ages("exposures", dtp="start_date")
    if not stacked:
        doses = doses.pivot(columns="dose", values="dtp").add_prefix("dtp")
    periods = ages("observation_periods", sta="start_date", fin="end_date")
    return ages("events", convulsion="event_date").join(periods).join(doses).reset_index()


@needs_cases
@pytest.mark.parametrize("file", ["cases.csv", "cases.dta"])
def test_a_reference_case_with_doses_in_columns(tmp_path, file):
    table = in_ages(stacked=False)
    table.to_csv(tmp_path / "cases.csv", na_rep="NA")
    table.to_stata(tmp_path / "cases.dta")
    keys = KEYS.format(file=file, doses='["dtp1", "dtp2", "dtp3"]')
    assert_fits_as_expected("by-dose", keys, tmp_path)


@needs_cases
def test_a_reference_case_with_stacked_doses(tmp_path):
    in_ages(stacked=True).to_csv(tmp_path / "cases.csv", na_rep=".", index=False)
    keys = KEYS.format(file="cases.csv", doses='{ start = "dtp", dose = "dose" }')
    assert_fits_as_expected("by-dose", keys, tmp_path)


def read(path, text, **keys):
    path.write_text(text)
    columns = {"person": "case", "start": "sta", "end": "end", "event": "mi", **keys}
    columns["exposures"] = {"drug": {"start": "on", "end": "off"}}
    return source(files=path, layout="one-table", one_table=columns).read(EVERYTHING)


def test_a_table_as_r_writes_it(tmp_path):
    text = """"case" "dob" "sta" "end" "mi" "on" "off" "sex" "region"
        "1" 5 1970-01-11 9 1e+03 100 90 95 "F" "North East"
        "2" 5 1970-01-11 9 1e+03 100 200 NA "F" "North East"
    """.replace("        ", "")
    assert content(read(tmp_path / "cases.txt", text, birth_date="dob", start_excluded=True)) == {
        "persons": [(0, True, 10, MISSING, "F", "North East")],
        "periods": [(0, 20, 1010)],
        "exposures": [(0, "drug", 100, 105, 0), (0, "drug", 210, MISSING, 0)],
        "events": [(0, "mi", 110)],
        "empty": (),
    }


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,1,100,50.5,,,F,x", "row 3, column mi: .* whole days"),
        ("2,1,,50,,,F,x", "row 3, column end: .* is empty"),
        ("1,1,100,60,,,M,x", "row 3, column sex: another row of the same person"),
    ],
)
def test_faulty_rows(tmp_path, row, message):
    text = f"case,sta,end,mi,on,off,sex,region\n1,1,100,50,,,F,x\n{row}\n"
    with pytest.raises(InputError, match=message):
        read(tmp_path / "cases.csv", text)
