"""Tabulate by age group without first cutting the segments at every age.

Age groups multiply the segments several times over, and the table needs only each piece's cell and
length. All but the first and last piece of a segment are as long as their group.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from surveillance.cases.days import Ints
from surveillance.cases.factors import age_factor, age_group
from surveillance.cases.runs import starts_run
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import Events
from surveillance.cases.table import CellTable, design_matrix, rows_of, segment_of


def tabulate_by_age(
    segments: Segments, birth: Ints, cuts: Sequence[int], events: Events
) -> tuple[CellTable, tuple[Factor, ...]]:
    """`tabulate` of `by_age_in_days`, where each person is a stratum and holds an event."""
    groups, cells = len(cuts) + 1, len(segments.levels) * (len(cuts) + 1)
    born = birth[segments.person]
    youngest, beyond = segments.start - born, segments.end - born + 1
    first, last = age_group(youngest, cuts), age_group(beyond - 1, cuts)
    further = last - first
    ends = np.cumsum(further + 1) - 1
    begins = ends - further

    # Cells rise by one within a segment, and jump where the next begins.
    origin = segments.cell * groups
    jumps = origin + first
    jumps[1:] -= (origin + last)[:-1]
    cell = np.ones(ends[-1] + 1, dtype=np.int64)
    cell[begins] = jumps
    np.cumsum(cell, out=cell)

    edges = np.array([youngest.min(), *cuts, beyond.max()])
    days = np.tile(np.diff(edges), len(segments.levels)).astype(float)[cell]
    days[ends] = (beyond - edges[last]).astype(float)
    days[begins] = (np.minimum(beyond, edges[1:][first]) - youngest).astype(float)
    bounds = np.append(begins[np.flatnonzero(starts_run(segments.person))], len(cell))
    parts = days, cell.astype(np.int32), bounds.astype(np.int32)
    day_matrix = sparse.csr_array(parts, (len(bounds) - 1, cells))

    event_cell = origin[segment_of(segments, events)]
    event_cell += age_group(events.day - birth[events.person], cuts)
    event_matrix, _ = rows_of(events.person, event_cell, np.ones(len(events)), cells)
    listed = np.arange(cells)
    refined = replace(
        segments,
        levels=np.column_stack([segments.levels[listed // groups], listed % groups]),
        factors=(*segments.factors, age_factor(cuts, "days")),
    )
    return CellTable(day_matrix, event_matrix, *design_matrix(refined)), refined.factors
