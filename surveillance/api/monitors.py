"""Run a monitor on DataFrames, without a store."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from surveillance.errors import InputError
from surveillance.feeds.reading import FeedReading
from surveillance.feeds.verdict import judge
from surveillance.protocol.calendar import Interval
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.spec import Day
from surveillance.reporting.words import TEST_LABELS
from surveillance.sequential.look import request_for
from surveillance.sequential.replay import Replay
from surveillance.sequential.steps import Step
from surveillance.series.monitor.past import SourcePast
from surveillance.settings.code_lists import ParsingContext
from surveillance.simulation.boundaries import boundaries_for
from surveillance.sources.frames import FrameSource
from surveillance.sources.interface import unmatched_codes
from surveillance.sources.losses import loss_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOOK_COLUMNS = ("look", "start", "end", "events", "events_in_window", "expected_in_window")
_ADJUSTED_COLUMNS = ("estimate", "estimate_low", "estimate_high")
_STEP_COLUMNS = ("increment", "statistic", "upper", "lower", "decision")


def run_monitor(
    monitor: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], as_of: date | str | None = None
) -> pd.DataFrame:
    """Take every look (interim analysis) that is due. Nothing is stored or sent.

    Args:
        monitor: The keys of a `[[monitor]]` table.
        tables: The four source tables by name, as for `fit`.
        as_of: A past date that stands for today.

    Returns:
        A DataFrame with a row for each look. Each test has columns such as `cusum_statistic`,
        `cusum_upper` and `cusum_decision`. `estimate` is the bias-adjusted relative incidence,
        `estimate_low` to `estimate_high` its confidence sequence, and `pooled_ri` the plain one.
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


def plot_looks(looks: pd.DataFrame) -> "Figure":
    """Plot each test's statistic against its boundaries, and the estimate after each look.

    Args:
        looks: What `run_monitor` returned, or its first rows.
    """
    from surveillance.reporting.monitor.charts import looks_plot

    tests = [test for test in TEST_LABELS if f"{test}_decision" in looks]
    steps = [f"{test}_{name}" for test in tests for name in _STEP_COLUMNS]
    if not tests or not {"look", "start", "end", *steps, *_ADJUSTED_COLUMNS} <= set(looks):
        raise InputError("plot_looks takes the DataFrame of run_monitor, with all its columns")
    if looks.empty:
        raise InputError("there is no look to plot, as none was due")
    if list(looks["look"]) != list(range(1, len(looks) + 1)):
        raise InputError("plot_looks needs the looks in order from the first, with none left out")
    rows = looks.astype(object).where(looks.notna(), None).to_dict("records")
    return looks_plot(
        [pd.Timestamp(day).date() for day in (rows[0]["start"], *looks["end"])],
        {
            test: [
                Step(**{name: row[f"{test}_{name}"] for name in _STEP_COLUMNS})
                for row in rows
                if row[f"{test}_decision"]
            ]
            for test in tests
        },
        looks[list(_ADJUSTED_COLUMNS)].to_numpy(float),
    )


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
