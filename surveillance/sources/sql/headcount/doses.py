"""Doses by day in one join, where no rule links a person's records to each other."""

import numpy as np

from surveillance.cases.days import MISSING
from surveillance.cases.denominators import Denominators, Group
from surveillance.cases.doses import DAYS_BEFORE_BIRTH
from surveillance.protocol.design import Design
from surveillance.sources.sql.headcount.people import People
from surveillance.sources.sql.headcount.statement import Statement

_PLAIN_KEYS = {"kind", "outcome", "exposure", "subgroup", "min_age_years", "max_age_years"}


def is_plain(design: Design) -> bool:
    written = design.written()
    [exposure] = written["exposure"]
    return written.keys() <= _PLAIN_KEYS and exposure.keys() == {"name", "codes", "windows"}


def count_doses(
    records: str,
    people: People,
    periods: str,
    design: Design,
    days: tuple[int, int],
    sql: Statement,
) -> Denominators:
    """Return the denominators of the design's first window, which is day 0."""
    conditions = [
        f"r.opens BETWEEN {max(days[0], MISSING + 1)} AND {days[1]}",
        f"r.opens >= birth - {DAYS_BEFORE_BIRTH}",
        f"r.supply >= 0 AND (r.closes = {MISSING} OR r.closes >= r.opens)",
        f"o.opens <> {MISSING} AND o.opens <= r.opens",
        f"(o.closes = {MISSING} OR o.closes >= r.opens)",
        f"(death = {MISSING} OR death >= r.opens)",
    ]
    if design.min_age_years is not None:
        conditions.append(f"r.opens >= {sql.months_later('birth', 12 * design.min_age_years)}")
    if design.max_age_years is not None:
        conditions.append(f"r.opens < {sql.months_later('birth', 12 * design.max_age_years + 12)}")
    day, count = sql.numbers(
        f"""SELECT r.opens AS day, COUNT(DISTINCT r.person) AS doses FROM {periods} o
            JOIN {people.step} p ON p.person = o.person JOIN {records} r ON r.person = p.person
            WHERE {" AND ".join(conditions)} GROUP BY r.opens""",
        ["day", "doses"],
    )
    [exposure], same = design.exposure, np.zeros(2 * len(day), np.int64)
    changes = same, same, np.append(day, day + 1), np.append(count, -count)
    return Denominators.from_changes(
        days, [Group()], [(exposure.first_estimate(exposure.windows[0]),)], changes
    )
