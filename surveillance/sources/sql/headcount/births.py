"""Birth dates that are only partly known, completed in SQL as `sources/births.py` does."""

import numpy as np
import sqlalchemy as sa

from surveillance.cases.births import WITHIN_A_MONTH, WITHIN_A_YEAR
from surveillance.cases.days import FOREVER, MISSING, first_day_of, month_of
from surveillance.sources.births import birth_time_column, read_births
from surveillance.sources.sql.headcount.columns import Columns, Number, constant
from surveillance.sources.sql.headcount.statement import Statement


def birth_columns(columns: Columns) -> dict[str, Number]:
    """`birth`; and if another may replace it, the `earliest` and `latest` day that it allows.

    `exact` is then OMOP's birth_datetime.
    """
    persons = columns.catalogue["persons"]
    time = birth_time_column(list(persons.headings), persons.definition.origin)
    if (birth := columns.plain_day(persons, "birth_date", sa.true())) is None:
        found = _from_parts(columns)
    elif time:
        latest = sa.case((birth == MISSING, FOREVER), else_=birth)
        found = {"birth": birth, "earliest": birth, "latest": latest}
    else:
        found = {"birth": birth}
    if "earliest" not in found:
        return found
    if not time:
        return {**found, "exact": constant(MISSING)}
    wanting = found["earliest"] < found["latest"]
    exact = columns.day(persons, time, wanting, births=True)
    return {**found, "exact": sa.case((wanting, exact), else_=MISSING)}


def _from_parts(columns: Columns) -> dict[str, Number]:
    catalogue, persons = columns.catalogue, columns.catalogue["persons"]
    stored, table = columns.distinct(persons, "birth_date", sa.true())
    birth, within = read_births(table, catalogue.dates)
    months = np.where(within == WITHIN_A_MONTH, 1, 12)
    month = month_of(birth) // months * months
    meanings = {"birth": birth}
    if within.any() or (birth == MISSING).any():
        last = np.where(birth == MISSING, FOREVER, birth)
        meanings["earliest"] = np.where(within > 0, first_day_of(month), birth)
        meanings["latest"] = np.where(within > 0, first_day_of(month + months) - 1, last)
    return {
        name: columns.looked_up(persons, "birth_date", stored, days)
        for name, days in meanings.items()
    }


def with_whole_births(persons: str, periods: str, others: list[str], sql: Statement) -> str:
    """From a step with all of `birth_columns`, one with the `birth` that a case would get."""
    is_exact = f"exact <> {MISSING} AND exact BETWEEN earliest AND latest"
    by_year = f"birth <> {MISSING} AND latest - earliest >= {WITHIN_A_YEAR - 1}"
    first_records = sql.table(
        "first_records",
        f"""SELECT p.person, MIN(opens) AS day FROM {persons} p JOIN {periods} o
            ON o.person = p.person WHERE {by_year} AND opens BETWEEN earliest AND latest
            GROUP BY p.person""",
        index="person",
    )
    return sql.view(
        "born",
        f"""SELECT p.person, {", ".join(others)},
            CASE WHEN {is_exact} THEN exact ELSE COALESCE(f.day, birth) END AS birth
            FROM {persons} p LEFT JOIN {first_records} f ON f.person = p.person""",
    )
