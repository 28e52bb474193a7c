import csv
import gzip
import io
import random
from datetime import date

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from surveillance.cases.records import Request
from surveillance.errors import InputError, SourceError
from surveillance.settings.source import SourceSettings
from surveillance.sources.files import folder as folder_module
from surveillance.sources.files.folder import FileSource
from surveillance.sources.frames import FrameSource
from surveillance.tabular import delimited, forms
from surveillance.tabular.columns import as_text
from tests.sources.samples import (
    EVERYTHING,
    assert_fits_as_expected,
    content,
    frames,
    sample,
    source,
    write_csv,
)
from tests.support.databases import read_folder
from tests.support.reference import CASES, needs_cases
from validation import world

# Each way in which a file may differ from the clean one, which has the first of each.
CHOICES = {
    "kind": ["csv", "csv.gz", "parquet", "xlsx", "txt"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"],
    "delimiter": [",", ";", "\t", "|"],
    "newline": ["\n", "\r\n", "\r"],
    "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
    "heading": [str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "],
    "title": [[], [["Export of 3 März"], []]],
    "gap": [[], [[]], [["", "", ""]]],
    "missing": ["", "NA", "NULL", "."],
    "number": ["{}", "{}.0"],
    "date": ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%d%b%Y", "%Y%m%d", None],
}
CLEAN = {key: options[0] for key, options in CHOICES.items()}
FORMS = st.fixed_dictionaries({key: st.sampled_from(options) for key, options in CHOICES.items()})


def write(folder, name, frame, form):
    def cell(value):
        if isinstance(value, date):
            return value.strftime(form["date"]) if form["date"] else value
        if value is None:
            return form["missing"]
        return form["number"].format(value) if isinstance(value, int) else value

    path = folder / f"{name}.{form['kind']}"
    header = [form["heading"](column) for column in frame]
    if form["kind"] == "parquet":
        frame.infer_objects().set_axis(header, axis=1).to_parquet(path)
        return
    body = [[cell(value) for value in row] for row in frame.to_numpy()]
    rows = [*form["title"], header, *body[:2], *form["gap"], *body[2:], *form["gap"]]
    if form["kind"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    text = io.StringIO()
    csv.writer(
        text, delimiter=form["delimiter"], lineterminator=form["newline"], quoting=form["quoting"]
    ).writerows(rows)
    data = text.getvalue().encode(form["encoding"])
    path.write_bytes(gzip.compress(data) if form["kind"] == "csv.gz" else data)


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.lists(FORMS, min_size=4, max_size=4))
def test_the_same_records_in_random_forms(tmp_path_factory, seed, forms):
    folder, tables = tmp_path_factory.mktemp("forms"), sample(seed, people=12)
    for (name, frame), form in zip(tables.items(), forms, strict=True):
        write(folder, name, frame, {**form, "date": forms[0]["date"]})
    wanted = content(FrameSource(tables).read(EVERYTHING))
    assert content(source(files=folder).read(EVERYTHING)) == wanted


@needs_cases
@pytest.mark.parametrize(
    ("key", "number"), [(key, n) for key in CHOICES for n in range(1, len(CHOICES[key]))]
)
def test_a_reference_case_in_each_form(tmp_path, key, number):
    for name, frame in read_folder(CASES / "data" / "itp").items():
        frame = frame.astype(object).where(frame.notna(), None)
        frame["person_id"] = pd.Series([int(n) for n in frame["person_id"]], dtype=object)
        for column in frame.filter(like="_date"):
            frame[column] = [text and date.fromisoformat(text) for text in frame[column]]
        write(tmp_path, name, frame, {**CLEAN, key: CHOICES[key][number]})
    assert_fits_as_expected("itp", 'files = "."', tmp_path)


@needs_cases
def test_a_reference_case_under_other_names(tmp_path):
    tables = read_folder(CASES / "data" / "itp")
    tables["Admissions 2024"] = tables.pop("events").set_axis(["patid", "icd", "code"], axis=1)
    keys = """files = "."
        tables = { events = "Admissions 2024.csv" }
        columns.events = { person_id = "PATID", code = "icd", event_date = "code" }"""
    assert_fits_as_expected("itp", keys, write_csv(tmp_path, tables))


def test_one_workbook_with_four_sheets(tmp_path):
    tables = sample(1)
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name in random.Random(1).sample(list(tables), 4):
            tables[name].to_excel(book, sheet_name=name.title(), index=False)
    wanted = content(FrameSource(tables).read(EVERYTHING))
    assert content(source(files=tmp_path / "all.xlsx").read(EVERYTHING)) == wanted


def test_day_and_month_order_is_settled_over_the_folder(tmp_path):
    def event_day(birth, end="2015-12-31", **keys):
        tables = frames(
            persons=[(1, birth, "F", None, "")],
            observation_periods=[(1, "2011-01-01", end)],
            events=[(1, "780", "01/02/1970")],
        )
        return source(files=write_csv(tmp_path, tables), **keys).read(EVERYTHING).events.day[0]

    assert event_day("25/01/2010") == 31
    assert event_day("01/25/2010") == 1
    assert event_day("01/01/2010", date_format="%d/%m/%Y") == 31
    with pytest.raises(InputError, match=r"events.csv, row 2, column event_date.*date_format"):
        event_day("01/01/2010")
    with pytest.raises(InputError, match=r"persons.csv.*day first.*periods.csv.*month first"):
        event_day("25/01/2010", end="12/31/2015")


HEADER = b"person_id,code,event_date\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"Title\n\n" + HEADER + b"\n98765,780,2012-02-30\n", "row 5, column event_date"),
        (HEADER + b"1,780,98765\n", "row 2, column event_date"),
        (HEADER + b"1,780,2012-02-03\n98765,78", "row 3: .* this row 2; it is cut short"),
        (HEADER + b"1,780,2012-02-1", "partly written"),
        (HEADER + b"1,780,2012-02-03\n\0\0\0", "half-written"),
        (HEADER + b"1,780,31,2012-02-03\n", "separator"),
        (HEADER + b'1,"780,2012-02-03\n2,780,2012-02-03\n3,780",2012-02-03\n', "never closed"),
        (HEADER + "1,Судороги,2012-02-03\n".encode("cp1251"), "line 2.*set encoding"),
        (gzip.compress(HEADER + b"1,780,2012-02-03\n", mtime=0)[:-9], "half-written gzip"),
        (b"PAR1\x15\x04", "half-written Parquet"),
        (b"PK\x03\x04\x14", "half-written Excel"),
        (b"", "is empty"),
        (b"98765,780,2012-02-03\n", "no header row"),
        (b"person_id,code,eventdat\n", "no column 'event_date'; did you mean 'eventdat'"),
        (b"person_id,code,code,event_date\n", "2 columns named code"),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, data, message):
    (write_csv(tmp_path, frames()) / "events.csv").write_bytes(data)
    with pytest.raises(InputError, match=rf"events\.csv.*{message}") as raised:
        source(files=tmp_path).read(EVERYTHING)
    assert "98765" not in str(raised.value).replace(str(tmp_path), "")


def test_a_named_encoding(tmp_path):
    write_csv(tmp_path, frames(persons=[(1, "2010-01-25", "F", None, "")]))
    (tmp_path / "events.csv").write_bytes(HEADER + "1,Судороги,2012-02-03".encode("cp1251"))
    records = source(files=tmp_path, encoding="cp1251").read(EVERYTHING)
    assert records.event_codes.codes == ("Судороги",)


def test_a_missing_or_doubled_file(tmp_path):
    (write_csv(tmp_path, frames()) / "events.csv").rename(tmp_path / "event.csv")
    with pytest.raises(InputError, match=r"no events.csv; did you mean 'event.csv'"):
        source(files=tmp_path).read(EVERYTHING)
    (write_csv(tmp_path, frames()) / "events.parquet").touch()
    with pytest.raises(InputError, match=r"events.csv and events.parquet"):
        source(files=tmp_path).read(EVERYTHING)


def test_a_file_that_changes_while_another_is_read(tmp_path, monkeypatch):
    read_sheet = folder_module.read_sheet

    def read_and_meddle(path, *arguments):
        if path.name == "events.csv":
            with (tmp_path / "persons.csv").open("a") as file:
                file.write("2,2010-01-01,F,,\n")
        return read_sheet(path, *arguments)

    monkeypatch.setattr(folder_module, "read_sheet", read_and_meddle)
    with pytest.raises(SourceError, match=r"persons.csv changed while it was read"):
        source(files=write_csv(tmp_path, frames())).read(EVERYTHING)


def test_an_empty_table_is_reported(tmp_path):
    records = source(files=write_csv(tmp_path, frames(events=[]))).read(EVERYTHING)
    assert records.empty_tables == ("events",)


def test_complete_through_as_a_date_or_a_file(tmp_path):
    day, marker = date(2024, 1, 31), tmp_path / "loaded.txt"
    assert source(files=tmp_path).complete_through() is None
    assert source(files=tmp_path, complete_through="2024-01-31").complete_through() == day
    with pytest.raises(SourceError, match="cannot be read"):
        source(files=tmp_path, complete_through=str(marker)).complete_through()
    marker.write_text("\n")
    with pytest.raises(SourceError, match="gave no date"):
        source(files=tmp_path, complete_through=str(marker)).complete_through()
    marker.write_text("2024-01-31\r\n", encoding="utf-16")
    assert source(files=tmp_path, complete_through=str(marker)).complete_through() == day


@pytest.mark.parametrize("ending", ["", "\n", "\n\n\n"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_read_in_blocks_gives_the_texts_and_rows_of_the_whole(
    tmp_path, monkeypatch, newline, ending
):
    header = "person_id,code,event_date"
    # Later blocks hold what the first do not: a leading zero, a long number, a word, filler.
    rows = [f"{n},{n % 3},2021-01-{1 + n % 4:02}" for n in range(60)]
    rows += [header, ",,", "007,1,", f"{2**40},2,2021-02-01", *rows[:30], "8,é,2021-02-02"]
    path = tmp_path / "events.csv"
    path.write_bytes(("\n".join([header, *rows]) + ending).replace("\n", newline).encode())
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 150)
    monkeypatch.setattr(forms, "read_delimited", None)  # which would read it whole
    sheet = forms.read_sheet(path, header.split(","))
    kept = [(line, row) for line, row in enumerate(rows, 2) if row not in (header, ",,")]
    texts = zip(*(as_text(column).to_pylist() for column in sheet.columns), strict=True)
    assert [(sheet.row_number(at), ",".join(row)) for at, row in enumerate(texts)] == kept


@pytest.mark.parametrize("tail", [b"9,caf\xe9,2021-01-01\n", b'9,"a\nb",2021-01-01\n', b"\n9,X,\n"])
def test_what_only_a_late_block_shows_is_read_as_in_a_small_file(tmp_path, monkeypatch, tail):
    path = tmp_path / "events.csv"
    path.write_bytes(b"person_id,code,event_date\n" + b"1,A,2021-01-01\n" * 20_000 + tail)
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 50_000)
    ids, codes, _ = forms.read_sheet(path, ["person_id", "code"]).columns
    assert as_text(ids).to_pylist() == ["1"] * 20_000 + ["9"]
    assert as_text(codes)[-1].as_py() in ("café", "a\nb", "X")


def test_parquet_dictionaries_that_differ_between_blocks_give_the_same_texts(tmp_path, monkeypatch):
    runs = (["A", "B"], ["B", None], ["12", "7"], ["007", " C"], ["B", "A"])
    codes = [code for run in runs for code in run * 500]
    table = pa.table({"code": codes, "person_id": [f"p{n}" for n in range(len(codes))]})
    parquet.write_table(table, path := tmp_path / "events.parquet", row_group_size=1000)
    assert forms._repeating_texts(parquet.read_metadata(path)) == ["code"]
    for rows in (700, 1000, 10_000):
        monkeypatch.setattr(forms, "_ROWS_PER_BLOCK", rows)
        found, _ = forms.read_sheet(path, ["code"]).columns
        assert as_text(found).to_pylist() == [(code or "").strip() for code in codes]


@pytest.mark.parametrize("spell", [str, lambda n: str(n * 10**12), "p{}".format])
def test_blocks_and_any_spelling_of_identifiers_give_the_same_records(tmp_path, monkeypatch, spell):
    tables = world.known(world.make(1, 2_000, world.OUTCOMES[5:9]), 100)
    request = Request(("J20.9",), ("LARK",), attributes=("sex",))
    wanted = FrameSource({name: pd.DataFrame(one) for name, one in tables.items()}).read(request)
    for name, columns in tables.items():
        frame = pd.DataFrame(columns).sample(frac=1, random_state=1)
        frame["person_id"] = frame["person_id"].astype(int).map(spell)
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 2_000)
    found = FileSource(SourceSettings(files=tmp_path)).read(request)
    assert len(found.events) > 20
    for table, column in (
        *(("persons", "birth"), ("persons", "death"), ("periods", "end"), ("periods", "person")),
        *(("exposures", "start"), ("exposures", "dose"), ("events", "person"), ("events", "day")),
    ):
        ours, theirs = (getattr(getattr(each, table), column) for each in (found, wanted))
        assert ours.dtype == "int64" and ours.tolist() == theirs.tolist()
    assert found.persons.attributes["sex"].tolist() == wanted.persons.attributes["sex"].tolist()
