"""The look calendar: which days each interval holds, and when its look is due."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any, NamedTuple

from dateutil.relativedelta import relativedelta
from pydantic import PlainSerializer, PlainValidator

DAYS_PER_YEAR = 365.25


class Length(NamedTuple):
    """An interval's length. One of the two is zero, so "1 year" equals "12 months"."""

    days: int = 0
    months: int = 0

    @classmethod
    def parse(cls, value: Any) -> "Length":
        if isinstance(value, Length):
            return value
        parts = re.fullmatch(r"\s*(\d+)\s*(day|week|month|year)s?\s*", str(value).lower())
        if not parts or int(parts[1]) == 0:
            raise ValueError(
                f'{value!r} is not an interval; write N days, weeks, months or years, like "1 week"'
            )
        count, unit = int(parts[1]), parts[2]
        length = cls(
            days=count * {"day": 1, "week": 7}.get(unit, 0),
            months=count * {"month": 1, "year": 12}.get(unit, 0),
        )
        if length.mean_days > 100 * DAYS_PER_YEAR:
            raise ValueError("an interval is at most 100 years")
        return length

    @property
    def mean_days(self) -> float:
        return self.days + self.months * DAYS_PER_YEAR / 12

    def __str__(self) -> str:
        count, unit = (self.days, "day") if self.days else (self.months, "month")
        size, larger = (7, "week") if self.days else (12, "year")
        if count % size == 0:
            count, unit = count // size, larger
        return f"{count} {unit}{'' if count == 1 else 's'}"


WrittenLength = Annotated[
    Length, PlainValidator(Length.parse), PlainSerializer(lambda length: str(length))
]


class Interval(NamedTuple):
    number: int
    start: date
    end: date
    due: date


@dataclass(frozen=True)
class Calendar:
    start: date
    length: Length
    wait_days: int

    def interval(self, number: int) -> Interval:
        following = self._boundary(number)
        return Interval(
            number,
            self._boundary(number - 1),
            following - timedelta(1),
            following + timedelta(self.wait_days),
        )

    def looks_due(self, today: date) -> int:
        """Count the looks that have fallen due since the start."""
        elapsed = (today - self.start).days - self.wait_days
        count = max(0, int(elapsed / self.length.mean_days) - 1)
        while self.interval(count + 1).due <= today:
            count += 1
        return count

    def _boundary(self, intervals: int) -> date:
        # Always counted from the start, so that a 31st comes back after a short month.
        return self.start + relativedelta(
            days=self.length.days * intervals, months=self.length.months * intervals
        )
