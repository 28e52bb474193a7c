"""People with the same exposure records have the same windows, which are then worked out once.

A campaign of millions has some thousands of histories. They never leave the database.
"""

from collections.abc import Sequence

from surveillance.cases.doses import numbered, series_records
from surveillance.cases.series import Exposures
from surveillance.protocol.design import Design
from surveillance.sources.sql.headcount.expressions import Expression, query_of, rows_of
from surveillance.sources.sql.headcount.statement import Statement, union
from surveillance.sources.sql.headcount.steps import SqlSteps

_RECORD = " || ' ' || ".join(("opens", "closes", "dose"))


def shared_doses(design: Design, steps: SqlSteps, sql: Statement) -> tuple[str, list[Exposures]]:
    """Return (person, model), and each exposure's numbered doses of the models."""
    series = [series_records(exposure, steps) for exposure in design.exposure]
    usable = [sql.table("usable", query_of(rows)) for tables in series for rows in tables]
    models, modelled = _shared_histories(usable, sql)
    each_step, doses = iter(modelled), []
    for exposure, tables in zip(design.exposure, series, strict=True):
        rows = numbered([rows_of(Exposures, next(each_step), sql) for _ in tables], exposure, steps)
        until = None if rows.until is None else Expression(sql, "last_day")
        doses.append(rows_of(Exposures, sql.table("doses", query_of(rows)), sql, until=until))
    return models, doses


def of_each_person(doses: Exposures, models: str, sql: Statement) -> Exposures:
    """Return the doses of everyone, from those of the models."""
    query = f"""SELECT m.person, opens, closes, dose FROM {models} m
        JOIN ({query_of(doses)}) d ON d.person = m.model"""
    return rows_of(Exposures, sql.view("own_doses", query), sql)


def _shared_histories(records: Sequence[str], sql: Statement) -> tuple[str, list[str]]:
    """(person, model), where the model has the same records; and each step's rows of models.

    The order within a history is left open, which at worst gives one history several models.
    """
    written = sql.view(
        "written",
        union(
            f"SELECT person, '{at} ' || {_RECORD} AS record FROM {rows}"
            for at, rows in enumerate(records)
        ),
    )
    histories = sql.view(
        "histories",
        f"SELECT person, {sql.listed('record')} AS history FROM {written} GROUP BY person",
    )
    models = sql.table(
        "models",
        f"SELECT person, FIRST_VALUE(person) OVER (PARTITION BY history) AS model FROM {histories}",
        index="person",
    )
    chosen = sql.table("chosen", f"SELECT model FROM {models} WHERE model = person", index="model")
    return models, [
        sql.view("modelled", f"SELECT r.* FROM {rows} r JOIN {chosen} c ON c.model = r.person")
        for rows in records
    ]
