"""Totals over everyone, added up in the database."""

from datetime import date

import numpy as np
import sqlalchemy as sa

from surveillance.cases.days import FOREVER, MISSING, Ints, to_day
from surveillance.cases.records import DailyCounts
from surveillance.sources.dates import DateReader
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.day_columns import DayColumn, any_day
from surveillance.sources.sql.filters import Condition
from surveillance.sources.sql.relations import Relation


def first_days(
    relation: Relation, column: str, where: Condition, snapshot: Snapshot, dates: DateReader
) -> DailyCounts:
    """Count people by the day of their earliest matching record."""
    day = any_day(relation, column, where, snapshot, dates)
    earliest = (
        relation.select(sa.func.min(day.value).label("first_day"))
        .where(where)
        .group_by(relation["person_id"])
        .subquery()
    )
    days, counts = _by_day(earliest.c.first_day, sa.true(), snapshot, relation)
    return DailyCounts(days[days != MISSING], counts[days != MISSING])


def observation(
    periods: Relation, first: date | None, last: date, snapshot: Snapshot, dates: DateReader
) -> tuple[int, float]:
    """Count the people observed between two days, and their days within that range."""
    start, end = (
        any_day(periods, c, sa.true(), snapshot, dates) for c in ("start_date", "end_date")
    )
    if start.is_text != end.is_text:
        start, end = (
            DayColumn(sa.cast(day.value, sa.Date), False) if day.is_text else day
            for day in (start, end)
        )
    rows = periods.select(
        periods["person_id"].label("person"), start.value.label("opens"), end.value.label("closes")
    ).subquery()
    start, end = DayColumn(rows.c.opens, start.is_text), DayColumn(rows.c.closes, end.is_text)
    reaches_in = end.within(first, None) & (end.value >= start.value)
    observed = start.within(None, last) & (end.value.is_(None) | reaches_in)
    if first and first > last:
        return 0, 0.0
    count = sa.select(sa.func.count(rows.c.person.distinct())).where(observed)
    # Summing starts and ends apart needs no date arithmetic, which every database spells anew.
    starts, opened = _by_day(start.value, observed, snapshot, periods)
    ends, closed = _by_day(end.value, observed, snapshot, periods)
    starts = np.maximum(starts, to_day(first) if first else MISSING)
    ends = np.minimum(np.where(ends == MISSING, FOREVER, ends), to_day(last))
    return snapshot.rows(count, periods.reading)[0][0], float((ends + 1) @ closed - starts @ opened)


def _by_day(
    day: sa.ColumnElement[object], where: Condition, snapshot: Snapshot, relation: Relation
) -> tuple[Ints, Ints]:
    query = sa.select(day, sa.func.count()).where(where).group_by(day)
    written, counts = snapshot.columns(query, relation.reading)
    days, place = np.unique(DateReader().days(written), return_inverse=True)
    totals = np.bincount(place, counts.cast("int64").to_numpy(), len(days))
    return days, totals.astype(np.int64)
