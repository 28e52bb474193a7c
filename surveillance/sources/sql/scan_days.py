"""Date arithmetic in each SQL dialect."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

_PLAIN_SUM = "(CAST({day} AS DATE) + {days})"
_DIALECTS = {
    "postgresql": _PLAIN_SUM,
    "duckdb": _PLAIN_SUM,
    "redshift": _PLAIN_SUM,
    "sqlite": "date({day}, {days} || ' days')",
    "mysql": "DATE_ADD(CAST({day} AS DATE), INTERVAL {days} DAY)",
    "mariadb": "DATE_ADD(CAST({day} AS DATE), INTERVAL {days} DAY)",
    "bigquery": "DATE_ADD(CAST({day} AS DATE), INTERVAL {days} DAY)",
    "mssql": "DATEADD(day, {days}, CAST({day} AS DATE))",
    "snowflake": "DATEADD(day, {days}, CAST({day} AS DATE))",
    "databricks": "DATE_ADD(CAST({day} AS DATE), {days})",
    "oracle": "(TRUNC({day}) + {days})",
}


def adds_days(dialect: sa.Dialect, to_text: bool) -> bool:
    """Whether the dialect can add days. Oracle would read a text by the session's date format."""
    return dialect.name in _DIALECTS and not (to_text and dialect.name == "oracle")


class _DaysAfter(FunctionElement[Any]):
    inherit_cache = True


@compiles(_DaysAfter)
def _spelled(element: _DaysAfter, compiler: Any, **options: Any) -> str:
    day, days = (compiler.process(part, **options) for part in element.clauses)
    return _DIALECTS[compiler.dialect.name].format(day=day, days=days)


def days_after(day: sa.ColumnElement[Any], days: int) -> sa.ColumnElement[Any]:
    """Add days to a date, a timestamp or a text like 2024-01-31."""
    return _DaysAfter(day, sa.literal_column(f"({days})"))
