"""Files that were once misread without a word."""

import json
from contextlib import closing
from datetime import date

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from surveillance.cases.days import to_day
from surveillance.errors import InputError
from surveillance.tabular.delta import current_files
from tests.sources.samples import EVERYTHING, content, frames, source, write_csv
from tests.support.databases import load_frames

DAY = to_day(date(2012, 3, 20))


@pytest.fixture
def folder(tmp_path):
    """All but the events."""
    write_csv(tmp_path, frames())
    (tmp_path / "events.csv").unlink()
    return tmp_path


def events_in(**keys):
    return [(code, day) for _, code, day in content(source(**keys).read(EVERYTHING))["events"]]


def write_part(path, code="780", event_date="2012-03-20"):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"person_id": [1], "code": code, "event_date": event_date}).to_parquet(path)


@pytest.mark.parametrize(
    ("form", "units"),
    [("DATE9.", 1), ("YYMMDDN8.", 1), ("E8601DN10.", 86_400), ("DTDATE9.", 86_400), (None, 86_400)],
)
def test_sas_dates_and_times(folder, form, units):
    number = (date(2012, 3, 20) - date(1960, 1, 1)).days * units + units // 2
    events = pd.DataFrame({"person_id": [1], "code": "780", "event_date": number, "loaded": 1.9e9})
    formats = {"loaded": "DTDATE9.", **({"event_date": form} if form else {})}
    pyreadstat.write_xport(events, folder / "events.xpt", variable_format=formats)
    keys = {} if form else {"date_format": "sas-seconds"}
    assert events_in(files=folder, **keys) == [("780", DAY)]


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252", "iso-8859-15"])
def test_sas_text_in_a_code_page(folder, encoding):
    events = pd.DataFrame({"person_id": [1], "code": "Q~Q", "event_date": "2012-03-20"})
    pyreadstat.write_xport(events, path := folder / "events.xpt")
    path.write_bytes(path.read_bytes().replace(b"Q~Q", b"Q\xe9Q"))
    assert events_in(files=folder, encoding=encoding) == [("QéQ", DAY)]


@pytest.mark.long
def test_parquet_parts_keep_their_own_types(folder):
    for number, code in enumerate([780, 780.31, "R56"]):
        write_part(folder / "events" / f"{number}.parquet", code)
    assert events_in(url=f"duckdb:///{folder}") == [("780", DAY), ("780.31", DAY), ("R56", DAY)]
    pd.DataFrame({"person_id": [1]}).to_parquet(folder / "events" / "3.parquet")
    with pytest.raises(InputError, match="have different columns"):
        events_in(url=f"duckdb:///{folder}")


@pytest.mark.long
@pytest.mark.parametrize(
    ("time", "zone"), [("23:30", "America/New_York"), ("23:30", "-05:00"), ("00:30", "+05:30")]
)
def test_a_time_with_an_offset_keeps_its_date_through_duckdb(folder, time, zone):
    moment = pd.Timestamp(f"2012-03-20 {time}", tz=zone)
    write_part(folder / "events.parquet", event_date=moment)
    assert events_in(url=f"duckdb:///{folder}") == events_in(files=folder) == [("780", DAY)]
    (folder / "events.parquet").unlink()
    write_csv(folder, {"events": frames(events=[(1, "780", moment.isoformat())])["events"]})
    assert events_in(url=f"duckdb:///{folder}") == [("780", DAY)]


def test_a_delta_table_is_its_checkpoint_and_the_commits_since(tmp_path):
    (log := tmp_path / "_delta_log").mkdir()
    for name in ("old", "kept", "a b", "new"):
        (tmp_path / name).touch()

    def commit(version, *actions):
        (log / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))

    rows = {"add": [{"path": "kept"}, {"path": "old"}, None], "remove": [None, None, {"path": "x"}]}
    parquet.write_table(pa.table(rows), log / f"{10:020}.checkpoint.parquet")
    commit(11, {"add": {"path": "a%20b"}}, {"remove": {"path": "old"}})
    assert [path.name for path in current_files(tmp_path)] == ["a b", "kept"]
    commit(13, {"add": {"path": "new"}})
    with pytest.raises(InputError, match="is damaged"):
        current_files(tmp_path)
    commit(12, {"add": {"path": "kept", "deletionVector": {"cardinality": 1}}})
    with pytest.raises(InputError, match="has deletion vectors"):
        current_files(tmp_path)


@pytest.mark.long
def test_an_iceberg_table_is_refused(folder):
    write_part(folder / "events" / "0.parquet")
    (folder / "events" / "metadata").mkdir()
    (folder / "events" / "metadata" / "v1.metadata.json").touch()
    with pytest.raises(InputError, match="Iceberg"):
        events_in(url=f"duckdb:///{folder}")


@pytest.mark.long
def test_a_duckdb_file_renamed_into_place_is_read_while_the_old_one_is_open(tmp_path):
    url = f"duckdb:///{tmp_path}/ehr.duckdb"
    load_frames(frames(), url)
    load_frames(frames(events=[(1, "new", "2012-03-20")]), f"duckdb:///{tmp_path}/next.duckdb")
    with closing(source(url=url)) as other, other._catalogue.open():
        assert events_in(url=url) == [("780", DAY)]
        (tmp_path / "next.duckdb").replace(tmp_path / "ehr.duckdb")
        assert events_in(url=url, tables={"events": "ehr.main.events"}) == [("new", DAY)]


@pytest.mark.long
def test_mariadb_where_an_empty_string_is_null(mariadb_url):
    load_frames(frames(), mariadb_url)
    url = f"{mariadb_url}{'&' if '?' in mariadb_url else '?'}sql_mode=EMPTY_STRING_IS_NULL"
    found, wanted = (content(source(url=each).read(EVERYTHING)) for each in (url, mariadb_url))
    assert found == wanted and found["periods"]
