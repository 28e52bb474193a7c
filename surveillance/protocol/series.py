"""The base of monitors and scans: a series of looks with a name and a calendar."""

import json
from collections.abc import Iterator
from datetime import date, timedelta
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from surveillance.protocol.calendar import Calendar, Interval, WrittenLength
from surveillance.protocol.design import Design
from surveillance.protocol.spec import Address, Day, Days, Name, Spec, Whole


class Series(Spec):
    name: Name
    """Unique among monitors and scans, at most 120 characters."""
    version: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1
    """Raise it to start a new series under a changed protocol."""
    description: Annotated[str, Field(pattern=r"^[^\x00]*$")] = ""
    """Shown in pages and emails."""
    recipients: tuple[Address, ...] | None = None
    """Who hears of its decisions; by default those of `[email]`."""
    start: Day
    """The first day of the first interval."""
    interval: WrittenLength
    """`"N days"`, `weeks`, `months` or `years`."""
    lag_days: Days = 0
    """Time for records to arrive."""

    if TYPE_CHECKING:

        @property
        def design(self) -> Design:
            """The design whose records it reads."""

    @property
    def watched_exposure(self) -> tuple[str, ...]:
        """The codes of the exposure under test."""
        return self.design.exposure[0].codes

    @property
    def days_read_ahead(self) -> int:
        """How far past the end of its interval a look reads."""
        return 0

    @property
    def settling_days(self) -> float:
        """How many of the latest days its looks expect to be incomplete, and allow for."""
        return 0

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.start, self.interval, max(self.lag_days, self.days_read_ahead))

    def last_day_read(self, interval: Interval) -> date:
        return interval.end + timedelta(self.days_read_ahead)

    def looks_due(self, today: date) -> int:
        return self.calendar.looks_due(today)

    def protocol(self) -> dict[str, Any]:
        """Return the stored, fixed keys.

        Defaults are left out, so new optional keys change none.
        """
        free = self._free_keys()
        return {key: value for key, value in self.written().items() if key not in free}

    def _free_keys(self) -> set[str]:
        """Return the keys that may change without a new version."""
        return {"name", "version", "description", "recipients"}

    def changes_from(self, stored: "Series") -> list[str]:
        if type(stored) is not type(self):
            return ["a scan and a monitor have changed places"]
        return list(_differences(stored.protocol(), self.protocol(), ""))


def _differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif _names(old) and _names(old) == _names(new):
        for before, after in zip(old, new, strict=True):
            yield from _differences(before, after, f"{place}[{before['name']!r}]")
    else:
        yield f"{place} was {_shown(old)}, now {_shown(new)}"


def _names(value: Any) -> list[str]:
    items = value if isinstance(value, list) else []
    return [item["name"] for item in items if isinstance(item, dict) and "name" in item]


def _shown(value: Any) -> str:
    return "the default" if value is None else json.dumps(value, ensure_ascii=False)
