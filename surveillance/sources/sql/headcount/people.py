"""Who is counted, and in which age group on each day."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sqlalchemy as sa

from surveillance.cases.days import FOREVER, MISSING
from surveillance.cases.denominators import MAX_MATCHED_SETS, limit_matched_sets
from surveillance.protocol.design import Design
from surveillance.sources.sql.headcount.births import birth_columns, with_whole_births
from surveillance.sources.sql.headcount.columns import Columns, Number
from surveillance.sources.sql.headcount.statement import Statement, union
from surveillance.sources.sql.relations import Condition, Relation


@dataclass(frozen=True)
class People:
    step: str  # person, birth, death and a column for each of `matched`
    matched: dict[str, list[str]]  # the labels that each column's numbers stand for
    disagreements: str  # a query that counts those whose rows in persons differ


def people_among(
    wanted: str, periods: str, design: Design, sql: Statement, columns: Columns
) -> People:
    """Those of the step `wanted` who would be cases if they had an event."""
    persons = columns.catalogue["persons"]
    fixed = {**birth_columns(columns), "death": columns.day(persons, "death_date", sa.true())}
    names = {name: f"attribute{at}" for at, name in enumerate(design.attributes)}
    labels = {}
    for name, column in names.items():
        fixed[column], labels[name] = columns.labels(persons, persons.column_for(name))
    _limit_sets(persons, {names[n]: len(labels[n]) for n in design.match}, fixed, design, columns)

    rows = sql.table("persons", _rows_of(wanted, persons, fixed, columns))
    differs = " OR ".join(f"MIN({name}) < MAX({name})" for name in fixed)
    distinct = sql.table(
        "distinct",
        f"""SELECT person, {", ".join(f"MIN({name}) AS {name}" for name in fixed)},
            {differs} AS differs FROM {rows} GROUP BY person""",
    )
    born = distinct
    if "exact" in fixed:
        born = with_whole_births(distinct, periods, ["death", *names.values()], sql)
    conditions = [f"birth <> {MISSING}"]
    for name, values in design.subgroup:
        places = [-1, *(at for at, label in enumerate(labels[name]) if label in values)]
        conditions.append(f"{names[name]} IN ({', '.join(map(str, places))})")
    eligible = f"SELECT * FROM {born} WHERE {' AND '.join(conditions)}"
    return People(
        sql.table("people", eligible, index="person"),
        {names[name]: labels[name] for name in design.match},
        f"SELECT COUNT(*) FROM {distinct} WHERE differs",
    )


def _rows_of(
    wanted: str, relation: Relation, values: dict[str, Number], columns: Columns
) -> sa.Select[tuple[object, ...]]:
    person, snapshot = columns.person(relation), columns.catalogue.snapshot
    people: sa.Select[Any] = sa.select(sa.column("person")).select_from(sa.table(wanted))
    among_wanted: Condition = person.in_(people)
    if person is relation["person_id"]:
        among_wanted = snapshot.backend.among_selected(relation, people, snapshot)
    named = (value.label(name) for name, value in values.items())
    return relation.select(person.label("person"), *named).where(among_wanted)


def _limit_sets(
    persons: Relation,
    sizes: dict[str, int],
    fixed: dict[str, Number],
    design: Design,
    columns: Columns,
) -> None:
    if math.prod(sizes.values()) > MAX_MATCHED_SETS:
        sets = persons.select(*(fixed[name].label(name) for name in sizes)).distinct().subquery()
        count = sa.select(sa.func.count()).select_from(sets)
        limit_matched_sets(columns.catalogue.snapshot.rows(count, persons.reading)[0][0], design)


def period_records(wanted: str, sql: Statement, columns: Columns) -> str:
    """(person, opens, closes), as they are written."""
    periods = columns.catalogue["observation_periods"]
    days = {
        "opens": columns.day(periods, "start_date", sa.true()),
        "closes": columns.day(periods, "end_date", sa.true()),
    }
    return sql.table("periods", _rows_of(wanted, periods, days, columns))


def age_groups(people: People, design: Design, reach: str, sql: Statement) -> str:
    """(birth, age, opens, stops): the days of each age group, worked out once per birth date."""
    births = sql.table("births", f"SELECT DISTINCT birth FROM {people.step}")
    cuts = [f"birth + {cut}" for cut in design.age_cuts_days]
    cuts += [sql.months_later("birth", round(12 * cut)) for cut in design.age_cuts_years]
    days = sql.table("days", f"SELECT MIN(opens) AS opens, MAX(stops) AS stops FROM {reach}")
    first, stop = f"(SELECT opens FROM {days})", f"(SELECT stops FROM {days})"
    groups = sql.table(
        "groups",
        union(
            f"""SELECT birth, {age} AS age, {sql.greatest(opens, first)} AS opens,
                {sql.least(stops, stop)} AS stops FROM {births}"""
            for age, (opens, stops) in enumerate(pairwise([MISSING, *cuts, FOREVER]))
        ),
    )
    return sql.table("ages", f"SELECT * FROM {groups} WHERE opens < stops", index="birth")
