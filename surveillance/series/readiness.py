"""Decide which due looks the source has the data for."""

from collections.abc import Callable
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

from surveillance.cases.days import to_day
from surveillance.errors import InputError, safe_message
from surveillance.feeds import concerns
from surveillance.feeds.reading import FeedReading
from surveillance.feeds.verdict import Verdict, judge
from surveillance.protocol.calendar import Interval
from surveillance.series.kind import Context, Due
from surveillance.sources.feed import FEED_TABLES
from surveillance.store import feeds, looks
from surveillance.store.records import SeriesRecord

Answer = TypeVar("Answer")


def other_kind_of_source(row: SeriesRecord, so_far: str) -> InputError:
    return InputError(
        f"its looks so far were taken from {so_far}, and [source] is now of another kind; undo "
        f"that, give this file a [store] of its own, or set version = {row.version + 1}"
    )


class Readiness:
    """Checks the source once, before any records are read, so that those are at least as new."""

    def __init__(self, context: Context) -> None:
        self._context, self._days = context, (date.max, date.min)

    def fill_in(self, all_due: list[Due[Any]]) -> None:
        """Set which looks are ready, and store the feeds' state for the dashboard."""
        context = self._context
        self._days = (
            min(due.series.calendar.interval(due.row.looks_taken + 1).start for due in all_due),
            max(d.series.calendar.interval(d.series.looks_due(context.today)).end for d in all_due),
        )
        for due in all_due:
            try:
                self._fill_in(due)
            except Exception as problem:
                due.problem = problem
        if reading := self.reading:
            summaries = {str(table): reading.summary(table) for table in FEED_TABLES}
            with context.store.writing() as connection:
                feeds.remember(connection, summaries, context.now())

    def _fill_in(self, due: Due[Any]) -> None:
        series, loaded = due.series, self._complete_through
        if isinstance(loaded, Exception):
            raise loaded
        wanted = due.intervals(due.row.looks_taken + 1, series.looks_due(self._context.today))
        covered = [one for one in wanted if not loaded or series.last_day_read(one) <= loaded]
        verdict = self._verdict(due, covered, loaded) if covered else Verdict([])
        due.ready, due.hold, first = verdict.ready, verdict.hold, wanted[0]
        due.feeds = {one.number: verdict.of_look(one) for one in verdict.ready}
        if not due.ready and due.hold:
            due.waiting = (
                f"look {first.number} ({first.start} to {first.end}) is held until its "
                "events are loaded; if the drop is real, run `surveil accept`"
            )
        elif not due.ready:
            due.waiting = (
                f"look {first.number} needs the source to be complete through "
                f"{series.last_day_read(first)}; it is complete through {loaded}"
            )

    def _verdict(self, due: Due[Any], covered: list[Interval], loaded: date | None) -> Verdict:
        with self._context.store.reading() as connection:
            last = looks.last_look(connection, due.row)
        if last and last.sites:
            raise other_kind_of_source(due.row, "sites' files")
        due.earlier_doses = last.doses if last else {}
        try:
            if isinstance(self._reading, Exception):
                raise self._reading
            return judge(
                self._reading,
                due.series,
                covered,
                min(loaded or date.max, self._context.today),
                may_hold=not loaded,
                accepted=due.row.accepted,
                earlier_sizes=last.feed["sizes"] if last and last.feed else None,
            )
        except Exception as problem:
            if not loaded:
                raise
            days = to_day(covered[0].start), to_day(covered[-1].end)
            unread = [concerns.unread(safe_message(problem), *days)]
            return Verdict(covered, None, {one.number: unread for one in covered})

    @cached_property
    def _complete_through(self) -> date | Exception | None:
        return _or_problem(self._context.source.complete_through)

    @cached_property
    def _reading(self) -> FeedReading | Exception:
        context = self._context
        return _or_problem(lambda: FeedReading(context.source, context.today, self._days))

    @property
    def reading(self) -> FeedReading | None:
        """The reading of the feeds, or None if they have not been read."""
        reading = vars(self).get("_reading")
        return reading if isinstance(reading, FeedReading) else None


def _or_problem(ask: Callable[[], Answer]) -> Answer | Exception:
    try:
        return ask()
    except Exception as problem:
        return problem
