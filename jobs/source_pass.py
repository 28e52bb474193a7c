"""A pass whose looks read a source's records, and so wait for its feeds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Row

from jobs.passes import Pass, Watched, other_kind_of_source
from jobs.readiness import Readiness
from jobs.service import Service
from surveillance.feeds.verdict import Verdict
from surveillance.protocol.monitor import Monitor
from surveillance.sources.feed import FEED_TABLES
from surveillance.sources.interface import Source
from surveillance.store import feeds, looks


class SourcePass(Pass):
    def __init__(self, service: Service, source: Source, resting: Callable[[str], bool]) -> None:
        super().__init__(service, source.read, resting)
        self._source = source
        self._readiness: Readiness | None = None

    @contextmanager
    def _judging(self, due: list[Watched]) -> Iterator[Readiness]:
        """One reading of the feeds serves the whole pass, and is stored for the dashboard."""
        if not self._readiness:
            taken = [(monitor, row.looks_taken) for monitor, row in due]
            self._readiness = Readiness(self._source, self._today, taken)
        yield self._readiness
        if reading := self._readiness.reading:
            summaries = {str(table): reading.summary(table) for table in FEED_TABLES}
            with self._service.store.writing() as connection:
                feeds.remember(connection, summaries, self._service.now())

    def _ready(self, readiness: Readiness, monitor: Monitor, row: Row[Any], most: int) -> Verdict:
        """On its next looks, of which it takes `most` at a time. With none ready, it waits."""
        sizes = None
        if row.looks_taken:
            with self._service.store.reading() as connection:
                [last] = looks.look_rows(
                    connection, row.id, first=row.looks_taken, last=row.looks_taken
                )
            if last.feed and "sites" in last.feed:
                raise other_kind_of_source(monitor, "sites' files")
            sizes = last.feed and last.feed["sizes"]
        verdict, reason = readiness.of(monitor, row.looks_taken, most, row.accepted, sizes)
        if reason and not verdict.ready:
            self._held.add(monitor.name)
            self._result.any_held |= bool(verdict.hold)
            self._wait(monitor, row, reason, verdict.hold)
        return verdict
