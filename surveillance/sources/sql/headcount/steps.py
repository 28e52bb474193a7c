"""`cases.steps.Steps` as SQL. Nothing here knows a key of the design, and nothing is counted."""

from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from surveillance.cases.days import FOREVER, MISSING
from surveillance.cases.records import ExposureRecords, Periods
from surveillance.cases.series import Exposures
from surveillance.sources.sql.headcount.expressions import (
    ByPerson,
    Expression,
    kept,
    query_of,
    rows_of,
    source_of,
)
from surveillance.sources.sql.headcount.records import RecordSteps
from surveillance.sources.sql.headcount.statement import EARLIER_ROWS, IN_ORDER, Statement, union


class SqlSteps:
    """`people` and `periods` are steps. Looking up a birth or death drops all other people."""

    def __init__(self, sql: Statement, records: RecordSteps, people: str, periods: str) -> None:
        self._sql, self._records, self._people, self._periods = sql, records, people, periods
        birth, death = self.of_people("birth"), self.of_people("death")
        self.persons: Any = SimpleNamespace(known=ByPerson("(1 = 1)"), birth=birth, death=death)

    def of_people(self, column: str) -> ByPerson:
        return ByPerson(column, (f"JOIN {self._people} USING (person)",))

    @property
    def uncounted(self) -> Self:
        return self

    def period_records(self) -> Any:
        return rows_of(Periods, self._periods, self._sql)

    def exposure_records(self, codes: tuple[str, ...], but_not: tuple[str, ...] = ()) -> Any:
        step = self._records.exposures(codes, but_not)
        return rows_of(ExposureRecords, step, self._sql, code=None)

    def event_records(self, codes: tuple[str, ...]) -> Any:
        return rows_of(Exposures, self._records.events(codes, self._people), self._sql)

    def for_everyone(self, spans: Sequence[tuple[int, int]]) -> Any:
        days = union(f"SELECT {first} AS opens, {last} AS closes" for first, last in spans)
        query = f"SELECT person, opens, closes FROM {self._people} CROSS JOIN ({days}) days"
        return rows_of(Periods, self._sql.view("everyone", query), self._sql)

    def count(self, rows: Any, reason: str) -> None:
        pass

    def drop(self, rows: Any, unwanted: Any, reason: str | None = None) -> Any:
        return kept(rows, ~unwanted)

    def join(self, rows: Any, gap_days: int, reason: str | None = None) -> Any:
        sql = self._sql
        marked = sql.view(
            "marked",
            f"""SELECT *, CASE WHEN opens - {1 + gap_days} <= MAX(closes)
                OVER ({IN_ORDER} {EARLIER_ROWS}) THEN 0 ELSE 1 END AS is_first
                FROM {self._view(rows)}""",
        )
        runs = sql.view("runs", f"SELECT *, SUM(is_first) OVER ({IN_ORDER}) AS run FROM {marked}")
        dose = ", MAX(dose * is_first) AS dose" if isinstance(rows, Exposures) else ""
        query = f"""SELECT person, MIN(opens) AS opens, MAX(closes) AS closes{dose}
            FROM {runs} GROUP BY person, run"""
        return rows_of(type(rows), sql.view("joined", query), sql)

    def one_a_day(self, rows: Any, reason: str) -> Any:
        query = f"""SELECT person, opens, MAX(closes) AS closes, MAX(dose) AS dose
            FROM {self._view(rows)} GROUP BY person, opens"""
        return rows_of(Exposures, self._sql.view("starts", query), self._sql)

    def spaced(self, tables: Sequence[Any], gap_days: int, reason: str) -> list[Any]:
        """A day far from the one before is kept for sure, so only runs of close days are walked."""
        sql = self._sql
        steps = [sql.table("spaced", query_of(rows)) for rows in tables]
        starts = sql.view("starts", union(f"SELECT person, opens FROM {step}" for step in steps))
        neighbours = sql.view(
            "neighbours",
            f"""SELECT person, opens, LAG(opens) OVER ({IN_ORDER}) AS previous,
                LAG(opens, 2) OVER ({IN_ORDER}) AS one_before FROM {starts}
                GROUP BY person, opens""",
        )
        query = f"SELECT * FROM {neighbours} WHERE opens - previous < {gap_days}"
        close = sql.table("close", query, index="person, previous")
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
        queries = (
            f"""SELECT r.* FROM {step} r LEFT JOIN {too_soon} t
                ON t.person = r.person AND t.opens = r.opens WHERE t.person IS NULL"""
            for step in steps
        )
        return [rows_of(Exposures, sql.view("kept", query), sql) for query in queries]

    def among(self, tables: Sequence[Any]) -> tuple[Any, Any, Any]:
        sql = self._sql
        every = union(query_of(rows, is_own=int(not at)) for at, rows in enumerate(tables))
        # The own row comes last of its day, so the one after it is of a later day.
        placed = sql.view(
            "placed",
            f"""SELECT *, DENSE_RANK() OVER ({IN_ORDER}) AS place,
                COALESCE(LEAD(opens) OVER ({IN_ORDER}, is_own), {FOREVER}) AS next_start
                FROM {sql.view("series", every)}""",
        )
        rows = kept(rows_of(Exposures, placed, sql), Expression(sql, "is_own = 1"))
        return rows, Expression(sql, "place"), Expression(sql, "next_start")

    def running(self, ufunc: Any, rows: Any, values: Any) -> tuple[Any, Any]:
        """The new step keeps the old one's columns, so earlier expressions stay valid."""
        function, name = {np.add: "SUM", np.maximum: "MAX"}[ufunc], self._sql.unique("so_far")
        step = self._sql.view(
            "running",
            f"""SELECT {rows.person.step}.*,
                {function}({values}) OVER (PARTITION BY person ORDER BY {rows.start}) AS {name}
                {source_of(rows, values, rows.start)}""",
        )
        person = replace(rows.person, step=step, conditions=())
        return replace(rows, person=person), Expression(self._sql, name)

    def first_starts(self, tables: Sequence[Any]) -> Any:
        sql, name = self._sql, self._sql.unique("first_start")
        starts = union(query_of(Periods(rows.person, rows.start, rows.end)) for rows in tables)
        query = f"SELECT person, MIN(opens) AS {name} FROM ({starts}) starts GROUP BY person"
        join = f"LEFT JOIN {sql.table('first', query, index='person')} USING (person)"
        return ByPerson(f"COALESCE({name}, {FOREVER})", (join,))

    def months_later(self, day: Any, months: int) -> Any:
        return replace(day, text=self._sql.months_later(day.text, months))

    def within(self, rows: Any, spans: Any) -> Any:
        sql = self._sql
        query = f"""SELECT r.person, {sql.greatest("r.opens", "s.opens")} AS opens,
                {sql.least("r.closes", "s.closes")} AS closes
            FROM {sql.table("observed", query_of(rows))} r
            JOIN {sql.table("spans", query_of(spans), index="person")} s
            ON s.person = r.person AND s.opens <= r.closes AND r.opens <= s.closes"""
        return rows_of(Periods, sql.view("within", query), sql)

    def outside(self, rows: Any, spans: Any) -> Any:
        """Each gap follows a span, and everyone gets a span before all days."""
        before_all = self.for_everyone([(MISSING - 1, MISSING - 1)])
        edges = self._sql.view("edges", union(map(query_of, (spans, before_all))))
        query = f"""SELECT person, closes + 1 AS opens,
            COALESCE(LEAD(opens) OVER ({IN_ORDER}) - 1, {FOREVER}) AS closes FROM {edges} spans"""
        gaps = rows_of(Periods, self._sql.view("gaps", query), self._sql)
        return self.within(rows, kept(gaps, gaps.start <= gaps.end))

    def _view(self, rows: Any) -> str:
        return self._sql.view("rows", query_of(rows))
