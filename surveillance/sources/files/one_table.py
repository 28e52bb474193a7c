"""The layout of R's SCCS package and Stata: a row for each event, with ages in days."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surveillance.cases.days import MISSING, Ints
from surveillance.errors import InputError
from surveillance.settings.one_table import OneTable
from surveillance.settings.source import SourceSettings
from surveillance.sources.files.one_table_rows import AgeRows
from surveillance.sources.files.period_table import period_tables
from surveillance.sources.tables import RawTable
from surveillance.sources.values import BadValue, as_doses, as_labels, each_distinct, whole_number
from surveillance.tabular.columns import as_text, need_column
from surveillance.tabular.forms import read_sheet


def read_one_table(path: Path, settings: SourceSettings) -> dict[str, RawTable]:
    layout = settings.one_table
    assert layout
    named = _named_columns(layout)
    sheet = read_sheet(path, named, settings.encoding)
    places = {name: need_column(name, sheet.header, sheet.origin) for name in named}
    others = {name: n for n, name in enumerate(sheet.header) if name and n not in places.values()}
    table = AgeRows(RawTable.of_sheet(sheet, {**others, **places}), layout, settings.date_format)

    deaths = {"death_date": _deaths(table, layout)} if layout.censor else {}
    persons = table.rows(np.arange(len(table.raw)), birth_date=table.birth, **deaths)
    attributes = {name: table.raw.columns[name] for name in others if name != "death_date"}
    return {
        "persons": replace(persons, columns={**attributes, **persons.columns}),
        **(period_tables if layout.measurements else _event_tables)(table, layout),
    }


def _named_columns(layout: OneTable) -> list[str]:
    names = [layout.person, layout.start, layout.end, layout.event, layout.birth_date]
    names += [layout.censor, *layout.measurements]
    for doses in layout.exposures.values():
        names += [*doses.start, *doses.end, doses.dose, doses.strength]
    return [name for name in dict.fromkeys(names) if name]


def _event_tables(table: AgeRows, layout: OneTable) -> Mapping[str, RawTable]:
    start, end, event = (table.days(name) for name in (layout.start, layout.end, layout.event))
    start = np.where(start == MISSING, MISSING, start + layout.start_excluded)
    if (open_ended := (end == MISSING) & (start != MISSING)).any():
        raise InputError(
            f"{table.raw.place(layout.end, int(open_ended.argmax()))}: the age at the end of "
            "observation is empty; fill it in"
        )
    with_event = np.flatnonzero(event != MISSING)
    return {
        "observation_periods": table.distinct(np.arange(len(end)), start_date=start, end_date=end),
        "exposures": _exposures(table, layout, event),
        "events": table.distinct(
            with_event, code=np.full(len(with_event), layout.event), event_date=event[with_event]
        ),
    }


def _deaths(table: AgeRows, layout: OneTable) -> Ints:
    """Return by row the last observed day of a person whose observation was censored."""
    assert layout.censor
    died = table.raw.parse(layout.censor, lambda column: each_distinct(as_text(column), _flag))
    person, end = table.person, table.days(layout.end)
    last_day, is_dead = np.full((2, len(person)), MISSING)
    np.maximum.at(last_day, person, end)
    np.maximum.at(is_dead, person, died)
    if (differs := (died != is_dead[person]) & (end == last_day[person])).any():
        raise InputError(
            f"{table.raw.place(layout.censor, int(differs.argmax()))}: another row of the same "
            "person says that observation was censored; make them agree"
        )
    return np.where(is_dead == 1, last_day, MISSING)[person]


def _flag(text: str) -> int:
    flag = {"true": 1, "false": 0}.get(text.lower(), whole_number(text))
    if flag not in (0, 1):
        raise BadValue("is neither 1 (death ended observation) nor 0 (it did not); correct it")
    return flag


def _exposures(table: AgeRows, layout: OneTable, event: Ints) -> RawTable:
    count, raw = len(table.raw), table.raw
    strengths = {doses.strength for doses in layout.exposures.values() if doses.strength}
    parts: list[Mapping[str, Any]] = []
    doubts: list[tuple[str | int, ...]] = []
    for code, doses in layout.exposures.items():
        ends: Sequence[str | None] = doses.end or [None] * len(doses.start)
        for number, (start, end) in enumerate(zip(doses.start, ends, strict=True), 1):
            dose = np.full(count, number if len(doses.start) > 1 else 0)
            part = {
                "code": np.full(count, code),
                "start_date": table.days(start),
                "end_date": table.days(end) if end else np.full(count, MISSING),
                "dose": raw.parse(doses.dose, as_doses) if doses.dose else dose,
            }
            doubts += _disagreement(start, table.person, event, part["start_date"], part["dose"])
            parts.append(part | {name: raw.parse(name, as_labels) for name in sorted(strengths)})
    stacked = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    given = np.flatnonzero(stacked["start_date"] != MISSING)
    rows = table.distinct(given % max(count, 1), **{n: v[given] for n, v in stacked.items()})
    return replace(rows, doubts=tuple(doubts))


def _disagreement(
    column: str, person: Ints, event: Ints, start: Ints, dose: Ints
) -> Iterator[tuple[str | int, ...]]:
    """Yield contradictions in stacked rows, which must list the same doses for each event."""

    def distinct(rows: Any, *columns: Ints) -> Ints:
        """Count each person's different combinations in these rows."""
        found = np.unique(np.column_stack([person, *columns])[rows], axis=0)
        return np.bincount(found[:, 0], minlength=len(person))

    given = start != MISSING
    numbered, stacked = given & (dose > 0), given & (dose == 0) & (event != MISSING)
    differs = distinct(numbered, dose, start) > distinct(numbered, dose)
    pairs = distinct(stacked, event) * distinct(stacked, start)
    differs |= distinct(stacked, event, start) < pairs
    if people := int(np.count_nonzero(differs)):
        yield (
            f"column {column} gives different ages for one dose on the rows of ",
            people,
            " cases, and each age is read as a dose of its own; make those rows agree, or keep "
            "only the earliest with min_gap_days",
        )
