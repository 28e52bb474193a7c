"""Record looks with their decisions, and read them back."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from typing import Any

from sqlalchemy import Connection, Row, Select, bindparam, func, insert, select

from surveillance.protocol.accumulation import Accumulation
from surveillance.sequential.steps import Step
from surveillance.store import chain, findings, schema
from surveillance.store.database import take_turn
from surveillance.store.monitors import HEALTHY, in_test_order
from surveillance.store.records import LookRecord, SeriesRecord, is_absent_site

_BULKY = ("attrition", "pooled_curve", "tally", "frozen_table", "notes")
_NO_LAST = 2**31 - 1
SUMMARY_COLUMNS = [column for column in schema.looks.c if column.name not in _BULKY]


@dataclass(frozen=True)
class StoredLook:
    row: LookRecord
    steps: dict[str, Step]


@dataclass(frozen=True)
class NewLook(StoredLook):
    # The `test` of each signal that it opens or adds to, with the reason if that needs saying.
    signals: Mapping[str, str | None]


def record_looks(
    connection: Connection,
    series: SeriesRecord,
    looks: Sequence[NewLook],
    next_due: date,
    now: datetime,
) -> bool:
    """Add consecutive looks with their decisions and signals.

    False, with nothing written, if another worker has recorded the first of them already, or
    the series was retired meanwhile.
    """
    if any(look.signals for look in looks):
        take_turn(connection, findings.LOCK)
    status = chain.lock_monitor(connection, series.id)
    if status.retired_at or status.looks_taken + 1 != looks[0].row.number:
        return False
    rows = [look.row for look in looks]
    earlier_concerns = _passed_in_catch_up(connection, status, rows)
    connection.execute(insert(schema.looks), [{"monitor_id": series.id, **vars(x)} for x in rows])
    entries, all_decisions = [], []
    for look in looks:
        number = look.row.number
        decisions = [_decision_row(series.id, number, *item) for item in look.steps.items()]
        all_decisions += decisions
        entries.append(chain.look_entry(vars(look.row), decisions))
        for test, reason in look.signals.items():
            entries += findings.record_crossing(connection, series.id, test, number, now, reason)
    if all_decisions:
        connection.execute(insert(schema.decisions), all_decisions)
    chain.extend(connection, status, entries)
    chain.set_status(
        connection,
        series.id,
        looks_taken=rows[-1].number,
        **counts_after([status, *rows], series.accumulation),
        next_due=next_due,
        earlier_concerns=earlier_concerns,
        **HEALTHY,
    )
    return True


def _passed_in_catch_up(
    connection: Connection, status: Row[Any], new: list[LookRecord]
) -> list[dict[str, Any]] | None:
    """Return the data warnings of today's looks that the last one lacks, so that none is missed."""
    taken = status.looks_taken
    before = look_rows(connection, status.monitor_id, first=taken, last=taken)
    before = [look for look in before if look.as_of == new[0].as_of]
    met = (status.earlier_concerns or []) if before else []
    met = [*met, *(one for look in (*before, *new) for one in look.data_warnings())]
    last = {one["key"] for one in new[-1].data_warnings()}
    # A site that was late for one look is counted in another.
    passed = {one["key"]: one for one in met if not is_absent_site(one)}
    return [one for key, one in passed.items() if key not in last] or None


def counts_after(looks: Sequence[Any], accumulation: Accumulation) -> dict[str, int]:
    counted = accumulation.counted(looks)
    return {
        key: sum(getattr(one, key) for one in counted) for key in ("events", "events_in_window")
    }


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


@cache
def latest_decisions() -> Select[Any]:
    """Return a query for each test's last decision, which uses the key and scans no table."""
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
) -> list[LookRecord]:
    """Return looks with their summary columns, and those large columns that `bulky` names."""
    values = {"id": monitor_id, "first": first, "last": _NO_LAST if last is None else last}
    if values["last"] < max(1, first):
        return []
    return list(map(LookRecord.of, connection.execute(_looks_query(bulky), values)))


def last_look(connection: Connection, series: SeriesRecord, *bulky: str) -> LookRecord | None:
    taken = series.looks_taken
    return next(iter(look_rows(connection, series.id, *bulky, first=taken, last=taken)), None)


@cache
def _looks_query(bulky: tuple[str, ...]) -> Select[Any]:
    """Return the query for looks. It is cached, as building it takes longer than running it."""
    looks = schema.looks.c
    return (
        select(*SUMMARY_COLUMNS, *(looks[name] for name in bulky))
        .where(looks.monitor_id == bindparam("id"))
        .where(looks.number.between(bindparam("first"), bindparam("last")))
        .order_by(looks.number)
    )


def whole_looks(connection: Connection, monitor_id: int, first: int, last: int) -> list[LookRecord]:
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
