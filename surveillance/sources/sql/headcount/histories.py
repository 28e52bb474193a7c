"""People with the same exposure records have the same windows, which are then worked out once.

A campaign of millions has some thousands of histories. They never leave the database.
"""

from collections.abc import Sequence

from surveillance.sources.sql.headcount.statement import Statement, union

_RECORD = " || ' ' || ".join(("is_own", "opens", "closes", "dose"))


def shared_histories(records: Sequence[str], sql: Statement) -> tuple[str, list[str]]:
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
