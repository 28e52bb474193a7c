"""What MariaDB does in its own way. The tests that take `url` run on it too."""

import uuid
from datetime import date

import pytest

from surveillance.cases.days import MISSING, to_day
from surveillance.cases.records import Request
from surveillance.errors import InputError, SourceError
from surveillance.sources.sql.database import Snapshot
from tests.sources.headcount.populations import counted, design_of
from tests.sources.samples import EVERYTHING, content, frames, sample, source
from tests.sources.test_databases import YEAR_2012, assert_reads_as, rewritten
from tests.support.databases import execute, load_frames

pytestmark = pytest.mark.long


@pytest.fixture
def url(mariadb_url):
    return mariadb_url


@pytest.mark.parametrize("kind", ["date", "datetime"])
def test_a_date_of_zeros_is_empty(url, kind):
    tables = sample(1)
    dated = {c: kind for frame in tables.values() for c in frame if c.endswith("_date")}
    zeros = dict.fromkeys(dated, "0000-00-00")
    load_frames({name: frame.fillna(zeros) for name, frame in tables.items()}, url, dated)
    assert_reads_as(source(url=url), tables)
    assert source(url=url).overview().tables["events"].dates["event_date"][0].year == 2011


def test_a_date_without_its_day_is_a_partial_birth_or_an_error(url):
    load_frames(frames(persons=[(1, "2010-03-00", "F", "0000-00-00", "")]), url)
    [(_, _, birth, death)] = content(source(url=url).read(YEAR_2012))["persons"]
    assert (birth, death) == (to_day(date(2010, 3, 1)), MISSING)
    assert source(url=url).overview().tables["persons"].dates["birth_date"][0] == date(2010, 3, 1)
    days = "IF(seq = 40, '2012-00-00', '2012-03-20')"
    execute(url, f"INSERT INTO events SELECT seq, '780', {days} FROM seq_2_to_99")
    for asked in (source(url=url).read, source(url=url).population):
        with pytest.raises(InputError, match="table events, row 40, column event_date"):
            asked(YEAR_2012)


@pytest.mark.parametrize(
    "kind", ["varbinary(9)", "binary(9)", "blob", "varchar(9) CHARACTER SET latin1", "nchar(9)"]
)
def test_codes_and_identifiers_in_bytes_or_another_character_set(url, kind):
    tables = sample(2)
    load_frames(
        tables,
        url,
        dict.fromkeys(["code", "sex", "person_id"], kind) | {"exposures.person_id": "int"},
    )
    assert_reads_as(source(url=url), tables, [EVERYTHING, Request(("R56.0", "Ж*", "Я"), ("1*",))])
    assert source(url=url).code_counts("events", ["r56.0"])["r56.0"] < len(tables["events"]) / 2


def test_uuids_in_bytes_and_unsigned_identifiers(url):
    tables = rewritten(sample(3), ["person_id"], lambda n: uuid.UUID(int=(0xFF << 120) + n).hex)
    load_frames(tables, url, {"person_id": "varbinary(32)"})
    for name in tables:
        execute(url, f"UPDATE {name} SET person_id = UNHEX(person_id)")
        execute(url, f"ALTER TABLE {name} MODIFY person_id binary(16)")
    assert_reads_as(source(url=url), tables, [YEAR_2012])
    tables = rewritten(sample(3), ["person_id"], lambda n: str(2**63 + n))
    load_frames(tables, url, {"person_id": "bigint unsigned"})
    assert_reads_as(source(url=url), tables, [YEAR_2012])


def test_a_bit_is_a_number(url):
    load_frames(frames(), url)
    execute(url, "ALTER TABLE persons ADD frail bit DEFAULT 1")
    assert source(url=url).attribute_counts("frail") == {"1": 1}


def test_a_servers_limit_on_rows_cuts_no_answer(url):
    load_frames(tables := sample(4), url)
    execute(url, "SET GLOBAL sql_select_limit = 5")
    try:
        assert_reads_as(source(url=url.replace("mariadb", "mysql")), tables, [EVERYTHING])
    finally:
        execute(url, "SET GLOBAL sql_select_limit = DEFAULT")


@pytest.mark.parametrize("kind", ["varchar(20)", "varbinary(20)", "bigint"])
def test_the_advised_indexes_serve_a_look(url, monkeypatch, kind):
    load_frames(frames(), url, {"person_id": kind, "code": "varchar(9)"})
    for name in frames():
        others = ", ".join(c if c != "code" else "'other'" for c in frames()[name].columns[1:])
        execute(url, f"INSERT INTO {name} SELECT seq, {others} FROM {name}, seq_2_to_3000")
    execute(url, *source(url=url).overview().missing_indexes)
    plans, columns = [], Snapshot.columns

    def explained(self, statement, doing):
        sql = statement.compile(self.connection, compile_kwargs={"literal_binds": True})
        plans.extend(self.connection.exec_driver_sql(f"EXPLAIN {sql}"))
        return columns(self, statement, doing)

    monkeypatch.setattr(Snapshot, "columns", explained)
    assert len(source(url=url).read(YEAR_2012).events) == 1
    assert (
        len(plans) >= 4
        and max(int(str(step.rows or 0).split()[0].split("|")[0]) for step in plans) < 10
    )


def test_rights_are_named_and_data_is_not(url):
    load_frames(frames(), url)
    execute(url, "CREATE USER reader IDENTIFIED BY 'hunter2'", "GRANT SELECT ON persons TO reader")
    with pytest.raises(SourceError, match=r"SELECT command denied .*events"):
        source(url=url.replace("root", "reader:hunter2")).read(EVERYTHING)
    query = "SELECT ExtractValue('<a/>', '~NHS-1')"
    with pytest.raises(SourceError, match="withheld") as raised:
        source(url=url, complete_through=query).complete_through()
    assert "NHS" not in str(raised.value)


def test_concurrent_designs_are_refused_with_a_way_out(url):
    load_frames(frames(), url)
    with pytest.raises(InputError, match=r"this is mariadb\+pymysql .* export the tables"):
        counted(source(url=url), design_of())
