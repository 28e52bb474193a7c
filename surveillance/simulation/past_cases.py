"""A pool of cases from the source's history before a monitor's start.

The past is cut into intervals, and each is moved onto the same days. The design is fitted to them
all, and the tested window's effect is taken out of the fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from datetime import timedelta
from typing import TypeVar

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import FOREVER, MISSING, Floats, Ints, to_day
from surveillance.cases.records import Persons, Records, Request, Rows
from surveillance.cases.splitting import split
from surveillance.cases.table import CellTable, segment_of, tabulate
from surveillance.errors import InputError
from surveillance.likelihood.conditional import Likelihood
from surveillance.protocol.calendar import DAYS_PER_YEAR, Interval
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import request_for
from surveillance.simulation.pool import CasePool, in_table_order, with_fixed_groups

AnyRows = TypeVar("AnyRows", bound=Rows)

_YEARS_READ = 5
_FEWEST_EVENTS = 30
_EVENTS_PER_AGE_GROUP = 15
_MOST_AGE_GROUPS = 24
_MOST_CASES = 30_000


def past_pool(monitor: Monitor, interval: Interval, read: Callable[[Request], Records]) -> CasePool:
    design, length = monitor.design, (interval.end - interval.start).days + 1
    offsets = length * np.arange(1, max(1, round(_YEARS_READ * DAYS_PER_YEAR / length)) + 1)
    past = [
        interval._replace(start=interval.start - back, end=interval.end - back)
        for back in map(timedelta, offsets.tolist())
    ]
    records = read(request_for(monitor, past[::-1]))
    pieces = [records.answer(request_for(monitor, [one])) for one in past]
    design = design.variant(study_start=None, study_end=None)
    first_day = None if design.kind == "scri" else interval.start
    series = clean(_overlaid(pieces, offsets), design, interval.end, first_day)
    too_short = InputError(
        f"monitor {monitor.name!r} needs assumptions: the source has fewer than {_FEWEST_EVENTS} "
        f"of its events in the {_YEARS_READ} years before {monitor.start}. State "
        "events_per_interval and coverage in [monitor.assumptions]; `surveil plan` also takes "
        "them as --events-per-interval and --coverage"
    )
    if len(series.events) < _FEWEST_EVENTS:
        raise too_short
    moved_by = series.persons.attributes["moved by"]
    # The records may begin later than the years read, and part-way through an interval.
    first_event = int((series.events.day - moved_by[series.events.person]).min())
    days_covered = min(to_day(interval.start) - first_event, int(offsets[-1]))
    kept = min(1.0, _MOST_CASES / len(moved_by))
    series = series.of_people((np.arange(round(len(moved_by) * kept)) / kept).astype(np.int64))

    ages = series.events.day - series.persons.birth[series.events.person]
    groups = min(_MOST_AGE_GROUPS, len(ages) // _EVENTS_PER_AGE_GROUP)
    design = with_fixed_groups(design, (ages.min(), ages.max()), groups)
    segments = split(series, design, (interval.start, interval.end))
    holder = segment_of(segments, series.events)
    if np.count_nonzero(holder >= 0) < _FEWEST_EVENTS:
        raise too_short
    table = tabulate(segments, holder)
    stratum = segments.stratum_or_person
    segments = in_table_order(segments.keep(np.isin(stratum, stratum[holder[holder >= 0]])))

    expected = _without_the_effect(table, table.index_of(monitor.window))
    expected *= length / days_covered / kept
    basis = {
        "from": "history",
        "first_day": (interval.start - timedelta(days_covered)).isoformat(),
        "last_day": past[0].end.isoformat(),
        "events_per_interval": round(float(expected.sum()), 2),
    }
    return CasePool.of(monitor, interval, series, segments, expected, basis)


def _without_the_effect(table: CellTable, tested: int | None) -> Floats:
    """Return the fitted events of each entry, divided by the window's fitted effect."""
    likelihood = Likelihood(table)
    maximum, effect = likelihood.maximise(), np.ones(table.days.shape[1])
    if tested is not None and maximum.is_finite[tested]:
        effect = np.exp(table.design @ (maximum.theta * (np.arange(likelihood.size) == tested)))
    elif tested is not None:
        maximum = likelihood.maximise({tested: 0.0})
    events = np.repeat(table.stratum_events, np.diff(table.days.indptr))
    return events * likelihood.probabilities(maximum.theta).data / effect[table.days.indices]


def _overlaid(pieces: Sequence[Records], offsets: Ints) -> Records:
    """Join the pieces as different people, with each piece's dates moved by its offset."""
    sizes = [len(piece.persons) for piece in pieces]
    offset, first = np.repeat(offsets, sizes), np.cumsum(sizes) - sizes

    def moved(days: Ints, by: Ints) -> Ints:
        return np.where((days == MISSING) | (days >= FOREVER), days, days + by)

    def joined(tables: Sequence[AnyRows]) -> AnyRows:
        person = np.concatenate([t.person + at for t, at in zip(tables, first, strict=True)])
        columns = {"person": person}
        for name in (column.name for column in fields(tables[0])[1:]):
            values = np.concatenate([getattr(table, name) for table in tables])
            is_day = name in ("start", "end", "day")
            columns[name] = moved(values, offset[person]) if is_day else values
        return type(tables[0])(**columns)

    persons = [piece.persons for piece in pieces]
    attributes = {
        name: np.concatenate([p.attributes[name] for p in persons])
        for name in persons[0].attributes
    }
    return replace(
        pieces[0],
        persons=Persons(
            np.concatenate([p.known for p in persons]),
            moved(np.concatenate([p.birth for p in persons]), offset),
            moved(np.concatenate([p.death for p in persons]), offset),
            {**attributes, "moved by": offset},
        ),
        periods=joined([piece.periods for piece in pieces]),
        exposures=joined([piece.exposures for piece in pieces]),
        events=joined([piece.events for piece in pieces]),
    )
