import uuid
from datetime import date

import pandas as pd
import pytest

from surveillance.cases.days import to_day
from surveillance.cases.records import Request
from surveillance.errors import InputError, SourceError
from surveillance.protocol.codes import CodeRule, coded
from surveillance.sources.feed import FeedRequest
from surveillance.sources.frames import FrameSource
from surveillance.sources.sql.database import Snapshot
from tests.sources.samples import EVERYTHING, REQUESTS, content, frames, sample, source, totals
from tests.support.databases import execute, load_frames

DATES = ("birth_date", "death_date", "start_date", "end_date", "event_date")
YEAR_2012 = Request(("780",), ("MMR",), date(2012, 1, 1), date(2012, 12, 31))
LOOSE = [coded("i30", CodeRule(loose=True))]


def assert_reads_as(database, tables, requests=REQUESTS):
    oracle = FrameSource(tables)
    for request in requests:
        assert content(database.read(request)) == content(oracle.read(request))
        assert totals(database.population(request)) == totals(oracle.population(request))


def rewritten(tables, columns, write):
    return {
        name: frame.assign(
            **{c: frame[c].map(write, na_action="ignore") for c in columns if c in frame}
        )
        for name, frame in tables.items()
    }


@pytest.mark.parametrize(
    ("kind", "spelling"),
    [
        ("date", "%Y-%m-%d"),
        ("timestamp", "%Y-%m-%d 23:59:59"),
        ("timestamptz", "%Y-%m-%d 23:30"),
        ("text", "%Y-%m-%dT23:30:00-08:00"),
        ("text", "%d/%m/%Y"),
        ("char(12)", "%m/%d/%Y"),
        ("integer", "%Y%m%d"),
        ("double precision", "%Y%m%d"),
    ],
)
def test_dates_of_any_type(url, kind, spelling):
    tables = sample(1)
    stored = rewritten(tables, DATES, lambda day: day.strftime(spelling))
    load_frames(stored, url, dict.fromkeys(DATES, kind))
    assert_reads_as(source(url=url), tables, REQUESTS[1:3])


def test_mixed_types_of_identifiers_and_codes(url):
    tables = sample(2)
    tables["exposures"] = tables["exposures"].query("code != 'MMR'")
    types = {
        "persons.person_id": "smallint",
        "observation_periods.person_id": "numeric(30, 2)",
        "exposures.person_id": "varchar(9)",
        "events.person_id": "char(9)",
        "exposures.code": "integer",
        "events.code": "char(8)",
        "exposures.end_date": "text",
        "dose": "real",
    }
    load_frames(tables, url, types)
    assert_reads_as(source(url=url), tables)


@pytest.mark.parametrize(
    ("kind", "write"),
    [
        ("text", lambda n: f"a'\"\\,{{}}%:é\n{n}"),
        ("text", lambda n: str(10**30 + n)),
        ("text", lambda n: f"{'aA'[n % 2]}{n // 2}"),
        ("uuid", lambda n: str(uuid.UUID(int=n))),
    ],
)
def test_awkward_identifiers(url, kind, write):
    tables = rewritten(sample(3), ["person_id"], write)
    load_frames(tables, url, {"person_id": kind})
    assert_reads_as(source(url=url), tables, REQUESTS[2:3])


def test_007_is_not_7_and_a_stranger_is_unknown(url):
    ids = ["7", "007", "99999999999", "x", None]
    tables = frames(
        persons=[(7, "2010-01-25", "F", None, "")], events=[(i, "780", "2012-03-20") for i in ids]
    )
    load_frames(tables, url, {"persons.person_id": "integer"})
    for request in (EVERYTHING, YEAR_2012):
        assert list(source(url=url).read(request).persons.known) == [False, True, *[False] * 3]


@pytest.mark.parametrize(
    ("patterns", "wanted"),
    [
        (("A1",), ["A1", "A1", "A1"]),
        (("A1*",), ["A1", "A1", "A1", "A1 b", "A10"]),
        (("A_*", "5%*"), ["5%x", "A_1"]),
        (("it's\\", "a/b*"), ["a/bc", "it's\\"]),
        (("a1", *(f"B{n}" for n in range(1200))), ["B1199", "a1"]),
    ],
)
def test_codes_match_exactly_after_trimming(url, patterns, wanted):
    codes = ["A1", " A1", "A1   ", "a1", "A10", "A1 b", "A_1", "5%x", "55x", "it's\\", "a/bc"]
    rows = [(n, code, "2012-03-20") for n, code in enumerate([*codes, " B1199 ", None])]
    kind = "text COLLATE NOCASE" if url.startswith(("sqlite", "duckdb")) else "text"
    load_frames(frames(events=rows), url, {"code": kind})
    database, request = source(url=url), Request(patterns, ("MMR",))
    assert sorted(row[1] for row in content(database.read(request))["events"]) == wanted
    assert database.population(request).people_with_outcome == len(wanted)


def test_only_the_rows_of_cases_leave_the_database(url, monkeypatch):
    fetched, columns = [], Snapshot.columns

    def counting(self, statement, doing):
        result = columns(self, statement, doing)
        fetched.append(len(result[0]) if len(result) > 1 else 0)
        return result

    monkeypatch.setattr(Snapshot, "columns", counting)
    tables = sample(4, people=200)
    tables["persons"] = tables["persons"].drop_duplicates()
    load_frames(tables, url)
    records = source(url=url).read(YEAR_2012)
    kept = len(records.events) + len(records.exposures) + len(records.periods)
    assert sum(fetched) == kept + records.persons.known.sum()
    assert 10 < len(records.persons) < 100


def test_custom_queries_tables_and_columns(url):
    tables = sample(5)
    stored = {
        "people": tables["persons"].rename(columns=str.upper),
        "observation_periods": tables["observation_periods"],
        "rx": tables["exposures"].rename(columns={"code": "ATC %", "start_date": "issued"}),
        "dx": tables["events"],
    }
    load_frames(stored, url)
    cast = "code" if url.startswith(("sqlite", "mariadb")) else "code::varchar(9)"
    query = f"""WITH coded AS (SELECT * FROM dx WHERE code LIKE '%')  -- isn't :filtered; 100%
        SELECT person_id, {cast} AS code, event_date FROM coded /* ; */
        WHERE code NOT IN (':a;', '%s', '12:30', '\\:b', '?') AND person_id % 1 = 0 ;  -- done"""
    database = source(
        url=url,
        tables={"persons": "people", "exposures": "rx"},
        columns={"exposures": {"code": "ATC %", "start_date": "issued"}},
        queries={"events": query},
    )
    assert_reads_as(database, tables)


def test_optional_columns_may_be_absent(url):
    tables = sample(6)
    tables["persons"] = tables["persons"][["person_id", "birth_date"]]
    tables["exposures"] = tables["exposures"][["person_id", "code", "start_date"]]
    load_frames(tables, url)
    assert_reads_as(source(url=url), tables, [YEAR_2012])
    with pytest.raises(InputError, match="no column 'sex'"):
        source(url=url).read(EVERYTHING)


def test_open_ends(postgres_url):
    periods = [(1, "-infinity", "infinity"), (1, "2011-01-01", "9999-12-31")]
    load_frames(frames(observation_periods=periods), postgres_url)
    execute(postgres_url, f"ALTER DATABASE {postgres_url.split('/')[-1]} SET DateStyle = German")
    database = source(url=postgres_url)
    assert list(database.read(YEAR_2012).periods.end) == [to_day(date.max)] * 2
    assert database.population(YEAR_2012).observed_days == 2 * 366


@pytest.mark.parametrize("written", ["unknown", "2019-02-30", "1999-13-01"])
def test_a_range_hides_no_bad_date(url, written):
    events = [(1, "780", "2012-03-20"), (1, "other", "2012-03-20"), (98765, "780", written)]
    load_frames(frames(events=events), url, {"event_date": "text"})
    with pytest.raises(InputError, match=r"^table events, row 3, column event_date: [^9]*$"):
        source(url=url).read(YEAR_2012)


def test_conflicting_persons(url):
    persons = [(1, "2010-01-25", "F", None, ""), (1, "2010-01-26", "F", None, "")]
    load_frames(frames(persons=persons), url)
    with pytest.raises(InputError, match="table persons, row 2, column birth_date: another row"):
        source(url=url).read(YEAR_2012)


def test_empty_tables_differ_from_an_interval_without_events(url):
    load_frames(frames(), url)
    assert source(url=url).read(Request(("none",), ("MMR",))).empty_tables == ()
    execute(url, "DELETE FROM events", "DELETE FROM exposures")
    assert source(url=url).read(YEAR_2012).empty_tables == ("exposures", "events")


def test_missing_names_get_the_nearest(url):
    load_frames(frames(), url)
    execute(url, "ALTER TABLE persons RENAME COLUMN birth_date TO birthday")
    with pytest.raises(InputError, match="no column 'birth_date'; did you mean 'birthday'"):
        source(url=url).read(YEAR_2012)
    execute(url, "ALTER TABLE events RENAME TO event")
    with pytest.raises(InputError, match="no table 'events'; did you mean 'event'"):
        source(url=url).read(YEAR_2012)


def test_a_mistyped_column_is_named(url):
    load_frames(frames(), url)
    query = "SELECT person_id, code, event_dat AS event_date FROM events"
    with pytest.raises(InputError, match=r"the events query: .*event_dat\b"):
        source(url=url, queries={"events": query}).read(YEAR_2012)
    with pytest.raises(InputError, match=r"event_dat\b"):
        source(url=url, complete_through="SELECT max(event_dat) FROM events").complete_through()


def test_feed_readings_and_counts_are_those_of_files(url):
    tables = sample(8, people=800)
    load_frames(tables, url)
    database, oracle = source(url=url), FrameSource(tables)
    for table, codes in (("events", None), ("events", ("R56.0",)), ("exposures", ("1*",))):
        request = FeedRequest(table, codes=codes, inspect=(date(2012, 1, 1), date(2012, 3, 1)))
        found, wanted = database.feed(request), oracle.feed(request)
        assert list(found.daily(14_900, 16_300)) == list(wanted.daily(14_900, 16_300))
        assert sorted(found.codes) == sorted(wanted.codes) and found.traced is not None
    for patterns in (["R56.0", "78*"], ["r*"]):
        assert database.code_counts("events", patterns) == oracle.code_counts("events", patterns)
    assert database.attribute_counts("sex") == oracle.attribute_counts("sex")


def test_code_warnings_are_worked_out_once(url):
    load_frames(sample(7), url)
    database, patterns = source(url=url), ["780", "R56*", "R560", "78", "zzz"]
    wanted = [
        "the code 'R560' matches nothing in events; did you mean 'R56.0' or 'r56.0'?",
        "the code '78' matches nothing in events; did you mean '78*'?",
        "the code 'zzz' matches nothing in events",
    ]
    assert FrameSource(sample(7)).code_warnings("events", patterns) == wanted
    assert database.code_warnings("events", patterns) == wanted
    execute(url, "DROP TABLE events")
    assert database.code_warnings("events", patterns) == wanted


def test_complete_through(url):
    load_frames(frames(events=[(1, "780", "2012-03-20"), (1, "780", "2012-03-21")]), url)

    def through(query):
        return source(url=url, complete_through=query).complete_through()

    assert through("SELECT max(event_date) FROM events WHERE code LIKE '7%';") == date(2012, 3, 21)
    for query in ("SELECT max(death_date) FROM persons", "SELECT 1 FROM events WHERE 1 = 0"):
        with pytest.raises(SourceError, match="gave no date"):
            through(query)
    with pytest.raises(InputError, match="2 rows"):
        through("SELECT event_date FROM events")
    with pytest.raises(InputError, match="not a date"):
        through("SELECT max(sex) FROM persons")


def test_the_advised_indexes_satisfy_the_advice(url):
    load_frames(frames(), url)
    execute(url, "CREATE UNIQUE INDEX own ON persons (person_id)")
    advice = source(url=url).overview().missing_indexes
    tables = ["observation_periods", *["exposures"] * 2, *["events"] * 2]
    tables = [] if url.startswith("duckdb") else tables
    assert [statement.split()[4] for statement in advice] == tables
    execute(url, *advice)
    assert source(url=url).overview().missing_indexes == ()


@pytest.mark.parametrize(
    ("codes", "records"),
    [(["I30"], 3), (["I30*"], 4), (["*"], 6), (["it's"], 1), (["I31"], 0), (LOOSE, 4)],
)
def test_an_index_changes_no_count_of_a_code(url, codes, records):
    written = ["I30", " I30", "I30  ", "I30.1", "i30", "it's", None]
    events = pd.DataFrame({"person_id": 1, "code": written, "event_date": "2012-01-01"})
    load_frames({**frames(), "events": events}, url)
    for _ in range(2):
        found = source(url=url).feed(FeedRequest.of_codes("events", codes))
        assert found.volume.count.sum() == records
        execute(url, *source(url=url).overview().missing_indexes)


def test_index_advice_for_a_query(url, request):
    dx = frames()["events"].set_axis(["pat", "icd", "on_date"], axis=1)
    load_frames({**frames(), "dx": dx}, url, {"icd": "text"})
    query = "SELECT pat AS person_id, icd AS code, on_date AS event_date FROM dx"

    def advice():
        overview = source(url=url, queries={"events": query}).overview()
        return [*(s for s in overview.missing_indexes if "dx" in s), *overview.warnings]

    wanted = {
        "postgresql": ["ON public.dx (pat);", "ON public.dx (icd text_pattern_ops, on_date);"],
        "sqlite": ["to find one person_id", "to find one code"],
    }.get(request.node.callspec.params["url"], [])
    for part, line in zip(wanted, advice(), strict=True):
        assert part in line
    execute(url, "CREATE INDEX a ON dx (pat)", "CREATE INDEX b ON dx (icd)")
    assert advice() == []


def test_a_code_with_a_line_ending_is_a_near_match(url):
    load_frames(frames(), url)
    execute(url, "UPDATE events SET code = '780\r'")
    [warning] = source(url=url).code_warnings("events", ["780"])
    assert warning.endswith(r"did you mean '780\r'?")
