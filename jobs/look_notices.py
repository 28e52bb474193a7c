"""Who is told what of new looks. The notices are committed together with the looks."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection

from jobs.service import Service
from surveillance.series.kind import Due
from surveillance.store import endings, looks
from surveillance.store.looks import NewLook
from surveillance.store.outbox import Notice
from surveillance.store.records import LookRecord
from surveillance.store.status import statuses


def notices_of(
    connection: Connection, service: Service, due: Due[Any], batch: list[NewLook]
) -> Iterator[Notice]:
    configuration, series, row = service.configuration, due.series, due.row
    first = batch[0].row.number
    earlier = looks.look_rows(connection, row.id, first=first - 1, last=first - 1)
    before = earlier[0] if earlier else None
    for look in batch:
        number = look.row.number
        for test, step in look.steps.items():
            if step.decision != "continue" or not row.has_look_after(number):
                details = {"look": number, "test": test}
                recipients = configuration.recipients_of(series)
                yield Notice("decision", row.id, f"{number}/{test}", recipients, details)
        if warning := _new_warning(look.row, before):
            operators = configuration.operators_of(series)
            yield Notice("data_warning", row.id, str(number), operators, warning)
        before = look.row


def _new_warning(look: LookRecord, before: LookRecord | None) -> dict[str, Any] | None:
    known = {one["key"] for one in before.concerns} if before else set()
    new = [one["text"] for one in look.concerns if one["key"] not in known]
    too_few = look.too_few_events and not (before and before.too_few_events)
    if not (new or too_few):
        return None
    return {"look": look.number, "too_few": too_few, "concerns": new, "of_sites": bool(look.sites)}


def notices_after_catch_up(
    connection: Connection, service: Service, due: Due[Any], last: LookRecord
) -> Iterator[Notice]:
    """Each is sent once, and not for an estimate that a catch-up only passes through."""
    if endings.shows_harm(last):
        [status] = statuses(connection, service.today(), overdue_days=1, monitor_id=due.row.id)
        if "possible_harm" in status.conditions:
            recipients = service.configuration.recipients_of(due.series)
            yield Notice("harm", due.row.id, "", recipients, {"look": last.number})
