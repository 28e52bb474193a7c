"""Which of a monitor's due looks the source is ready for."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

from jobs import logs
from surveillance.cases.days import to_day
from surveillance.feeds import concerns
from surveillance.feeds.reading import FeedReading
from surveillance.feeds.verdict import Verdict, judge
from surveillance.protocol.monitor import Monitor
from surveillance.sources.interface import Source

Answer = TypeVar("Answer")


class Readiness:
    """Asks the source once, and before any records are read, so that they are at least as new."""

    def __init__(self, source: Source, today: date, due: Sequence[tuple[Monitor, int]]) -> None:
        """`due` are the monitors with a look due, each with the number of looks it has taken."""
        self._source, self._today = source, today
        calendars = [(monitor.calendar, taken) for monitor, taken in due]
        self._days = (
            min(calendar.interval(taken + 1).start for calendar, taken in calendars),
            max(calendar.interval(calendar.looks_due(today)).end for calendar, _ in calendars),
        )

    @cached_property
    def _complete_through(self) -> date | Exception | None:
        return _or_problem(self._source.complete_through)

    @cached_property
    def _reading(self) -> FeedReading | Exception:
        return _or_problem(lambda: FeedReading(self._source, self._today, self._days))

    def of(
        self,
        monitor: Monitor,
        taken: int,
        most: int,
        accepted: Mapping[str, Any] | None = None,
        sizes: Mapping[str, Any] | None = None,
    ) -> tuple[Verdict, str | None]:
        """The verdict on its next looks, and what the first that is not ready waits for."""
        calendar, loaded = monitor.calendar, self._complete_through
        if isinstance(loaded, Exception):
            raise loaded
        last = min(calendar.looks_due(self._today), taken + most)
        due = [calendar.interval(number) for number in range(taken + 1, last + 1)]
        covered = [one for one in due if not loaded or monitor.last_day_read(one) <= loaded]
        verdict = Verdict([])
        try:
            if covered:
                if isinstance(self._reading, Exception):
                    raise self._reading
                verdict = judge(
                    self._reading,
                    monitor,
                    covered,
                    min(loaded or date.max, self._today),
                    may_hold=not loaded,
                    accepted=accepted,
                    earlier_sizes=sizes,
                )
        except Exception as problem:
            if not loaded:
                raise
            days = to_day(covered[0].start), to_day(covered[-1].end)
            unread = [concerns.unread(logs.safe_message(problem), *days)]
            verdict = Verdict(covered, None, {one.number: unread for one in covered})
        if len(verdict.ready) == len(due):
            return verdict, None
        waiting = due[len(verdict.ready)]
        if verdict.hold:
            return verdict, (
                f"look {waiting.number} ({waiting.start} to {waiting.end}) is held until its "
                "events are loaded; if the drop is real, run `surveil accept`"
            )
        return verdict, (
            f"look {waiting.number} needs the source to be complete through "
            f"{monitor.last_day_read(waiting)}; it is complete through {loaded}"
        )

    @property
    def reading(self) -> FeedReading | None:
        """Of the feeds, if they have been read."""
        reading = vars(self).get("_reading")
        return reading if isinstance(reading, FeedReading) else None


def _or_problem(ask: Callable[[], Answer]) -> Answer | Exception:
    try:
        return ask()
    except Exception as problem:
        return problem
