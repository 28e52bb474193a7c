"""A concurrent design's denominators, added up in the database.

All that comes back is how many people each group and cell gains or loses on each day. The
rules for doses and observed days are those of `cases/`, run through `SqlSteps`.
"""

import numpy as np

from surveillance.cases.days import MISSING, Ints
from surveillance.cases.denominators import Denominators, Group
from surveillance.cases.headcount import counted_days
from surveillance.cases.observation import observed_periods
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.headcount.columns import Columns
from surveillance.sources.sql.headcount.doses import count_doses, is_plain
from surveillance.sources.sql.headcount.expressions import query_of
from surveillance.sources.sql.headcount.histories import of_each_person, shared_doses
from surveillance.sources.sql.headcount.people import (
    People,
    age_groups,
    people_among,
    period_records,
)
from surveillance.sources.sql.headcount.records import RecordSteps
from surveillance.sources.sql.headcount.statement import Statement, can_count, union
from surveillance.sources.sql.headcount.steps import SqlSteps
from surveillance.sources.sql.headcount.windows import estimate_of, in_windows, may_reach


def count_in_database(catalogue: Catalogue, request: Request) -> Denominators | None:
    """Call it inside `catalogue.open()`."""
    if request.counts_optional and not can_count(catalogue.snapshot):
        return None
    design, days = request.concurrent, counted_days(request)
    assert design
    sql = Statement(catalogue.snapshot)
    columns = Columns(catalogue, any(each.table == "events" for each in design.covered_days))
    is_by_day = request.doses_only and is_plain(design)
    records = RecordSteps(design, sql, columns, days if is_by_day else None)
    # Only those with a window in these days are followed further, with their whole history.
    near = (
        f"SELECT person FROM {records.exposures(each.codes)} WHERE {may_reach(each, days)}"
        for each in design.exposure
        if each.has_control
    )
    wanted = sql.view("wanted", union(near))
    periods = period_records(wanted, sql, columns)
    people = people_among(wanted, periods, design, sql, columns)
    if is_by_day:
        return count_doses(
            records.exposures(design.exposure[0].codes), people, periods, design, days, sql
        )
    steps = SqlSteps(sql, records, people.step, periods)
    models, exposures = shared_doses(design, steps, sql)
    runs = in_windows(list(zip(design.exposure, exposures, strict=True)), days, sql)
    reach = sql.table(
        "reach",
        f"""SELECT person, {sql.greatest(days[0], "MIN(opens)")} AS opens,
            {sql.least(days[1] + 1, "MAX(stops)")} AS stops FROM {runs} GROUP BY person""",
        index="person",
    )
    own_doses = [of_each_person(rows, models, sql) for rows in exposures]
    rows = observed_periods(steps, design, days, own_doses)
    fixed = {name: steps.of_people(name)[rows.person] for name in ("birth", *people.matched)}
    observed = sql.table("observed", query_of(rows, **fixed))
    ages = age_groups(people, design, reach, sql)
    groups = ["age", *people.matched]
    cohorts = _cohorts(observed, models, reach, ages, ", ".join(groups), sql)
    by = [*groups, *(f"window{at}" for at in range(len(exposures)))]
    *keys, day, gained = _changes(cohorts, runs, by, people, sql)
    if gained[day == MISSING].any():
        raise InputError(
            f"{catalogue['persons'].definition.origin}: two rows of the same person differ in "
            "birth date, death date or an attribute of the design; keep one row for each person"
        )
    changes = np.column_stack([*keys, day, gained])[day != MISSING]
    return _denominators(changes, people, design, days)


def _cohorts(observed: str, models: str, reach: str, ages: str, group: str, sql: Statement) -> str:
    """Cut to the reach of their windows, most people with one history have the same days too."""
    opens = sql.greatest("o.opens", "r.opens", "a.opens")
    stops = sql.least("o.closes + 1", "r.stops", "a.stops")
    return sql.table(
        "cohorts",
        f"""SELECT model, {group}, {opens} AS opens, {stops} AS stops, COUNT(*) AS size
            FROM {observed} o JOIN {models} m ON m.person = o.person
            JOIN {reach} r ON r.person = model JOIN {ages} a ON a.birth = o.birth
            WHERE {opens} < {stops} GROUP BY model, {group}, {opens}, {stops}""",
    )


def _changes(cohorts: str, runs: str, by: list[str], people: People, sql: Statement) -> list[Ints]:
    """The columns `by`, the day and the people gained. One row, without a day, is a check."""
    keys = ", ".join(by)
    pieces = sql.table(
        "pieces",
        f"""SELECT {keys}, size, {sql.greatest("c.opens", "r.opens")} AS opens,
            {sql.least("c.stops", "r.stops")} AS stops FROM {cohorts} c JOIN {runs} r
            ON r.person = c.model AND c.opens < r.stops AND r.opens < c.stops""",
    )
    moves = sql.view(
        "moves",
        f"""SELECT {keys}, opens AS day, size AS gained FROM {pieces}
            UNION ALL SELECT {keys}, stops, -size FROM {pieces}""",
    )
    return sql.numbers(
        f"""SELECT {keys}, day, SUM(gained) AS gained FROM {moves}
            GROUP BY {keys}, day HAVING SUM(gained) <> 0
            UNION ALL SELECT {"0, " * len(by)}{MISSING}, ({people.disagreements})""",
        [*by, "day", "gained"],
    )


def _denominators(
    rows: Ints, people: People, design: Design, days: tuple[int, int]
) -> Denominators:
    split = 1 + len(people.matched)
    numbered_groups, group = np.unique(rows[:, :split], axis=0, return_inverse=True)
    numbered_cells, cell = np.unique(rows[:, split:-2], axis=0, return_inverse=True)
    labels = people.matched.values()
    groups = [
        Group(age, tuple(names[at] for names, at in zip(labels, places, strict=True)))
        for age, *places in numbered_groups.tolist()
    ]
    cells = [
        tuple(filter(None, map(estimate_of, design.exposure, windows)))
        for windows in numbered_cells.tolist()
    ]
    changes = group.ravel(), cell.ravel(), rows[:, -2], rows[:, -1]
    return Denominators.from_changes(days, groups, cells, changes, design)
