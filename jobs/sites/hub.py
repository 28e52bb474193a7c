"""A hub's pass: take every due look from the sites' files."""

import time
from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection, Row

from jobs.catch_up import CatchUp
from jobs.passes import LOOKS_PER_READ, Pass, Watched, other_kind_of_source
from jobs.service import Service
from surveillance.errors import InputError
from surveillance.feeds.sites import Intake, Ledger
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.hub_look import HubLook, is_hub_look
from surveillance.settings.configuration import Configuration
from surveillance.sources.completeness import stated_day
from surveillance.sources.dates import DateReader
from surveillance.sources.sites.delivery import Receiver
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.no_records import NoRecords
from surveillance.sources.sites.protocols import shared_protocol
from surveillance.store import looks

_FRESH_SECONDS = 5


def receiver_for(configuration: Configuration, monitor: Monitor) -> Receiver:
    protocol = shared_protocol(configuration.with_lists_by_name[monitor.name])
    return Receiver(monitor, protocol, configuration.source.sites)


def last_look(connection: Connection, row: Row[Any] | None) -> Row[Any] | None:
    if not (row and row.looks_taken):
        return None
    taken = row.looks_taken
    return looks.look_rows(connection, row.id, "frozen_table", first=taken, last=taken)[0]


def intake_of(service: Service, monitor: Monitor, last: Row[Any] | None, most: int) -> Intake:
    """The next looks, from the folders as they are now. Nothing is recorded."""
    if last and not is_hub_look(last.frozen_table):
        raise other_kind_of_source(monitor, "records")
    calendar, taken, today = monitor.calendar, last.number if last else 0, service.today()
    due = [
        calendar.interval(number + 1)
        for number in range(taken, min(calendar.looks_due(today), taken + most))
    ]
    if not due:
        return Intake()
    source = service.configuration.source
    assert not isinstance(source.complete_through, str), "a query needs a database"
    loaded = stated_day(source.complete_through, DateReader(None))
    if not (due := [one for one in due if not loaded or monitor.last_day_read(one) <= loaded]):
        return Intake(waiting=f"look {taken + 1} reads past complete_through, which is {loaded}")
    files = HubLook.thawed(last.frozen_table) if last and monitor.is_cumulative else None
    ledger = Ledger(receiver_for(service.configuration, monitor), last and last.feed, files)
    return ledger.take(due, today, source.site_wait_days)


class HubPass(Pass):
    def __init__(self, service: Service, resting: Callable[[str], bool]) -> None:
        super().__init__(service, NoRecords().read, resting)

    def _is_held(self, row: Row[Any]) -> bool:
        return bool(row.waiting_for)

    def _rests(self, monitor: Monitor, row: Row[Any]) -> bool:
        """Until a file of its next look comes or is mended."""
        if not super()._rests(monitor, row):
            return False
        configuration = self._service.configuration
        lately = time.time() - max(_FRESH_SECONDS, 2 * configuration.service.poll_seconds)
        return all(
            MonitorFolder(site.folder, row.name, row.version).changed_at(row.looks_taken + 1)
            < lately
            for site in configuration.source.sites.values()
        )

    def _take_ready(self, due: list[Watched]) -> bool:
        with self._service.progress("Taking looks", len(due)) as advance:
            for monitor, row in due:
                if self._service.stopping.is_set():
                    break
                try:
                    self._take(monitor, row)
                except Exception as problem:
                    self._fail(monitor, row, problem)
                advance(1)
        return True

    def _take(self, monitor: Monitor, row: Row[Any]) -> None:
        with self._service.store.reading() as connection:
            last = last_look(connection, row)
        intake = intake_of(self._service, monitor, last, LOOKS_PER_READ)
        if intake.ready:
            if intake.warnings != row.code_warnings:
                self._set_status(row, code_warnings=intake.warnings)
            self._result.warnings[monitor.name] = intake.warned_of
            catch_up = CatchUp(self._service, monitor, row.id, row.looks_taken)
            catch_up.run_on_sites(intake.ready, self._count)
            if intake.ready[-1].interval.number < monitor.calendar.looks_due(self._today):
                return  # to be asked again, from the looks now recorded
        if intake.refusals:
            raise InputError(
                ". ".join(intake.refusals) + f". For now, {intake.waiting}" * bool(intake.waiting)
            )
        if intake.waiting:
            self._held.add(monitor.name)
            self._result.any_held = True
            self._result.warnings.setdefault(monitor.name, []).append(intake.waiting)
            self._wait(monitor, row, intake.waiting, None)

    def _count(self, taken: int) -> None:
        self._result.looks += taken
