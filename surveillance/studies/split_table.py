"""The table behind a fit as plain columns, for any program that fits a Poisson model by strata."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import Ints
from surveillance.cases.event_ages import at_event_ages
from surveillance.cases.records import Records
from surveillance.cases.series import CaseSeries
from surveillance.cases.splitting import split
from surveillance.cases.table import CellTable
from surveillance.errors import InputError
from surveillance.models.standard import tabulate_segments, tabulate_series
from surveillance.protocol.design import Design
from surveillance.studies.estimators import solve, with_implied_keys

REFERENCE = "(reference)"
_OWN_COLUMNS = ("stratum", "days", "events", "age", "season", "calendar")


class Labelled(NamedTuple):
    """A column of few distinct texts."""

    codes: Ints
    labels: list[str]


def refusal_to_split(design: Design) -> str | None:
    if design.kind == "sequence-symmetry":
        return "sequence symmetry splits no time; its counts are in the estimates"
    return None


def split_table(records: Records, design: Design, today: date) -> dict[str, Any]:
    """Return a row for each stratum and cell. Each column is an array, or `Labelled`."""
    if refusal := refusal_to_split(design):
        raise InputError(f"there is no split table: {refusal}")
    design = with_implied_keys(design)
    table = _table(clean(records, design, today), design)
    days = table.days.copy()
    days.sum_duplicates()
    stratum, cell = np.repeat(np.arange(days.shape[0]), np.diff(days.indptr)), days.indices
    events = np.asarray(table.events[stratum, cell] if len(cell) else [], dtype=float)
    columns: dict[str, Any] = {
        "stratum": stratum + 1,
        "days": _whole(days.data),
        "events": _whole(events),
    }
    for name, values in _terms(table, design):
        is_labelled = isinstance(values, Labelled)
        columns[name] = Labelled(values.codes[cell], values.labels) if is_labelled else values[cell]
    return columns


def _table(series: CaseSeries, design: Design) -> CellTable:
    if design.model == "semiparametric":
        if segments := at_event_ages(split(series, design), series.persons.birth, series.events):
            return tabulate_segments(segments, series).table
        raise InputError(
            "there is no split table: with a row for each case and event age it would be too "
            "large; export it with age_spline_df in place of the semiparametric model"
        )
    if design.model == "standard" and design.kind != "case-crossover":
        return tabulate_series(series, design).table  # with every case a stratum of its own
    solution = solve(series, design)
    if not solution.is_solved:
        raise InputError("there is no split table: its weights need an estimate, and there is none")
    return solution.table


def _whole(values: np.ndarray) -> np.ndarray:
    """Convert to integers if all are whole, as they are unless the model weights them."""
    return values.astype(np.int64) if (values == values.round()).all() else values


def _terms(table: CellTable, design: Design) -> Iterator[tuple[str, Any]]:
    """Yield the cells' columns: labels for each factor, and numbers for each slope."""
    groups: dict[str, dict[str, int]] = {}
    for index, (term, name) in enumerate(table.parameters):
        if term != "exposure":
            is_slope, column, label = getattr(design, f"{term}_spline_df", None), term, name
        else:
            column, _, label = name.partition(".")
            is_slope = design.exposure_named(column).amount
            column += " exposure" if column in _OWN_COLUMNS else ""
        if is_slope:
            yield name, table.design[:, [index]].toarray()[:, 0]
        else:
            groups.setdefault(column, {})[label] = index
    for column, levels in groups.items():
        codes = table.design[:, list(levels.values())] @ np.arange(1, len(levels) + 1)
        yield column, Labelled(codes.astype(np.int64), [REFERENCE, *levels])
