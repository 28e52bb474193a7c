"""Record looks with their decisions, and read them back."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from typing import Any

from sqlalchemy import Connection, Row, Select, bindparam, func, insert, select

from surveillance.sequential.steps import Step
from surveillance.store import chain, outbox, schema, signals
from surveillance.store.monitors import HEALTHY, in_test_order

_BULKY = ("attrition", "pooled_curve", "tally", "frozen_table", "notes")
_NO_LAST = 2**31 - 1
SUMMARY_COLUMNS = [column for column in schema.looks.c if column.name not in _BULKY]


@dataclass(frozen=True)
class NewLook:
    row: dict[str, Any]  # of the `looks` table, without the monitor
    steps: Mapping[str, Step]
    notices: Sequence[outbox.Notice]


@dataclass(frozen=True)
class StoredLook:
    row: Row[Any]
    steps: dict[str, Step]


def record_looks(
    connection: Connection,
    monitor_id: int,
    looks: Sequence[NewLook],
    next_due: date,
    now: datetime,
    cumulative: bool,
) -> bool:
    """Add consecutive looks with their decisions, signals and notices.

    False, with nothing written, if another worker has recorded the first of them already, or
    the monitor was retired meanwhile.
    """
    status = chain.lock_monitor(connection, monitor_id)
    if status.retired_at or status.looks_taken + 1 != looks[0].row["number"]:
        return False
    connection.execute(insert(schema.looks), [{"monitor_id": monitor_id, **x.row} for x in looks])
    entries, all_decisions = [], []
    for look in looks:
        number = look.row["number"]
        decisions = [_decision_row(monitor_id, number, *item) for item in look.steps.items()]
        all_decisions += decisions
        entries.append(chain.look_entry(look.row, decisions))
        for test, step in look.steps.items():
            if step.decision == "signal":
                entries.append(signals.record_crossing(connection, monitor_id, test, number, now))
    if all_decisions:
        connection.execute(insert(schema.decisions), all_decisions)
    outbox.add_notices(connection, [notice for look in looks for notice in look.notices], now)
    chain.extend(connection, status, entries)
    chain.set_status(
        connection,
        monitor_id,
        looks_taken=status.looks_taken + len(looks),
        **counts_after([status._mapping, *(look.row for look in looks)], cumulative),
        next_due=next_due,
        **HEALTHY,
    )
    return True


def counts_after(looks: Sequence[Mapping[Any, Any]], cumulative: bool) -> dict[str, int]:
    """A cumulative look holds all those before it."""
    counted = looks[-1:] if cumulative else looks
    return {key: sum(look[key] for look in counted) for key in ("events", "events_in_window")}


def _decision_row(monitor_id: int, look: int, test: str, step: Step) -> dict[str, Any]:
    return {
        "monitor_id": monitor_id,
        "look": look,
        "test": test,
        "increment": float(step.increment),
        "statistic": float(step.statistic),
        "decision": step.decision,
        "upper_boundary": None if step.upper is None else float(step.upper),
        "lower_boundary": None if step.lower is None else float(step.lower),
    }


def as_step(row: Row[Any]) -> Step:
    return Step(row.increment, row.statistic, row.decision, row.upper_boundary, row.lower_boundary)


def latest_decisions() -> Select[Any]:
    """Each test's last decision, found through the key rather than by a scan."""
    tests, decisions, any_look = schema.boundaries, schema.decisions, schema.decisions.alias()
    last = select(func.max(any_look.c.look)).where(
        any_look.c.monitor_id == tests.c.monitor_id, any_look.c.test == tests.c.test
    )
    return select(decisions).join_from(
        tests,
        decisions,
        (decisions.c.monitor_id == tests.c.monitor_id)
        & (decisions.c.test == tests.c.test)
        & (decisions.c.look == last.correlate(tests).scalar_subquery()),
    )


def last_steps(connection: Connection, monitor_id: int) -> dict[str, Step]:
    query = latest_decisions().where(schema.boundaries.c.monitor_id == monitor_id)
    return {row.test: as_step(row) for row in connection.execute(query)}


def look_rows(
    connection: Connection, monitor_id: int, *bulky: str, first: int = 1, last: int | None = None
) -> list[Row[Any]]:
    """Summary columns, and the bulky ones that are named."""
    values = {"id": monitor_id, "first": first, "last": _NO_LAST if last is None else last}
    if values["last"] < max(1, first):
        return []
    return list(connection.execute(_looks_query(bulky), values))


@cache
def _looks_query(bulky: tuple[str, ...]) -> Select[Any]:
    """Kept, as building it takes longer than running it, and each look runs it several times."""
    looks = schema.looks.c
    return (
        select(*SUMMARY_COLUMNS, *(looks[name] for name in bulky))
        .where(looks.monitor_id == bindparam("id"))
        .where(looks.number.between(bindparam("first"), bindparam("last")))
        .order_by(looks.number)
    )


def whole_looks(connection: Connection, monitor_id: int, first: int, last: int) -> list[Row[Any]]:
    return look_rows(connection, monitor_id, *_BULKY, first=first, last=last)


def decisions_by_look(connection: Connection, monitor_id: int) -> dict[int, list[Row[Any]]]:
    table, by_look = schema.decisions, defaultdict(list)
    for row in connection.execute(select(table).where(table.c.monitor_id == monitor_id)):
        by_look[row.look].append(row)
    return by_look


def history(connection: Connection, monitor_id: int, *bulky: str) -> list[StoredLook]:
    decisions = decisions_by_look(connection, monitor_id)
    return [
        StoredLook(row, in_test_order({d.test: as_step(d) for d in decisions[row.number]}))
        for row in look_rows(connection, monitor_id, *bulky)
    ]


def recent_statistics(
    connection: Connection, monitor_id: int, test: str, count: int
) -> list[float]:
    table = schema.decisions
    query = select(table.c.statistic).where(table.c.monitor_id == monitor_id, table.c.test == test)
    return list(connection.scalars(query.order_by(table.c.look.desc()).limit(count)))[::-1]
