"""Days and events per stratum and cell: all that the likelihood needs, and nothing of a person."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats, Ints, key
from surveillance.cases.runs import containing, starts_run
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import Events
from surveillance.errors import InputError
from surveillance.protocol.limits import MAX_PARAMETERS


class Parameter(NamedTuple):
    term: str
    name: str


@dataclass(frozen=True)
class CellTable:
    """Days and events by stratum and cell, with the design matrix of the cells.

    Every stratum has an event. A row may list a cell more than once; the entries add up.
    """

    days: sparse.csr_array  # strata × cells
    events: sparse.csr_array  # strata × cells
    design: sparse.csr_array  # cells × parameters
    parameters: tuple[Parameter, ...]

    @cached_property
    def stratum_events(self) -> Floats:
        return self.events @ np.ones(self.events.shape[1])

    @cached_property
    def cell_events(self) -> Floats:
        cells = self.events.shape[1]
        return np.bincount(self.events.indices, self.events.data, cells).astype(float)

    @cached_property
    def parameter_events(self) -> Floats:
        """The events of each parameter: for a window or group, those in it."""
        return self.cell_events @ self.design

    def events_with(self, index: int) -> int:
        return events_with(self.cell_events, self.design, index)

    @property
    def event_count(self) -> int:
        return round(self.events.data.sum())

    def index_of(self, estimate: str) -> int | None:
        """Return an estimate's parameter index, or None for a dose that nobody in the table had."""
        wanted = Parameter("exposure", estimate)
        return self.parameters.index(wanted) if wanted in self.parameters else None


def column_of(design: sparse.csr_array, index: int) -> Floats:
    return design @ (np.arange(design.shape[1]) == index)


def events_with(cell_events: Floats, design: sparse.csr_array, index: int) -> int:
    """Count the events that a parameter applies to, whatever their amounts."""
    return round(cell_events @ (column_of(design, index) != 0))


def segment_of(segments: Segments, events: Events) -> Ints:
    """Return the index of the segment that holds each event, or -1."""
    return containing(
        key(segments.person, segments.start),
        key(segments.person, segments.end),
        key(events.person, events.day),
    )


def tabulate(segments: Segments, event_segment: Ints, days: Floats | None = None) -> CellTable:
    """Sum segments into a table, given `segment_of` the events. `days` replaces their lengths."""
    event_segment = event_segment[event_segment >= 0]
    if days is None:
        days = np.subtract(segments.end, segments.start, dtype=float)
        days += 1
    days, stratum, cell = segments.weighted(days), segments.stratum_or_person, segments.cell
    event_stratum, event_cell = stratum[event_segment], cell[event_segment]
    if segments.stratum is not None:
        order = np.argsort(stratum, kind="stable")
        stratum, cell, days = stratum[order], cell[order], days[order]
        order = np.argsort(event_stratum, kind="stable")
        event_stratum, event_cell = event_stratum[order], event_cell[order]

    cells = len(segments.levels)
    day_matrix, strata = rows_of(stratum, cell, days, cells)
    event_matrix, with_events = rows_of(event_stratum, event_cell, np.ones(len(event_cell)), cells)
    if len(with_events) < len(strata):
        day_matrix = day_matrix[np.searchsorted(strata, with_events)]
    return CellTable(day_matrix, event_matrix, *design_matrix(segments))


def rows_of(stratum: Ints, cell: Ints, values: Floats, cells: int) -> tuple[sparse.csr_array, Ints]:
    first = np.flatnonzero(starts_run(stratum))
    bounds = np.append(first, len(stratum)).astype(np.int32)
    # The narrower type is also a copy: SciPy may sort a matrix's indices in place.
    return sparse.csr_array(
        (values, cell.astype(np.int32), bounds), shape=(len(first), cells)
    ), stratum[first]


def stacked(tables: Sequence[CellTable]) -> CellTable:
    """Stack the strata of tables that have the same cells and parameters."""
    days = sparse.vstack([table.days for table in tables], format="csr")
    events = sparse.vstack([table.events for table in tables], format="csr")
    return CellTable(days, events, tables[0].design, tables[0].parameters)


def design_matrix(segments: Segments) -> tuple[sparse.csr_array, tuple[Parameter, ...]]:
    return design_of_cells(segments.levels, segments.factors)


def design_of_cells(
    levels: Ints, factors: Sequence[Factor]
) -> tuple[sparse.csr_array, tuple[Parameter, ...]]:
    parameters = tuple(Parameter(f.term, name) for f in factors for name in f.names)
    if len(parameters) > MAX_PARAMETERS:
        raise InputError(
            f"the design has {len(parameters):,} parameters on these data, beyond the limit of "
            f"{MAX_PARAMETERS:,}; use wider calendar or age groups, or fewer doses"
        )
    columns, values, offset = [], [], 0
    for factor, level in zip(factors, levels.T, strict=True):
        if factor.basis is None:
            columns.append(offset + level[:, None] - 1)
            values.append(level[:, None] > 0)
        else:
            columns.append(np.tile(offset + np.arange(len(factor.names)), (len(level), 1)))
            values.append(factor.basis[level])
        offset += len(factor.names)
    column, value = np.hstack(columns), np.hstack(values).astype(float)
    filled = value != 0
    bounds = np.append(0, np.cumsum(filled.sum(axis=1)))
    shape = len(levels), len(parameters)
    return sparse.csr_array((value[filled], column[filled], bounds), shape=shape), parameters
