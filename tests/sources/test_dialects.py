"""Databases that cannot be run here. Their own dialects compile every statement, and an
independent parser reads the result. `make test-dialects` has the packages.
"""

from contextlib import closing
from datetime import date
from pathlib import Path
from unittest import mock

import pytest
import sqlalchemy as sa

from surveillance.cases.records import Request
from surveillance.errors import InputError, SurveilError
from surveillance.protocol.code_tables import parse_codes
from surveillance.protocol.scan import Scan
from surveillance.scanning.follow_up import ScanRequest
from surveillance.settings.source import SourceSettings
from surveillance.sources import open_source
from surveillance.sources.feed import FeedRequest
from surveillance.sources.scans import ScanReader
from surveillance.sources.sql import database
from surveillance.sources.sql.backends.portable import Backend
from surveillance.sources.sql.backends.postgresql import PortablePostgreSQL
from surveillance.sources.sql.scan_concepts import concepts_above
from tests.sources.samples import frames, sample, source
from tests.sources.test_databases import DATES, rewritten
from tests.sources.test_layouts import MODELS, as_model, load, population
from tests.sources.test_omop import small_cdm, table
from tests.support.databases import execute, load_frames

pytestmark = [pytest.mark.long, pytest.mark.dialects]

PARSERS = {"mssql": "tsql", **{n: n for n in ("oracle", "snowflake", "bigquery", "databricks")}}
AWKWARD = "it's \\ 5% Ж"
# What the parser lets pass, and the database's manual rules out.
UNKNOWN_TO = {
    "mssql": ("LIMIT ", "substr(", " true", " false", " '" + AWKWARD[:2]),
    "oracle": ("LIMIT ", "substring(", " true", " false"),
    "bigquery": ("ESCAPE", "STRING(", "VARCHAR"),
}
YEAR = date(2012, 1, 1), date(2012, 12, 31)


def ask_everything(keys, outcome, exposure, tree):
    settings = SourceSettings.parse(keys, "source")
    with closing(open_source(settings)) as opened:
        for days in ((None, None), YEAR):
            opened.read(request := Request(outcome, exposure, *days, ("sex",)))
            opened.population(request)
        opened.code_warnings("events", outcome)
        opened.code_counts("exposures", exposure)
        opened.attribute_counts("sex")
        opened.first_exposure(exposure, YEAR[0])
        opened.complete_through()
        opened.overview()
        for name, codes in (("events", None), ("exposures", exposure)):
            opened.feed(FeedRequest(name, codes, may_sample=True, inspect=YEAR))
        scan = Scan.parse({"exposure": list(exposure), "tree": tree, "days": [1, 56]}, "scan")
        ScanReader(opened, settings, Path()).gather(ScanRequest.up_to(scan, YEAR[1]))


@pytest.fixture(scope="module")
def statements(postgres_server):
    """All that a source of unknown dialect is asked, over the types that change the asking."""
    url, seen = postgres_server.new_database(), {}

    def note(connection, statement, *_):
        if not isinstance(statement, str):
            compiled = statement.compile(connection)
            if "pg_catalog" not in (text := str(compiled)):
                seen[text, str(compiled.params)] = statement

    rules = {"codes": ["R5*", AWKWARD], "except": ["R57"], "where": {"position": ["1", ""]}}
    outcome = (*parse_codes(rules), *parse_codes({"codes": ["780", "7.5"], "match": "loose"}))
    tables = sample(1, people=800)
    tables["events"]["position"] = 1
    sa.event.listen(sa.Engine, "before_execute", note)
    with mock.patch.object(database, "backend_for", lambda _: PortablePostgreSQL()):
        for kind, spelling, ids in [
            ("date", "%Y-%m-%d", "integer"),
            ("timestamp", "%Y-%m-%d", "numeric"),
            ("text", "%Y-%m-%d", "text"),
            ("text", "%d/%m/%Y", "text"),
        ]:
            few = tables if kind == "date" else {name: rows[:60] for name, rows in tables.items()}
            stored = rewritten(few, DATES, lambda day: day.strftime(spelling))  # noqa: B023
            load_frames(stored, url, {**dict.fromkeys(DATES, kind), "person_id": ids})
            through = "SELECT max(event_date) FROM events"
            ask_everything(
                {"url": url, "complete_through": through}, outcome, ("1*", "MMR"), "icd10"
            )
        names = table("concept_id concept_name", (20, "Bleed"))
        load_frames({**small_cdm(), "concept": names}, url)
        ask_everything({"url": url, "layout": "omop"}, ("20",), ("10",), "omop")
        concepts_above(SourceSettings.parse({"url": url, "layout": "omop"}, "source"), ["21"])
        for layout in MODELS:
            execute(url, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
            load(as_model(layout, population(8)), url)
            ask_everything({"url": url, "layout": layout}, ("I40.9",), ("007",), "icd10")
    sa.event.remove(sa.Engine, "before_execute", note)
    for part in ("followed", "concept_name", "concept_ancestor"):
        assert any(part in text for text, _ in seen), part
    return list(seen.values())


@pytest.mark.parametrize("name", PARSERS)
def test_every_statement_compiles_and_parses(statements, name):
    sqlglot = pytest.importorskip("sqlglot")
    dialect, texts = sa.make_url(f"{name}://").get_dialect()(paramstyle="named"), set()
    for statement in statements:
        # As for running it, and then with its parameters in place for the parser.
        running = statement.compile(dialect=dialect, compile_kwargs={"render_postcompile": True})
        assert "POSTCOMPILE" not in str(running) and len(running.params) < 20
        texts.add(str(statement.compile(dialect=dialect, compile_kwargs={"literal_binds": True})))
    literals = set()
    for text in texts:
        assert [word for word in UNKNOWN_TO.get(name, ()) if word in text] == []
        parsed = sqlglot.parse_one(text, read=PARSERS[name])
        assert all(len(one.expressions) <= 1000 for one in parsed.find_all(sqlglot.exp.In))
        assert not any(one.args.get("unnest") for one in parsed.find_all(sqlglot.exp.In))
        literals |= {one.name for one in parsed.find_all(sqlglot.exp.Literal, sqlglot.exp.National)}
    # BigQuery's driver halves each percent sign.
    assert AWKWARD.replace("%", "%%" if name == "bigquery" else "%") in literals
    assert len(texts) > 100


def test_sql_server_commits_between_asking_for_a_snapshot_and_reading():
    connection = mock.MagicMock()
    database.backend_for(sa.make_url("mssql+pyodbc://")).begin(connection, 5)
    called = [call for call in connection.method_calls if "." not in call[0]]
    assert [call[0] for call in called] == ["exec_driver_sql", "commit"]
    assert called[0].args[0].endswith("SNAPSHOT")


def test_oracle_is_read_in_one_transaction_that_cannot_write():
    connection = mock.MagicMock()
    database.backend_for(sa.make_url("oracle+oracledb://")).begin(connection, 5)
    connection.exec_driver_sql.assert_called_once_with("SET TRANSACTION READ ONLY")


def test_an_unknown_drivers_mistake_is_shown_only_before_any_row_is_asked_for(postgres_url):
    load_frames(frames(), postgres_url)
    query = "SELECT person_id, code, event_dat AS event_date FROM events"
    with mock.patch.object(database, "backend_for", lambda _: Backend()):
        with pytest.raises(InputError, match='column "event_dat" does not exist'):
            source(url=postgres_url, queries={"events": query}).read(Request(("1",), ("1",)))
        with pytest.raises(InputError, match="withheld"):
            source(url=postgres_url, complete_through=query).complete_through()


def test_an_unknown_driver_names_a_bad_values_column_and_quotes_no_data(postgres_url):
    load_frames(frames(events=[(1, "780", "2012-02-30")]), postgres_url, {"event_date": "text"})
    query = "SELECT person_id, code, event_date::date AS event_date FROM events"
    with mock.patch.object(database, "backend_for", lambda _: Backend()):
        with pytest.raises(InputError, match="column event_date") as bad_value:
            source(url=postgres_url).read(Request(("780",), ("MMR",)))
        with pytest.raises(SurveilError, match="withheld") as failed:
            source(url=postgres_url, queries={"events": query}).read(Request(("780",), ("MMR",)))
    assert "row" not in str(bad_value.value) and "2012-02-30" not in str(failed.value)
