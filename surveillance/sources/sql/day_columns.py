"""Date columns in SQL. One stored as text is compared only once its format is known."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from surveillance.cases.days import MISSING, Ints, to_date
from surveillance.errors import InputError
from surveillance.sources.dates import DateReader
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.dialects import TEXT, leading, written
from surveillance.sources.sql.filters import Condition
from surveillance.sources.sql.relations import Relation
from surveillance.sources.values import BadValue

_MAX_SPELLINGS = 50_000


@dataclass(frozen=True)
class DayColumn:
    """An expression that sorts as the dates do, and is NULL for an empty one."""

    value: sa.ColumnElement[Any]
    is_text: bool

    def constant(self, day: date) -> sa.ColumnElement[Any]:
        return sa.literal(day.isoformat() if self.is_text else day)

    def within(self, first: date | None, last: date | None) -> Condition:
        condition: Condition = self.value.is_not(None)
        if first:
            condition &= self.value >= self.constant(first)
        if last and last < date.max:
            condition &= self.value < self.constant(last + timedelta(1))
        return condition


def sortable_day(
    relation: Relation, column: str, where: Condition, snapshot: Snapshot, dates: DateReader
) -> DayColumn | None:
    """Return the column if its type or format (2024-01-31) sorts by date in these rows."""
    if relation.kinds[column] in ("date", "timestamp"):
        if (is_partial := snapshot.backend.is_partial_date(relation[column])) is not None:
            partial = relation.select(sa.literal_column("1")).where(is_partial, where)
            if snapshot.rows(partial.limit(1), relation.reading):
                return None
        as_it_is = snapshot.backend.compares_timestamps_with_dates
        return DayColumn(relation[column] if as_it_is else _as_date(relation, column), False)
    start = leading(relation.text(column), 10)
    [found] = snapshot.columns(relation.select(start).where(where).distinct(), relation.reading)
    return text_day(relation, column) if sort_as_dates(found, dates) else None


def text_day(relation: Relation, column: str) -> DayColumn:
    """Return the first ten characters, which are the date if they `sort_as_dates`."""
    start = leading(relation.text(column), 10)
    return DayColumn(sa.func.nullif(start, sa.literal_column("''")), is_text=True)


def sort_as_dates(starts: pa.Array, dates: DateReader) -> bool:
    texts = [text for text in starts.to_pylist() if text]
    if not all(re.fullmatch(r"\d{4}-\d\d-\d\d", text) for text in texts):
        return False
    try:
        column = pa.array(texts, pa.string())
        return bool((dates.days(column) == DateReader().days(column)).all())
    except BadValue:
        return False


def distinct_days(
    relation: Relation, column: str, where: Condition, snapshot: Snapshot, dates: DateReader
) -> tuple[pa.Array, Ints]:
    """Return each distinct value as written, and its day."""
    query = relation.select(relation.fetched(column, snapshot)).where(where).distinct()
    [texts] = snapshot.columns(query, relation.reading)
    table = relation.raw_table(snapshot, {column: texts})
    return texts, table.parse(column, lambda v: dates.days(v, births=column == "birth_date"))


def any_day(
    relation: Relation, column: str, where: Condition, snapshot: Snapshot, dates: DateReader
) -> DayColumn:
    """Return a column of any format as dates, by telling the database what each value means."""
    if sortable := sortable_day(relation, column, where, snapshot, dates):
        return sortable if sortable.is_text else DayColumn(_as_date(relation, column), False)
    texts, days = distinct_days(relation, column, where, snapshot, dates)
    if len(texts) > _MAX_SPELLINGS:
        raise InputError(
            f"{relation.definition.origin}, column {column}: population totals cannot be made "
            f"from over {_MAX_SPELLINGS:,} different texts; convert it to dates in [source.queries]"
        )
    meanings = [
        (written(text.rstrip(" ")), written(str(to_date(day))))
        for text, day in zip(texts.to_pylist(), days, strict=True)
        if day != MISSING
    ]
    if not meanings:
        return DayColumn(sa.cast(sa.null(), sa.String(10)), is_text=True)
    stored = sa.cast(snapshot.backend.whole_as_integer(relation.fetched(column, snapshot)), TEXT)
    return DayColumn(sa.case(*meanings, value=sa.func.rtrim(stored)), is_text=True)


def _as_date(relation: Relation, column: str) -> sa.ColumnElement[Any]:
    stored = relation[column]
    return stored if relation.kinds[column] == "date" else sa.cast(stored, sa.Date)
