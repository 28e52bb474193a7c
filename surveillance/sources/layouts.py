"""Apply a layout's declaration to the names in a source: which tables, and which columns."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from surveillance.errors import InputError, SurveilError
from surveillance.settings.layouts import LAYOUTS, Layout, Table
from surveillance.settings.source import SourceSettings
from surveillance.sources.tables import OPTIONAL, REQUIRED
from surveillance.tabular.columns import find_column, nearest, plain_name

# The names in the source under which a table lies, given its name and whether the user wrote it.
Find = Callable[[str, bool], list[str]]


class SourceTable(NamedTuple):
    table: Table
    name: str  # in the source


def wanted_parts(ours: str, settings: SourceSettings) -> list[SourceTable]:
    """Return the tables that make one of our four, whether or not the source has them."""
    layout, given = settings.data_model, settings.tables
    parts = [
        SourceTable(table, given.get(table.name.lower(), "" if table.on_request else table.name))
        for table in layout.tables[ours]
    ]
    if ours in given or ours in settings.queries:
        chosen = (
            [SourceTable(_named(ours, given[ours], layout), given[ours])] if ours in given else []
        )
        parts = chosen + [part for part in parts if part.table.on_request]
    return [part for part in parts if part.name]


def _named(ours: str, written: str, layout: Layout) -> Table:
    if "code" not in REQUIRED[ours]:
        return layout.tables[ours][0]
    words = set(map(plain_name, written.split(".")))  # which leaves a schema or an ending apart
    coded = (*layout.tables["exposures"], *layout.tables["events"], *layout.choices)
    named = (t for t in coded if t.columns and not t.on_request and plain_name(t.name) in words)
    return next(named, layout.any_other or layout.tables[ours][0])


def found_parts(
    ours: str, settings: SourceSettings, find: Find, place: object, present: Callable[[], list[str]]
) -> list[SourceTable]:
    wanted = wanted_parts(ours, settings)
    parts = [
        SourceTable(table, found)
        for table, name in wanted
        for found in find(name, name in settings.tables.values())
    ]
    if not (parts or ours in settings.queries):
        names = [part.name for part in wanted] or [ours]
        raise InputError(
            f"{place} has no table {' or '.join(names)}; {nearest(names[0], present())} "
            f'Name yours in [source.tables], as {ours} = "..."'
        )
    return parts


def side_tables(table: Table | None, settings: SourceSettings, find: Find) -> list[str]:
    """Return where the deaths or the end of the data lie, if anywhere."""
    if table is None or not (name := settings.tables.get(table.name.lower(), table.name)):
        return []
    return find(name, table.name.lower() in settings.tables)


def beginning_alike(wanted: str, names: Iterable[str], layout: Layout) -> list[str]:
    others = tuple(map(plain_name, layout.unread))
    alike = (name for name in names if plain_name(name).startswith(plain_name(wanted)))
    return sorted(name for name in alike if not plain_name(name).startswith(others))


def column_choices(
    table: Table, ours: str, header: Sequence[str], given: Mapping[str, str], is_alone: bool
) -> dict[str, list[str]]:
    """Return the columns behind each of ours that is not found by its name.

    The user's names, `given`, hold for each of several parts that has such a column.
    """
    choices = {}
    for name, columns in table.columns.items():
        name = "event_date" if (ours, name) == ("events", "start_date") else name
        present = [column for column in columns if _has(header, column)]
        if name in REQUIRED[ours]:
            choices[name] = present or [columns[0]]
        elif name in OPTIONAL[ours] and (present or not columns):
            choices[name] = present or [""]
    return choices | {
        name: [column]
        for name, column in given.items()
        if is_alone or not column or _has(header, column)
    }


def _has(header: Sequence[str], column: str) -> bool:
    return plain_name(column) in map(plain_name, header)


def refuse_unused(ours: str, given: Mapping[str, str], headings: Collection[str]) -> None:
    for name, column in given.items():
        if column and not _has(list(headings), column):
            raise InputError(
                f"[source.columns.{ours}] {name}: no table of {ours} has a column {column!r}; "
                + nearest(column, headings)
            )


def in_any_case(values: Sequence[str]) -> list[str]:
    return sorted({form for value in values for form in (value, value.lower(), value.upper())})


def merged_names(parts: Sequence[Iterable[str]]) -> dict[str, list[str | None]]:
    """Return the columns of all parts, each with every part's own name for it."""
    spelled = [{plain_name(name) or name: name for name in reversed(list(part))} for part in parts]
    names: dict[str, str] = {}
    for name in (name for part in parts for name in part):
        names.setdefault(plain_name(name) or name, name)
    return {name: [part.get(key) for part in spelled] for key, name in names.items()}


def left_out_words(table: Table, count: int) -> str:
    columns = " or ".join([*table.only, *table.unless])
    return f"{count:,} left out of {table.name} for their {columns}"


def absent_tables(settings: SourceSettings, find: Find) -> list[str]:
    """Return a warning if a table that the model has is not in the source."""
    layout = settings.data_model
    wanted = [part.name for ours in layout.tables for part in wanted_parts(ours, settings)]
    if layout.deaths and "persons" not in settings.queries:
        wanted.append(settings.tables.get(layout.deaths.name.lower(), layout.deaths.name))
    named = settings.tables.values()
    if absent := [
        name for name in dict.fromkeys(wanted) if not (name in named or find(name, False))
    ]:
        return [
            f"the source has no {', '.join(absent)}, so no such records are read; if that is "
            f'meant, write {absent[0].lower()} = "" and so on in [source.tables]'
        ]
    return []


def layout_hint(
    settings: SourceSettings, names: Collection[str], header: Callable[[str], Sequence[str]]
) -> str:
    """Return a sentence if the source is in another model, as its observation table shows."""
    for key, layout in LAYOUTS.items():
        [table] = layout.tables["observation_periods"]
        for name in beginning_alike(table.name, names, layout)[:1] if table.columns else ():
            with suppress(SurveilError):
                starts = find_column(table.columns["start_date"][0], header(name), name)
                if starts is not None and key != settings.layout:
                    keys = f'layout = "{key}"'
                    if layout.vocabulary and settings.files:
                        keys += ', and url = "duckdb:///FOLDER" in place of files,'
                    return f"This source looks like {layout.title}; set {keys} in [source]."
    return ""


def with_hint(error: InputError, hint: str) -> InputError:
    """Replace an error's remedies by the hint, as they would have a model mapped by hand."""
    cause = re.split("[;\n]", str(error))[0]
    return InputError(f"{cause}. {hint}") if hint else error
