"""Turn records into one interval's look."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import Ints, key, to_day
from surveillance.cases.frozen import canonical, freeze, scramble
from surveillance.cases.records import DailyCounts, Records, Request
from surveillance.cases.series import CaseSeries
from surveillance.models.standard import StandardModel, Tabulation
from surveillance.protocol.calendar import Interval
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.arrivals import (
    ALL_EVENTS,
    OWN,
    Arrivals,
    Completeness,
    Reads,
    control_key,
)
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
    # Frozen beside the table, as JSON: negative controls' curves, and what is known of delays.
    inputs: dict[str, Any]

    @property
    def events(self) -> int:
        return self.evidence.table.event_count

    def frozen(self) -> bytes:
        return freeze(self.evidence.table)


class Reading(NamedTuple):
    """When the records were read, and what earlier reads found. A look adds its own to those."""

    day: date
    reads: Reads
    all_events: DailyCounts | None = None  # over all codes


def request_for(monitor: Monitor, intervals: Sequence[Interval]) -> Request:
    """Return one request that serves all of these consecutive intervals."""
    own, *controls = (_request(monitor, d, intervals) for d in (monitor.design, *monitor.controls))
    if not controls:
        return own
    codes = {code for request in (own, *controls) for code in request.outcome}
    return replace(own, outcome=tuple(sorted(codes)))


def _request(monitor: Monitor, design: Design, intervals: Sequence[Interval]) -> Request:
    first = monitor.first_day if monitor.is_cumulative else _first_event_day(design, intervals[0])
    return Request.of(design, first, intervals[-1].end)


def _first_event_day(design: Design, interval: Interval) -> date | None:
    if design.kind != "scri":
        return interval.start
    if not all(window.is_fixed for window in design.windows):
        return None  # a prescription whose last window ends now may have begun at any time
    return interval.start - timedelta(design.window_span - 1)


def take_look(
    records: Records, monitor: Monitor, interval: Interval, reading: Reading | None = None
) -> Look:
    """Take a look. It is the same whether `records` answer its request or any wider one."""
    reading = reading or Reading(interval.due, Reads())
    read_on, inputs = to_day(reading.day), dict[str, Any]()

    def note_arrivals(key: str, events: Ints | DailyCounts) -> None:
        days = to_day(monitor.first_day), to_day(interval.end)
        inputs[key] = Arrivals.of(events, read_on, to_day(monitor.start), days)._asdict()
        reading.reads.add({key: inputs[key]})

    def tabulated(
        cases: CaseSeries, design: Design, complete: Completeness | None
    ) -> tuple[Tabulation, Evidence]:
        ending_in = None if monitor.is_cumulative else (interval.start, interval.end)
        weigh = complete.weighted_days if complete else None
        tabulation = StandardModel(cases, design, ending_in, weigh).tabulation
        return tabulation, Evidence(canonical(tabulation.table), monitor.window)

    delay = monitor.delay
    if delay and (delay.learn or monitor.controls) and reading.all_events:
        note_arrivals(ALL_EVENTS, reading.all_events)
    for place, design in enumerate(monitor.controls):
        series, complete = _cases(records, monitor, design, interval), None
        if delay:
            note_arrivals(control_key(place), series.events.day)
            if not (complete := reading.reads.of_control(place, read_on)):
                # Until its own delay is known, a control gives only the days that have settled.
                settled = min(interval.end, reading.day - timedelta(round(delay.settling_days)))
                series = _cases(records, monitor, design, interval._replace(end=settled))
        curve = tabulated(series, design, complete)[1].curves(monitor.is_cumulative).adjusted
        inputs.setdefault("controls", []).append(curve.knots.tolist())

    series = _cases(records, monitor, monitor.design, interval)
    if delay and delay.learn:
        note_arrivals(OWN, series.events.day)
    if complete := reading.reads.of_outcome(delay, read_on) if delay else None:
        inputs["delay"] = {"mean_days": complete.mean_days, "from": complete.origin}
    tabulation, evidence = tabulated(series, monitor.design, complete)
    events = tabulation.events
    marks = scramble(key(series.persons.birth[events.person], events.day)) % np.uint64(_TALLY_BINS)
    tally = _packed(np.bincount(marks.astype(np.int64)))
    return Look(interval, evidence, tabulation.cases, tabulation.attrition, tally, inputs)


def _cases(records: Records, monitor: Monitor, design: Design, interval: Interval) -> CaseSeries:
    records = records.answer(_request(monitor, design, [interval]))
    if not monitor.is_cumulative:
        return clean(
            records, design, interval.end, None if design.kind == "scri" else interval.start
        )
    return clean(begun_by(records, interval.end), design, interval.end, monitor.first_day)


def begun_by(records: Records, last_day: date) -> Records:
    """Ignore later exposures, of which a look taken on time would not have known."""
    return replace(records, ignored_after=to_day(last_day))


def _packed(counts: Ints) -> list[int]:
    bins = np.flatnonzero(counts)
    return np.column_stack([bins, counts[bins]]).ravel().tolist()


def late_and_vanished(frozen_tally: list[int], tally: list[int]) -> tuple[int, int]:
    """Count the events that a later read gained and lost. One of each in the same bin cancel."""
    change = np.zeros(_TALLY_BINS, dtype=np.int64)
    change[tally[::2]] += np.array(tally[1::2], dtype=np.int64)
    change[frozen_tally[::2]] -= np.array(frozen_tally[1::2], dtype=np.int64)
    return int(change[change > 0].sum()), int(-change[change < 0].sum())
