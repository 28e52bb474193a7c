"""The `[source]` table."""

import codecs
import re
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from surveillance.protocol.design import Design
from surveillance.protocol.spec import Days, Spec, suggestion
from surveillance.settings.layouts import LAYOUTS, STANDARD, Layout
from surveillance.settings.layouts import TABLES as TABLES
from surveillance.settings.locations import DatabaseUrl, RelativePath, folder_of
from surveillance.settings.one_table import OneTable
from surveillance.settings.sites import Sites, check_hub_keys

# Dates stored as numbers: the day that 0 stands for, and the units in a day.
DATE_COUNTS = {
    "excel": (date(1899, 12, 30), 1),
    "sas": (date(1960, 1, 1), 1),
    "sas-seconds": (date(1960, 1, 1), 86_400),
    "unix-days": (date(1970, 1, 1), 1),
    "unix-seconds": (date(1970, 1, 1), 86_400),
}

_SQL_TOKEN = re.compile(
    r"""(?P<blank>\s+|--[^\n]*|/\*.*?\*/)|\b[eE]'(?:\\.|[^'\\])*'|'[^']*'|"[^"]*"|`[^`]*`"""
    r"|(?P<tag>\$\w*\$).*?(?P=tag)|\w+|.",
    re.DOTALL,
)


def _one_statement(sql: str) -> str:
    """Check that a query is one statement, and drop its semicolon so it can be a subquery."""
    tokens = [token for token in _SQL_TOKEN.finditer(sql) if not token["blank"]]
    while tokens and tokens[-1][0] == ";":
        tokens.pop()
    if not tokens or any(token[0] == ";" for token in tokens):
        raise ValueError("must be one SELECT statement")
    return sql[: tokens[-1].end()]


Query = Annotated[str, AfterValidator(_one_statement)]


class SourceSettings(Spec):
    header = "[source]"

    url: DatabaseUrl | None = None
    """A SQLAlchemy URL, such as `postgresql://reader:${DB_PASSWORD}@db/ehr`."""
    files: RelativePath | None = None
    """In place of `url`: a folder, a workbook with a sheet for each table, or the one table's
    file."""
    sites: Sites = Field(default_factory=dict)
    """For a hub: each site's name, with its folder of files."""
    site_wait_days: Days = 7
    """How long a hub's look waits for a late site before it goes ahead."""
    layout: Literal[*LAYOUTS, "one-table"] = "standard"  # type: ignore[valid-type]
    """How the tables are laid out."""
    schema_name: str | None = Field(None, alias="schema")
    """The database schema of the tables."""
    tables: dict[str, str] = Field(default_factory=dict)
    """`tables.TABLE` is your name for a table, file or sheet. `"other.name"` overrides `schema`."""
    columns: dict[str, dict[str, str]] = Field(default_factory=dict)
    """`columns.TABLE.COLUMN` is your name for a column. `""` ignores an optional column."""
    queries: dict[str, Query] = Field(default_factory=dict)
    """`queries.TABLE` is one `SELECT` that gives the table's columns."""
    one_table: OneTable | None = None
    """The columns of a one-table file."""
    complete_through: date | Path | str | None = None
    """The last day that is fully loaded: a query, a date, or the name of a file that holds a
    date."""
    date_format: str | None = None
    """A `strptime` pattern such as `"%d/%m/%Y"`. For dates stored as numbers: `"excel"`, `"sas"`
    (days since 1960, as in Stata too), `"sas-seconds"`, `"unix-days"` or `"unix-seconds"`."""
    encoding: str | None = None
    """The code page of text files that are not UTF-8, UTF-16 or Windows-1252."""
    timeout_seconds: float = Field(300, gt=0, le=86_400)
    """The longest that one statement may take."""

    @field_validator("tables", "columns", "queries")
    @classmethod
    def _known_tables(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        layout = LAYOUTS.get(info.data.get("layout", ""), STANDARD)
        known = layout.table_keys if info.field_name == "tables" else TABLES
        for name in given:
            if name not in known:
                raise ValueError(f"unknown table {name!r}; {suggestion(name, known)}")
        return given

    @field_validator("complete_through", mode="plain")
    @classmethod
    def _day_file_or_query(cls, given: Any, info: ValidationInfo) -> date | Path | str | None:
        if given is None or isinstance(given, date | Path):
            return given.date() if isinstance(given, datetime) else given
        if not isinstance(given, str):
            raise ValueError("must be a query, a date, or the name of a file that holds a date")
        if re.fullmatch(r"\d{4}-\d\d-\d\d", given):
            return date.fromisoformat(given)
        if re.search(r"\bselect\s", given, re.IGNORECASE):
            return _one_statement(given)
        return folder_of(info) / Path(given).expanduser()

    @field_validator("date_format")
    @classmethod
    def _reads_a_whole_date(cls, pattern: str | None) -> str | None:
        if pattern is None or pattern in DATE_COUNTS:
            return pattern
        sample = datetime(2003, 11, 25)  # noqa: DTZ001
        try:
            whole = datetime.strptime(sample.strftime(pattern), pattern) == sample  # noqa: DTZ007
        except (ValueError, re.error):
            whole = False
        if not whole:
            raise ValueError(
                'must give day, month and year, like "%d/%m/%Y" or "%m/%d/%Y", '
                f"or be one of: {', '.join(DATE_COUNTS)}"
            )
        return pattern

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "utf-8", "ignore")
        except LookupError:
            raise ValueError('is not an encoding, like "utf-8" or "windows-1250"') from None
        return name and codecs.lookup(name).name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_hub_keys(self.model_fields_set, self.sites)
        if (self.url is None) == (self.files is None) and not self.sites:
            raise ValueError("give either url (a database) or files (a folder); for a hub, sites")
        needs_database = {
            "queries": self.queries,
            "schema": self.schema_name,
            f'layout = "{self.layout}"': self.data_model.vocabulary,
            "a query in complete_through": isinstance(self.complete_through, str),
        }
        needs_files = {"encoding": self.encoding, "one_table": self.one_table}
        for key, given in (needs_files if self.url else needs_database).items():
            if given:
                needed = "files" if self.url else "url (a database)"
                raise ValueError(f"{key} only works with {needed}")
        if (self.layout == "one-table") != (self.one_table is not None):
            raise ValueError('layout = "one-table" and [source.one_table] go together')
        if self.one_table and (self.tables or self.columns):
            raise ValueError("name the file in files, and its columns in [source.one_table]")
        if both := sorted(self.tables.keys() & self.queries.keys()):
            raise ValueError(f"{both[0]} is in both tables and queries; keep one")
        return self

    @property
    def data_model(self) -> Layout:
        return LAYOUTS.get(self.layout, STANDARD)

    def refusal(self, design: Design, *, as_monitor: bool = False) -> str | None:
        """Say why this source cannot serve the design; None if it can."""
        dated = any(key.startswith(("season", "calendar", "study_")) for key in design.written())
        if self.one_table and not self.one_table.birth_date and (dated or as_monitor):
            return (
                "the source holds ages but no dates, which monitors, season, calendar, study_start "
                "and study_end need; name a birth_date column in [source.one_table]"
            )
        return None
