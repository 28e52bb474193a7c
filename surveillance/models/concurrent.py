"""The concurrent comparator: people in a window against others in a control window that day.

A stratum is a day and a group. Given its events, each falls in cell c with probability
n_c exp(η_c) / Σ n exp(η), where n counts people. That is the SCCS likelihood with people for days.
"""

import numpy as np
from scipy import sparse

from surveillance.cases.days import Ints, day_of, key, to_date
from surveillance.cases.denominators import Cell, Denominators
from surveillance.cases.headcount import place
from surveillance.cases.records import Periods
from surveillance.cases.segments import Factor
from surveillance.cases.series import CaseSeries, Events
from surveillance.cases.table import CellTable, Parameter
from surveillance.errors import InputError, SourceError
from surveillance.protocol.concurrent import counting_rules
from surveillance.protocol.design import Design
from surveillance.protocol.limits import MAX_PARAMETERS
from surveillance.protocol.windows import Exposure


def tabulate_concurrent(
    series: CaseSeries, design: Design
) -> tuple[CellTable, Events, tuple[Factor, ...]]:
    """Return the table, the events that it holds, and a factor for each exposure."""
    denominators, events = _denominators(series, design), series.events
    event_days = Periods(events.person, events.day, events.day)
    placed = place(CaseSeries(series.persons, event_days, events, series.exposures, {}), design)
    held = Events(placed.segments.person, placed.segments.start)

    strata, stratum = np.unique(key(placed.group, held.day), return_inverse=True)
    group = np.zeros(len(strata), np.int64)
    group[stratum] = placed.group
    people = denominators.on(day_of(strata), placed.groups, group)
    column = denominators.columns_of(placed.cells)[placed.segments.cell]
    _require_people(people, stratum, column)

    # Only the cells of these strata, so that a wider count gives the same table.
    used = np.flatnonzero(people.any(axis=0))
    cells = [denominators.cells[at] for at in used]
    factors = tuple(Factor("exposure", _estimates(one, cells)) for one in design.exposure)
    names = [name for factor in factors for name in factor.names]
    event_cells = (np.ones(len(held)), (stratum, np.searchsorted(used, column)))
    table = CellTable(
        sparse.csr_array(people[:, used].astype(float)),
        sparse.csr_array(event_cells, shape=(len(strata), len(used))),
        _design_matrix(cells, names),
        tuple(Parameter("exposure", name) for name in names),
    )
    return table, held, factors


def _denominators(series: CaseSeries, design: Design) -> Denominators:
    counts, day = series.denominators, series.events.day
    if counts is None:
        raise InputError(
            'kind = "concurrent" needs counts of the whole population, and here there are only '
            'cases; use kind = "scri", which has the same windows'
        )
    if counts.design and counting_rules(counts.design) != counting_rules(design):
        raise InputError(
            "the population was counted for other windows or people than this analysis has; "
            "run it as a study of its own"
        )
    if ((day < counts.first_day) | (day > counts.last_day)).any():
        raise InputError(
            f"the population was counted from {to_date(counts.first_day)} to "
            f"{to_date(counts.last_day)}, and this analysis has events on other days; "
            "run it as a study of its own"
        )
    return counts


def _require_people(people: Ints, stratum: Ints, column: Ints) -> None:
    if (column < 0).any() or (people[stratum, column] <= 0).any():
        raise SourceError(
            "an event falls in a window in which the source counts nobody of that group on that "
            "day, not even the case, so nothing is computed; check that each query in "
            "[source.queries] gives the same rows every time it runs, and that person_id is "
            "written the same way in all tables"
        )


def _estimates(exposure: Exposure, cells: list[Cell]) -> tuple[str, ...]:
    """Name an exposure's estimates: one for each window, and with `by_dose` for each dose."""
    if not exposure.by_dose:
        return tuple(exposure.estimate_name(window) for window in exposure.estimated_windows)
    present, names = {name for cell in cells for name in cell}, []
    for window in exposure.estimated_windows:
        stem = f"{exposure.estimate_name(window)}.dose"
        doses = sorted(int(name.removeprefix(stem)) for name in present if name.startswith(stem))
        found = [exposure.estimate_name(window, dose) for dose in doses]
        names += found or [exposure.first_estimate(window)]
    return tuple(names)


def _design_matrix(cells: list[Cell], names: list[str]) -> sparse.csr_array:
    if len(names) > MAX_PARAMETERS:
        raise InputError(
            f"the design has {len(names):,} estimates on these data, beyond the limit of "
            f"{MAX_PARAMETERS:,}; remove by_dose or set merge_gap_days"
        )
    place_of = {name: at for at, name in enumerate(names)}
    columns = np.array([place_of[name] for cell in cells for name in cell], np.int64)
    bounds = np.cumsum([0, *map(len, cells)])
    return sparse.csr_array(
        (np.ones(len(columns)), columns, bounds), shape=(len(cells), len(names))
    )
