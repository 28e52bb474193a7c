"""The campaign of `world.py` as a source, on the data known on one day, without writing files."""

from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from surveillance.cases.days import MISSING, Ints, to_day
from surveillance.cases.records import (
    CodeBook,
    DailyCounts,
    EventRecords,
    ExposureRecords,
    Periods,
    Persons,
    Records,
)
from surveillance.sources.feed import FeedRequest
from surveillance.sources.memory import MemorySource
from validation import world

START: date = world.START.item()
BRANDS = ("LARK", "WREN")

Truth = dict[str, Any]


class WorldSource(MemorySource):
    """Holds what `world.write` would write on that day. A test compares the two."""

    def __init__(self, truth: Truth, today: int) -> None:
        super().__init__("the simulated campaign", dict)
        self.today, self._known = START + timedelta(today), known_records(truth, today)

    @cached_property
    def daily_events(self) -> DailyCounts:
        return self.feed(FeedRequest("events")).volume

    def _records(self, wanted: Any = None) -> Records:
        return self._known

    def _counted(self, table: str, patterns: Any) -> tuple[CodeBook, Ints]:
        known = self._known
        book = known.event_codes if table == "events" else known.exposure_codes
        return book, np.bincount(getattr(known, table).code, minlength=len(book.codes))


def known_records(truth: Truth, today: int) -> Records:
    start, has_joined = to_day(START), truth["joins"] <= today
    end = np.minimum(truth["death"], truth["leaves"])
    has_ended = (truth["end_arrives"] <= today) & (end <= world.LAST)
    death = np.where(has_ended & (truth["death"] == end), start + end, MISSING)
    sex = np.array(["F", "M"], object)[truth["male"].astype(int)]
    person = np.flatnonzero(has_joined)
    holder, dose = np.nonzero(truth["dose_arrives"] <= today)
    given, brand = start + truth["doses"][holder, dose], truth["wren"][holder].astype(np.int64)
    arrived = truth["arrives"] <= today
    who, outcome, day = (truth[name][arrived] for name in ("who", "outcome", "day"))
    return Records(
        Persons(has_joined, start + truth["birth"], death, {"sex": sex}),
        Periods(
            person,
            start + truth["joins"][person],
            np.where(has_ended, start + end, MISSING)[person],
        ),
        ExposureRecords(holder, brand, given, np.full(len(given), MISSING), dose + 1),
        EventRecords(who, outcome, start + day),
        CodeBook(BRANDS),
        CodeBook(tuple(truth["codes"].tolist())),
    ).sort()
