"""Decide which notices new looks give rise to. They are committed together with the looks."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection

from jobs.finding_notices import decision_notices, without_finding
from jobs.service import Service
from surveillance.reporting import words
from surveillance.series.kind import Due
from surveillance.store import endings, looks
from surveillance.store.looks import NewLook
from surveillance.store.outbox import Notice
from surveillance.store.records import LookRecord, is_absent_site, is_campaign_end
from surveillance.store.status import statuses

_SAME_ONSET = timedelta(weeks=8)


class Notices:
    """Makes the notices of one pass. A fault that many series share is reported once."""

    def __init__(self, service: Service) -> None:
        self._service = service
        with service.store.reading() as connection:
            known = statuses(connection, service.today(), overdue_days=1)
        configured = service.configuration.series_by_name
        # The faults that each operator was already told of, through other series.
        self._told = [
            (service.configuration.operators_of(configured[one.row.name]), one.row.id, remark)
            for one in known
            if one.row.name in configured and one.last_look and not one.row.retired_at
            for remark in one.last_look.remarks
        ]

    def of(self, connection: Connection, due: Due[Any], batch: list[NewLook]) -> Iterator[Notice]:
        row, first = due.row, batch[0].row.number
        yield from decision_notices(connection, self._service.configuration, due, batch)
        earlier = looks.look_rows(connection, row.id, first=first - 1, last=first - 1)
        before = earlier[0] if earlier else None
        for look in batch:
            yield from self._on_data(due, look.row, before)
            before = look.row
        if batch[-1].row.number == due.ready[-1].number:
            yield from self._after_catch_up(connection, due, batch[-1].row)

    def _on_data(
        self, due: Due[Any], look: LookRecord, before: LookRecord | None
    ) -> Iterator[Notice]:
        """Yield a look's data warnings, with only the first of those that share a fault."""
        known = (
            {_fault(one) for one in [*before.remarks, *before.data_warnings()]} if before else set()
        )
        was_warned = bool(before and before.has_data_warning)
        was_unexplained = was_warned and known <= {"too_few_events", "campaign"}
        new = [one for one in look.remarks if _fault(one) not in known]
        new = [one for one in new if is_campaign_end(one) or not was_unexplained]
        too_few = look.too_few_events and not was_warned and not look.concerns
        if due.row.trouble_reported_at:
            # The operators were told which site the look was waiting for.
            new = [one for one in new if not is_absent_site(one)]
        for operator in self._service.configuration.operators_of(due.series):
            news = [one for one in new if not self._has_heard(operator, due.row.id, one)]
            concerns, ends = (
                [one["text"] for one in news if is_campaign_end(one) == wanted]
                for wanted in (False, True)
            )
            if news or too_few:
                details = {
                    "look": look.number,
                    "too_few": too_few,
                    "of_sites": bool(look.sites),
                    "concerns": concerns,
                    "campaign_ends": ends,
                }
                yield Notice("data_warning", due.row.id, str(look.number), [operator], details)

    def _has_heard(self, operator: str, monitor_id: int, remark: dict[str, Any]) -> bool:
        return any(
            operator in operators and other_id != monitor_id and _is_same(remark, other)
            for operators, other_id, other in self._told
        )

    def _after_catch_up(
        self, connection: Connection, due: Due[Any], last: LookRecord
    ) -> Iterator[Notice]:
        """Yield the notices that depend on the latest estimate, once a catch-up has finished."""
        configuration, row = self._service.configuration, due.row
        has_ended = last.end_date > (due.series.design.study_end or last.end_date)
        has_ended |= any(
            s.decision == "no_signal" for s in looks.last_steps(connection, row.id).values()
        )
        if not (has_ended or endings.shows_harm(last)):
            return
        [status] = statuses(connection, self._service.today(), overdue_days=1, monitor_id=row.id)
        recipients = without_finding(connection, row, configuration.recipients_of(due.series))
        if "possible_harm" in status.conditions:
            yield Notice("harm", row.id, "", recipients, {"look": last.number})
        # The remedy is a new version, which the operators make. A data warning has told them.
        elif "inconclusive" in status.conditions and not last.has_data_warning:
            by_test = any(test.state == "inconclusive" for test in status.tests.values())
            operators = configuration.operators_of(due.series)
            unaware = [one for one in operators if not (by_test and one in recipients)]
            details = {"look": last.number, "too_few": False}
            ending = {"inconclusive": words.explain(status, "inconclusive")}
            yield Notice("data_warning", row.id, "inconclusive", unaware, details | ending)


def _fault(remark: dict[str, Any]) -> str:
    """Return a name that all warnings of one fault share."""
    if is_campaign_end(remark):
        return "campaign"
    if remark["key"].startswith("site_data/"):
        return remark["key"].rpartition("/")[0]
    return re.sub(r"_(near_codes|unmatched|volume|silent)$", "_codes", remark["key"])


def _is_same(remark: dict[str, Any], other: dict[str, Any]) -> bool:
    began = (date.fromisoformat(one["first"]) for one in (remark, other))
    is_alike = (_fault(remark), remark.get("about")) == (_fault(other), other.get("about"))
    return is_alike and abs(next(began) - next(began)) <= _SAME_ONSET
