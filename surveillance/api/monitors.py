"""Run a monitor on DataFrames, without a store."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from surveillance.errors import InputError
from surveillance.feeds.reading import FeedReading
from surveillance.feeds.verdict import judge
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.spec import Day
from surveillance.sequential.look import request_for
from surveillance.sequential.replay import Replay
from surveillance.series.monitor.past import SourcePast
from surveillance.settings.code_lists import ParsingContext
from surveillance.simulation.boundaries import boundaries_for
from surveillance.sources.frames import FrameSource
from surveillance.sources.interface import unmatched_codes
from surveillance.sources.losses import loss_warnings

_LOOK_COLUMNS = ("look", "start", "end", "events", "events_in_window", "expected_in_window")
_ADJUSTED_COLUMNS = ("estimate", "estimate_low", "estimate_high")
_STEP_COLUMNS = ("increment", "statistic", "upper", "lower", "decision")


def run_monitor(
    monitor: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], as_of: date | str | None = None
) -> pd.DataFrame:
    """One row for each look that is due by `as_of` (default: today). Nothing is stored or sent.

    `monitor` is a dict with the keys of `[[monitor]]`; `tables` are the four source tables by name.
    """
    parsed = Monitor.parse(monitor, "monitor", ParsingContext(Path.cwd()))
    source = FrameSource(tables)
    today, calendar = _past_day(as_of), parsed.calendar
    intervals = [calendar.interval(n + 1) for n in range(calendar.looks_due(today))]
    rows, noted = [], unmatched_codes(source, parsed.design)
    if intervals:
        request = request_for(parsed, intervals)
        records, days = source.read(request), (request.first_day, intervals[-1].end)
        baseline = parsed.baseline_days if parsed.is_cumulative else None
        noted = loss_warnings(source, records, parsed.design, days, parsed.window, 0, baseline)
        noted += _feed_warnings(source, parsed, intervals, today)
        past = SourcePast(source).rate
        replay = Replay(parsed, boundaries_for(parsed, [parsed], source.read, past=past))
        for look, result in replay.from_records(records, intervals, today):
            interval = look.interval
            row = {"look": interval.number, "start": interval.start, "end": interval.end}
            for name, value in result.figures.items():
                row[f"pooled_{name}" if name.startswith("ri") else name] = value
            for test, step in result.steps.items():
                row.update({f"{test}_{name}": value for name, value in asdict(step).items()})
            rows.append(row | result.adjusted_estimate)
    for warning in noted:
        warnings.warn(warning, stacklevel=2)
    steps = [f"{test}_{name}" for test in parsed.tests for name in _STEP_COLUMNS]
    pooled_columns = ["pooled_ri", "pooled_ri_low", "pooled_ri_high"]
    return pd.DataFrame(rows, columns=[*_LOOK_COLUMNS, *steps, *pooled_columns, *_ADJUSTED_COLUMNS])


def _feed_warnings(
    source: FrameSource, monitor: Monitor, intervals: list[Interval], today: date
) -> list[str]:
    reading = FeedReading(source, today, (intervals[0].start, intervals[-1].end))
    verdict = judge(reading, monitor, intervals, today, may_hold=True)
    noted = {one.text: one for concerns in verdict.concerns.values() for one in concerns}
    if not (hold := verdict.hold):
        return list(noted)
    held = f"The service would hold look {len(verdict.ready) + 1} and those after it."
    return [f"{hold.text} {held}", *(text for text in noted if text != hold.text)]


def _past_day(as_of: date | str | None) -> date:
    today = datetime.now(UTC).date()
    try:
        day = TypeAdapter(Day).validate_python(as_of or today)
    except ValidationError:
        raise InputError(f"as_of: {as_of!r} is not a date, like 2024-01-31") from None
    if day > today:
        raise InputError(f"as_of {day} is in the future")
    return day
