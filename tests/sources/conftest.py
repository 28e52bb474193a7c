import pytest

from surveillance.sources.sql import database
from surveillance.sources.sql.backends.postgresql import PortablePostgreSQL
from tests.support.databases import execute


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
