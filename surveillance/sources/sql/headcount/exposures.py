"""Exposure records to numbered exposures: `cases/doses.py` in SQL."""

import sqlalchemy as sa

from surveillance.cases.days import FOREVER, MISSING
from surveillance.cases.doses import DAYS_BEFORE_BIRTH
from surveillance.protocol.windows import Exposure
from surveillance.sources.sql.headcount.columns import Columns, constant
from surveillance.sources.sql.headcount.statement import IN_ORDER, Statement, union
from surveillance.sources.values import as_doses, as_supplies

# The other products of a series make courses of their own, and only take up dose numbers.
_PRODUCT = "person, is_own"


def exposure_records(exposure: Exposure, sql: Statement, columns: Columns) -> str:
    return dated_records(exposure.codes, sql, columns, exposure.series, _needs_doses(exposure))


def dated_records(
    codes: tuple[str, ...],
    sql: Statement,
    columns: Columns,
    series: tuple[str, ...] | None = None,
    with_doses: bool = False,
) -> str:
    """Everyone's records (person, is_own, opens, closes, dose) whose days make sense."""
    catalogue, table = columns.catalogue, columns.catalogue["exposures"]
    is_own = catalogue.has_code("exposures", codes)
    matches = is_own | catalogue.has_code("exposures", series) if series else is_own
    values = {
        "person": columns.person(table),
        "is_own": sa.case((is_own, 1), else_=0) if series else constant(1),
        "opens": columns.day(table, "start_date", matches),
        "ends": columns.day(table, "end_date", matches),
        "supply": columns.parsed(table, "days_supply", matches, as_supplies),
        "dose": columns.parsed(table, "dose", matches, as_doses) if with_doses else constant(0),
    }
    query = table.select(*(value.label(name) for name, value in values.items())).where(matches)
    rows = sql.table("records", query)
    return sql.view(
        "dated",
        f"""SELECT person, is_own, opens, dose, CASE WHEN ends <> {MISSING} THEN ends
                WHEN supply > 0 THEN opens + supply - 1 ELSE opens END AS closes
            FROM {rows}
            WHERE opens <> {MISSING} AND supply >= 0 AND (ends = {MISSING} OR ends >= opens)""",
    )


def usable(records: str, people: str, sql: Statement) -> str:
    """Those of these people, less any dated long before birth."""
    return sql.table(
        "usable",
        f"""SELECT r.* FROM {records} r JOIN {people} p ON p.person = r.person
            WHERE r.opens >= p.birth - {DAYS_BEFORE_BIRTH}""",
    )


def cleaned(records: str, exposure: Exposure, sql: Statement) -> str:
    """The exposures (person, opens, closes, dose), one for each start."""
    rows = sql.view(
        "starts",
        f"""SELECT {_PRODUCT}, opens, MAX(closes) AS closes, MAX(dose) AS dose
            FROM {records} GROUP BY person, opens, is_own""",
    )
    if exposure.min_gap_days:
        rows = _far_enough_apart(rows, exposure.min_gap_days, sql)
    if exposure.stockpile:
        rows = _stockpiled(rows, sql)
    if exposure.merge_gap_days is not None:
        rows = sql.joined(rows, exposure.merge_gap_days, _PRODUCT, "dose")
    if _needs_doses(exposure):
        rows = sql.view(
            "doses",
            f"""SELECT {_PRODUCT}, opens, closes,
                CASE dose WHEN 0 THEN DENSE_RANK() OVER ({IN_ORDER}) ELSE dose END AS dose
                FROM {rows}""",
        )
    own = f"SELECT person, opens, closes, dose FROM {rows} WHERE is_own = 1"
    return sql.table("exposures", own)


def first_starts(steps: list[str], sql: Statement) -> str:
    """(person, day)"""
    starts = sql.view("starts", union(f"SELECT person, opens FROM {step}" for step in steps))
    first = f"SELECT person, MIN(opens) AS day FROM {starts} GROUP BY person"
    return sql.table("first", first, index="person")


def _needs_doses(exposure: Exposure) -> bool:
    return exposure.by_dose or any(window.doses for window in exposure.windows)


def _far_enough_apart(rows: str, gap_days: int, sql: Statement) -> str:
    """A day far from the one before is kept for sure, so only runs of close days are walked."""
    rows = sql.table("spaced", f"SELECT * FROM {rows}")
    neighbours = sql.view(
        "neighbours",
        f"""SELECT person, opens, LAG(opens) OVER ({IN_ORDER}) AS previous,
            LAG(opens, 2) OVER ({IN_ORDER}) AS one_before FROM {rows} GROUP BY person, opens""",
    )
    close = sql.table(
        "close",
        f"SELECT * FROM {neighbours} WHERE opens - previous < {gap_days}",
        index="person, previous",
    )
    too_soon = sql.table(
        "too_soon",
        f"""WITH RECURSIVE walk (person, opens, last_kept) AS (
                SELECT person, opens, previous FROM {close}
                WHERE one_before IS NULL OR previous - one_before >= {gap_days}
                UNION ALL
                SELECT c.person, c.opens,
                    CASE WHEN c.opens - last_kept >= {gap_days} THEN c.opens ELSE last_kept END
                FROM walk w JOIN {close} c ON c.person = w.person AND c.previous = w.opens
            ) SELECT person, opens FROM walk WHERE last_kept < opens""",
        index="person, opens",
    )
    return sql.view(
        "kept",
        f"""SELECT r.* FROM {rows} r LEFT JOIN {too_soon} t
            ON t.person = r.person AND t.opens = r.opens WHERE t.person IS NULL""",
    )


def _stockpiled(rows: str, sql: Statement) -> str:
    """With S the running sum of lengths, supply i ends at S[i] + max(start[j] − 1 − S[j−1])."""
    so_far = f"OVER (PARTITION BY {_PRODUCT} ORDER BY opens)"
    summed = sql.view(
        "summed", f"SELECT *, SUM(closes - opens + 1) {so_far} AS supplied FROM {rows}"
    )
    runs_out = sql.least(f"supplied + MAX(closes - supplied) {so_far}", FOREVER)
    extended = sql.view(
        "extended", f"SELECT {_PRODUCT}, opens, {runs_out} AS closes, dose FROM {summed}"
    )
    return sql.joined(extended, -1, _PRODUCT, "dose")
