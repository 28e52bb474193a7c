"""A minimal SQLAlchemy dialect for reading DuckDB."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.sql.compiler import IdentifierPreparer, SQLCompiler

_NAMES = sa.text("""
    SELECT table_name FROM information_schema.tables
    WHERE table_catalog = current_database() AND table_schema = COALESCE(:name, current_schema())
""")


class _Compiler(SQLCompiler):
    def visit_bindparam(self, *arguments: Any, **options: Any) -> Any:
        """Inline every parameter, so that the statement's result can be fetched as Arrow."""
        return super().visit_bindparam(*arguments, **{**options, "literal_binds": True})


class _Preparer(IdentifierPreparer):
    def quote(self, ident: str, force: Any = None) -> str:
        """Quote every name. DuckDB still ignores case, and no list of keywords is needed."""
        return self.quote_identifier(ident)


class DuckDialect(DefaultDialect):
    name, driver = "duckdb", "surveil"
    statement_compiler, preparer = _Compiler, _Preparer
    supports_statement_cache = False
    supports_native_boolean = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**{**options, "paramstyle": "named"})

    @classmethod
    def import_dbapi(cls) -> Any:
        import duckdb

        return duckdb

    def get_schema_names(self, connection: sa.Connection, **_: Any) -> list[str]:
        return list(
            connection.scalars(sa.text("SELECT DISTINCT schema_name FROM duckdb_schemas()"))
        )

    def get_table_names(
        self, connection: sa.Connection, schema: str | None = None, **_: Any
    ) -> list[str]:
        """List the tables and the views."""
        session: Any = connection.connection.driver_connection
        if session.folder:
            return list(session.folder.tables)
        return list(connection.scalars(_NAMES.bindparams(name=schema)))

    def get_view_names(
        self, connection: sa.Connection, schema: str | None = None, **_: Any
    ) -> list[str]:
        return []
