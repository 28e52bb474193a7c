"""Tabulate by age group without first cutting the segments at every age.

Age groups multiply the segments several times over, and the table needs only each piece's cell and
length. All but the first and last piece of a segment are as long as their group.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from surveillance.cases.days import FOREVER, Floats, Ints, key
from surveillance.cases.factors import age_factor, age_group
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import CaseSeries, Events
from surveillance.cases.splitting import has_fixed_cells, split
from surveillance.cases.table import CellTable, design_of_cells, rows_of
from surveillance.protocol.design import Design
from surveillance.workers import in_threads


def ages_come_last(design: Design) -> bool:
    is_plain = design.kind == "sccs" and not design.season and has_fixed_cells(design)
    is_plain &= not (design.stratum_year_from or design.baseline_rates)
    return is_plain and bool(design.age_cuts_days)


def split_by_windows(series: CaseSeries, design: Design) -> Segments:
    return split(series, design.model_copy(update={"age_cuts_days": ()}))


def rate_changes(
    segments: Segments, birth: Ints, cuts: Sequence[int], rates: Floats, events: Ints
) -> tuple[Ints, Floats]:
    """Return the days on which the expected events a day change, and by how much.

    `rates` are those of the cells of `tabulate_by_age`, and `events` are by person. A cell's rate
    is a product, so everyone born on one day takes the same step at each cut.
    """
    rates = rates.reshape(-1, len(cuts) + 1)
    top = np.unravel_index(rates.argmax(), rates.shape)
    by_window, by_age = rates[:, top[1]], rates[top[0]]
    born = birth[segments.person]
    youngest, beyond = segments.start - born, segments.end - born + 1
    first, last = age_group(youngest, cuts), age_group(beyond - 1, cuts)
    edges = np.array([youngest.min(), *cuts])
    before = np.append(0, np.cumsum(np.diff(edges) * by_age[:-1]))
    exposed = (before - by_age * edges)[last] + by_age[last] * beyond
    exposed -= (before - by_age * edges)[first] + by_age[first] * youngest
    weight = by_window[segments.cell]
    weight *= (events / np.bincount(segments.person, weight * exposed))[segments.person]

    births, cohort = np.unique(birth, return_inverse=True)
    place, size = cohort[segments.person] * len(by_age), len(births) * len(by_age)
    entering = np.bincount(place + first, weight, size) - np.bincount(place + last, weight, size)
    steps = np.cumsum(entering.reshape(len(births), -1), axis=1)[:, :-1] * np.diff(by_age)
    at_cuts = np.clip(births[:, None] + cuts, segments.start.min(), segments.end.max())
    return (
        np.concatenate([segments.start, segments.end + 1, at_cuts.ravel()]),
        np.concatenate([weight * by_age[first], -weight * by_age[last], steps.ravel()]),
    )


class _Pieces:
    """Where a batch's segments begin and end among the pieces that age groups cut them into."""

    def __init__(self, series: CaseSeries, design: Design) -> None:
        segments, cuts, events = (
            split_by_windows(series, design),
            design.age_cuts_days,
            series.events,
        )
        self.levels, self.factors = segments.levels, segments.factors
        birth = series.persons.birth
        born = birth[segments.person]
        youngest, oldest = segments.start - born, segments.end - born
        first, last = age_group(youngest, cuts), age_group(oldest, cuts)
        further = last - first
        self.ends = np.cumsum(further + 1) - 1
        self.begins = self.ends - further
        self.rows = self.begins[np.flatnonzero(starts_run(segments.person))]
        self.size = int(self.ends[-1]) + 1

        # Cells rise by one within a segment, and jump where the next begins.
        origin = segments.cell * (len(cuts) + 1)
        jumps = origin + first
        jumps[1:] -= (origin + last)[:-1]
        self.jumps = jumps.astype(np.int32)
        first_ages, last_ages = np.array([0, *cuts]), np.array([*cuts, FOREVER]) - 1
        self.last_days = (oldest - first_ages[last] + 1).astype(np.int32)
        self.first_days = (np.minimum(oldest, last_ages[first]) - youngest + 1).astype(np.int32)

        starts, on = key(segments.person, segments.start), key(events.person, events.day)
        self.event_cell = origin[np.searchsorted(starts, on, side="right") - 1]
        self.event_cell += age_group(events.day - birth[events.person], cuts)

    def fill(self, cell: Any, days: Floats, whole_days: Floats) -> None:
        cell.fill(1)
        cell[self.begins] = self.jumps
        np.cumsum(cell, out=cell)
        whole_days.take(cell, out=days, mode="clip")  # unlike "raise", it needs no buffer
        days[self.ends] = self.last_days
        days[self.begins] = self.first_days


def tabulate_by_age(
    batches: Sequence[CaseSeries], events: Events, design: Design
) -> tuple[CellTable, tuple[Factor, ...]]:
    """Tabulate as `tabulate` does after `split`, but faster, where `ages_come_last`."""
    pieces, cuts = in_threads(lambda batch: _Pieces(batch, design), batches), design.age_cuts_days
    levels, groups = pieces[0].levels, len(cuts) + 1
    offsets = np.cumsum([0, *(each.size for each in pieces)])
    cell, days = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
    whole_days = np.tile(np.diff([0.0, *cuts, FOREVER]), len(levels))

    def fill(at: int) -> None:
        own = slice(offsets[at], offsets[at + 1])
        pieces[at].fill(cell[own], days[own], whole_days)

    in_threads(fill, range(len(pieces)))
    rows = (each.rows + offset for each, offset in zip(pieces, offsets, strict=False))
    bounds, cells = np.concatenate([*rows, offsets[-1:]]).astype(np.int32), len(whole_days)
    day_matrix = sparse.csr_array((days, cell, bounds), (len(bounds) - 1, cells))
    event_cell = np.concatenate([each.event_cell for each in pieces])
    event_matrix, _ = rows_of(events.person, event_cell, np.ones(len(events)), cells)

    listed, factors = np.arange(cells), (*pieces[0].factors, age_factor(cuts, "days"))
    levels = np.column_stack([levels[listed // groups], listed % groups])
    return CellTable(day_matrix, event_matrix, *design_of_cells(levels, factors)), factors
