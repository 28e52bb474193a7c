"""Fixtures for every test. In CI a skip is a failure."""

import os
import re
import shutil

# Test processes already fill the cores; BLAS threads on top would only fight them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")

from surveillance.sources.sql import database  # noqa: E402
from surveillance.sources.sql.backends.postgresql import PortablePostgreSQL  # noqa: E402
from tests.support.databases import execute  # noqa: E402
from tests.support.mail import MailServer  # noqa: E402
from tests.support.mariadb import MariaDbServer  # noqa: E402
from tests.support.postgres import PostgresServer  # noqa: E402
from tests.support.site import Site  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def postgres_server():
    if not PostgresServer.programs:
        pytest.skip("PostgreSQL is not installed")
    with PostgresServer() as server:
        yield server


@pytest.fixture
def postgres_url(postgres_server):
    """The URL of a new, empty database."""
    return postgres_server.new_database()


@pytest.fixture(scope="session")
def mariadb_server():
    if not MariaDbServer.program:
        pytest.skip("mariadb-server is not installed")
    with MariaDbServer() as server:
        yield server


@pytest.fixture
def mariadb_url(mariadb_server):
    return mariadb_server.new_database()


@pytest.fixture
def duckdb_url(tmp_path):
    return f"duckdb:///{tmp_path}/source #1.duckdb"


@pytest.fixture(scope="session")
def reused_database(postgres_server):
    return postgres_server.new_database()


@pytest.fixture(
    params=[
        "sqlite",
        pytest.param("postgresql", marks=pytest.mark.long),
        pytest.param("generic", marks=pytest.mark.long),
        pytest.param("duckdb", marks=pytest.mark.long),
        pytest.param("mariadb", marks=pytest.mark.long),
    ]
)
def url(request, tmp_path, monkeypatch):
    """An empty database. "generic" is PostgreSQL read as an unknown dialect would be."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/source #1.sqlite"
    if request.param in ("duckdb", "mariadb"):
        return request.getfixturevalue(f"{request.param}_url")
    if request.param == "generic":
        monkeypatch.setattr(database, "backend_for", lambda _: PortablePostgreSQL())
    reused = request.getfixturevalue("reused_database")
    execute(reused, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
    return reused


@pytest.fixture
def mail():
    with MailServer() as server:
        yield server


@pytest.fixture
def site(tmp_path, mail):
    """Source and store on SQLite."""
    return Site(tmp_path, mail)


@pytest.fixture
def postgres_site(tmp_path, mail, postgres_server):
    return Site(tmp_path, mail, postgres_server.new_database(), postgres_server.new_database())


@pytest.fixture(
    params=["site", pytest.param("postgres_site", marks=pytest.mark.long)],
    ids=["sqlite", "postgresql"],
)
def any_site(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    for name in ("SURVEIL_CONFIG", "SURVEIL_STORE_URL"):
        monkeypatch.delenv(name, raising=False)


def pytest_ignore_collect(collection_path, config):
    """`make test` does not install what a module of long tests may import."""
    if config.option.markexpr == "not long" and collection_path.match("test_*.py"):
        marks = re.search(r"^pytestmark = (\[[^\]]*|.*)", collection_path.read_text("utf-8"), re.M)
        if marks and "pytest.mark.long" in marks[1]:
            return True
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
