"""A backend for each database, which holds all that is particular to it."""

from sqlalchemy import URL

from surveillance.sources.sql.backends.duckdb import DuckDB
from surveillance.sources.sql.backends.mariadb import MariaDB
from surveillance.sources.sql.backends.portable import Backend, Oracle, SqlServer
from surveillance.sources.sql.backends.postgresql import PortablePostgreSQL, PostgreSQL
from surveillance.sources.sql.backends.sqlite import SQLite

# By a URL's whole scheme, or else by the part before its driver.
_BACKENDS: dict[str, type[Backend]] = {
    "postgresql+psycopg": PostgreSQL,
    "postgresql": PortablePostgreSQL,
    "sqlite": SQLite,
    "duckdb": DuckDB,
    "mariadb": MariaDB,
    "mysql": MariaDB,
    "mssql": SqlServer,
    "oracle": Oracle,
}


def backend_for(url: URL) -> Backend:
    return (_BACKENDS.get(url.drivername) or _BACKENDS.get(url.get_backend_name(), Backend))()
