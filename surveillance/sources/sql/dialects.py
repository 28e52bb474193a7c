"""SQL constructs that differ between dialects."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

# On SQL Server, VARCHAR turns letters outside its code page into question marks.
TEXT = sa.String(255).with_variant(sa.Unicode(255), "mssql")


class _Leading(FunctionElement[str]):
    inherit_cache = True
    type = sa.String()


@compiles(_Leading)
def _leading(element: _Leading, compiler: Any, **options: Any) -> str:
    name = "substring" if compiler.dialect.name == "mssql" else "substr"
    return f"{name}({compiler.process(element.clauses, **options)})"


def leading(text: sa.ColumnElement[Any], count: int) -> sa.ColumnElement[str]:
    return _Leading(text, sa.literal_column("1"), sa.literal_column(str(count)))


class _Written(sa.BindParameter[Any]):
    inherit_cache = False


@compiles(_Written, "bigquery")
def _written_at_once(element: _Written, compiler: Any, **_: Any) -> str:
    values: Any = element.value if element.expanding else [element.value]
    return f"({', '.join(compiler.render_literal_value(one, element.type) for one in values)})"


def written(value: str | list[Any], portably: bool = True) -> sa.BindParameter[Any]:
    """Inline a text or a list in the statement, since drivers limit the parameters."""
    kind: Any = sa.BigInteger()
    if isinstance(value[0] if value else "", str):
        # SQL Server's N'…' keeps every letter, but spoils an index on a VARCHAR.
        kind = sa.String() if "".join(value).isascii() else sa.Unicode()
    return (_Written if portably else sa.BindParameter)(None, value, kind, literal_execute=True)
