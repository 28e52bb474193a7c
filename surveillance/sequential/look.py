"""Turn records into one interval's look."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import Ints, key
from surveillance.cases.frozen import canonical, freeze, scramble
from surveillance.cases.records import Records, Request
from surveillance.models.standard import tabulate_series
from surveillance.protocol.calendar import Interval
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence

_TALLY_BINS = 1024


@dataclass(frozen=True)
class Look:
    interval: Interval
    evidence: Evidence
    cases: int
    attrition: dict[str, int]
    # Pairs of hash bin and events in it, flattened. A later reading can tell arrivals from losses
    # by it, and with so few bins, no bin points to a person or a date.
    tally: list[int]

    @property
    def events(self) -> int:
        return self.evidence.table.event_count

    def frozen(self) -> bytes:
        return freeze(self.evidence.table)


def request_for(monitor: Monitor, intervals: Sequence[Interval]) -> Request:
    """One read that serves all of these consecutive intervals."""
    design = monitor.design
    return Request.of(design, _first_event_day(design, intervals[0]), intervals[-1].end)


def _first_event_day(design: Design, interval: Interval) -> date | None:
    if design.kind != "scri":
        return interval.start
    windows = [w for exposure in design.exposure if exposure.has_control for w in exposure.windows]
    if not all(window.is_fixed for window in windows):
        return None  # a prescription whose last window ends now may have begun at any time
    span = max(w.last.offset for w in windows) - min(w.first.offset for w in windows)
    return interval.start - timedelta(span)


def take_look(records: Records, monitor: Monitor, interval: Interval) -> Look:
    """The same look whether `records` answer this interval's request or any wider one."""
    design = monitor.design
    records = records.answer(request_for(monitor, [interval]))
    first_day = None if design.kind == "scri" else interval.start
    series = clean(records, design, interval.end, first_day)
    tabulation = tabulate_series(series, design, (interval.start, interval.end))
    events = tabulation.events
    marks = scramble(key(series.persons.birth[events.person], events.day)) % np.uint64(_TALLY_BINS)
    return Look(
        interval,
        Evidence(canonical(tabulation.table), monitor.window),
        tabulation.cases,
        tabulation.attrition,
        _packed(np.bincount(marks.astype(np.int64))),
    )


def _packed(counts: Ints) -> list[int]:
    bins = np.flatnonzero(counts)
    return np.column_stack([bins, counts[bins]]).ravel().tolist()


def late_and_vanished(frozen_tally: list[int], tally: list[int]) -> tuple[int, int]:
    """Events that a later reading has gained and lost. One of each in the same bin cancel."""
    change = np.zeros(_TALLY_BINS, dtype=np.int64)
    change[tally[::2]] += np.array(tally[1::2], dtype=np.int64)
    change[frozen_tally[::2]] -= np.array(frozen_tally[1::2], dtype=np.int64)
    return int(change[change > 0].sum()), int(-change[change < 0].sum())
