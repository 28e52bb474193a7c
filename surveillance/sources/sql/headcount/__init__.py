"""A concurrent design's denominators, added up in the database.

All that comes back is how many people each group and cell gains or loses on each day.
"""

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Ints
from surveillance.cases.denominators import Denominators, Group
from surveillance.cases.headcount import counted_days
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.headcount.columns import Columns
from surveillance.sources.sql.headcount.exposures import (
    cleaned,
    dated_records,
    exposure_records,
    usable,
)
from surveillance.sources.sql.headcount.people import (
    People,
    age_groups,
    observed_periods,
    people_among,
)
from surveillance.sources.sql.headcount.statement import Statement, union
from surveillance.sources.sql.headcount.windows import estimate_of, in_windows, may_reach


def count_in_database(catalogue: Catalogue, request: Request) -> Denominators:
    """Call it inside `catalogue.open()`."""
    design, days = request.concurrent, counted_days(request)
    assert design
    sql, columns = Statement(catalogue.snapshot), Columns(catalogue)
    records = [(one, exposure_records(one, sql, columns)) for one in design.exposure]
    # Only those with a window in these days are followed further, with their whole history.
    near = (
        f"SELECT person FROM {rows} WHERE is_own = 1 AND {may_reach(exposure, days)}"
        for exposure, rows in records
        if exposure.has_control
    )
    wanted = sql.table("wanted", union(near))
    people = people_among(wanted, design, sql, columns)
    exposures = [(one, cleaned(rows, people.step, one, sql)) for one, rows in records]
    periods = observed_periods(wanted, design, sql, columns)
    observed = _narrowed(periods, people, [rows for _, rows in exposures], design, sql, columns)
    ages, runs = age_groups(people, design, days, sql), in_windows(exposures, days, sql)

    by = ["age", *people.matched, *(f"window{at}" for at in range(len(exposures)))]
    pieces = sql.view(
        "pieces",
        f"""SELECT {", ".join(by)}, {sql.greatest("r.opens", "o.opens", "a.opens")} AS opens,
            {sql.least("r.stops", "o.stops", "a.stops")} AS stops
            FROM {runs} r
            JOIN {observed} o ON o.person = r.person AND o.opens < r.stops AND r.opens < o.stops
            JOIN {ages} a ON a.birth = o.birth AND a.opens < r.stops AND r.opens < a.stops""",
    )
    *keys, day, gained = _changes(pieces, by, people, sql)
    if gained[day == MISSING].any():
        raise InputError(
            f"{catalogue['persons'].definition.origin}: two rows of the same person differ in "
            "birth date, death date or an attribute of the design; keep one row for each person"
        )
    rows = np.column_stack([*keys, day, gained])[day != MISSING]
    return _denominators(rows, people, design, days)


def _narrowed(
    periods: str,
    people: People,
    exposures: list[str],
    design: Design,
    sql: Statement,
    columns: Columns,
) -> str:
    """The observed days (person, opens, stops), with the person's birth and attributes."""
    opens, joins = [f"o.opens + {design.run_in_days}"], ""
    closes = ["o.closes", f"CASE death WHEN {MISSING} THEN {FOREVER} ELSE death END"]
    if design.observe_from == "exposure":
        joins += f" JOIN {_first_starts(exposures, sql)} f ON f.person = o.person"
        opens.append("f.day")
    if design.censor_at:
        censoring = usable(dated_records(design.censor_at, sql, columns), people.step, sql)
        joins += f" LEFT JOIN {_first_starts([censoring], sql)} c ON c.person = o.person"
        closes.append(f"COALESCE(c.day, {FOREVER})")
    return sql.table(
        "observed",
        f"""SELECT {", ".join(["o.person", "birth", *people.matched])},
            {sql.greatest(*opens)} AS opens, {sql.least(*closes)} + 1 AS stops
            FROM {periods} o JOIN {people.step} p ON p.person = o.person{joins}""",
        index="person",
    )


def _first_starts(steps: list[str], sql: Statement) -> str:
    starts = sql.view("starts", union(f"SELECT person, opens FROM {step}" for step in steps))
    first = f"SELECT person, MIN(opens) AS day FROM {starts} GROUP BY person"
    return sql.table("first", first, index="person")


def _changes(pieces: str, by: list[str], people: People, sql: Statement) -> list[Ints]:
    """The columns `by`, the day and the people gained. One row, without a day, is a check."""
    keys = ", ".join(by)
    alike = sql.table(
        "alike",
        f"""SELECT {keys}, opens, stops, COUNT(*) AS people FROM {pieces}
            WHERE opens < stops GROUP BY {keys}, opens, stops""",
    )
    moves = sql.view(
        "moves",
        f"""SELECT {keys}, opens AS day, people AS gained FROM {alike}
            UNION ALL SELECT {keys}, stops, -people FROM {alike}""",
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
