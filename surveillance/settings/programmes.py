"""Read a `[[programme]]` table, and report each mistake once, at the entry that makes it."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from typing import Any

from pydantic import TypeAdapter, ValidationError

from surveillance.errors import InputError, SurveilError
from surveillance.protocol.limits import MAX_MONITORS
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.programme import Cell, Programme
from surveillance.protocol.programme_entries import (
    SHARED_KEYS,
    Keys,
    ProgrammeEntry,
    combined,
    read_entry,
    refuse_unknown,
    sorted_keys,
)
from surveillance.protocol.spec import Name
from surveillance.settings.code_lists import ParsingContext

_KEYS = ("name", "monitor_names", "exposures", "outcomes", "subgroups", *SHARED_KEYS)
_NAMES = "{programme}-{exposure}-{outcome}-{subgroup}"
_MOST_MISTAKES = 20

Axes = dict[str, dict[str, ProgrammeEntry]]


def read_programme(given: Any, context: ParsingContext) -> Programme:
    """Expand a programme into its monitors, or raise ValueError with a line for each mistake."""
    if not isinstance(given, Mapping):
        raise ValueError("must be a table of keys and values")
    refuse_unknown(given, _KEYS)
    try:
        name = TypeAdapter(Name).validate_python(given.get("name"))
    except ValidationError:
        raise ValueError("needs a name of 1 to 120 printable characters") from None
    axes, shared = _axes(given, context), sorted_keys(given)
    cells = [Cell(*names) for names in product(*axes.values())]
    pattern = _pattern(given.get("monitor_names", _NAMES))
    mistakes: dict[str, list[Cell]] = defaultdict(list)
    written: dict[Cell, Keys] = {}
    for cell in cells:
        entries = [axes[axis][entry] for axis, entry in cell._asdict().items()]
        try:
            if keys := combined(shared, *entries):
                called = _monitor_name(pattern, name, cell)
                written[cell] = {"name": called, "description": _description(*entries), **keys}
        except ValueError as problem:
            mistakes[str(problem)].append(cell)
    monitors = {}
    for cell, keys in written.items():
        try:
            monitors[cell] = Monitor.parse(_in_family(keys, name, len(written)), "", context)
        except InputError as problem:
            for line in _lines(problem, keys):
                mistakes[line].append(cell)
    _refuse([f"{_place(some, axes)}{text}" for text, some in mistakes.items()])
    if not monitors:
        raise ValueError("its outcomes and subgroups have nobody in common, so it watches nothing")
    labels = ({key: entry.label for key, entry in axis.items()} for axis in axes.values())
    exposures, outcomes, subgroups = labels
    return Programme(name, given.get("description", ""), exposures, outcomes, subgroups, monitors)


def _axes(given: Mapping[str, Any], context: ParsingContext) -> Axes:
    axes: Axes = {}
    mistakes, size = [], 1
    for axis in Cell._fields:
        try:
            entries = _written_entries(axis, given.get(f"{axis}s"), context)
        except (ValueError, SurveilError) as problem:
            mistakes.append(f"{axis}s: {problem}")
            continue
        axes[axis], size = {}, size * len(entries)
        for name, keys in entries.items():
            try:
                axes[axis][name] = read_entry(axis, name, keys, context)
            except ValueError as problem:
                mistakes.append(f"{axis}s.{name}: {problem}")
    _refuse(mistakes)
    if size > MAX_MONITORS:
        raise ValueError(f"its {size:,} monitors exceed the limit of {MAX_MONITORS:,}")
    return axes


def _written_entries(axis: str, given: Any, context: ParsingContext) -> Mapping[str, Any]:
    if axis == "subgroup" and given in (None, {}):
        return {"": {}}
    given = {"file": given} if axis == "outcome" and isinstance(given, str) else given
    if not (given and isinstance(given, Mapping)):
        raise ValueError("needs a table of named entries, like { first = { ... } }")
    if not all(name.strip() == name != "" for name in given):
        raise ValueError("an entry's name is empty, or has a space at one end")
    if axis != "outcome" or not isinstance(file := given.get("file"), str):
        return given
    # Arrow is slow to load, and most commands never need it.
    from surveillance.settings.outcome_sheet import read_outcomes

    rows = read_outcomes(context.path_of(file))
    if both := [name for name in given if name in rows]:
        raise ValueError(f"{both[0]!r} is in {file} too; keep one")
    return rows | {name: keys for name, keys in given.items() if name != "file"}


def _pattern(given: Any) -> str:
    known = ("programme", *Cell._fields)
    if not isinstance(given, str) or {*re.findall(r"\{(.*?)\}", given)} - {*known}:
        raise ValueError(f'monitor_names must be text with some of the parts of "{_NAMES}"')
    return given


def _monitor_name(pattern: str, programme: str, cell: Cell) -> str:
    if not cell.subgroup:
        pattern = re.sub(r"\W?\{subgroup\}", "", pattern)
    parts = {"programme": programme, **cell._asdict()}
    return re.sub(r"\{(\w+)\}", lambda part: parts[part[1]], pattern)


def _description(
    exposure: ProgrammeEntry, outcome: ProgrammeEntry, subgroup: ProgrammeEntry
) -> str:
    return f"{outcome.label} after {exposure.label}" + (
        f": {subgroup.label}" if subgroup.label else ""
    )


def _in_family(keys: Keys, name: str, size: int) -> Keys:
    family = {} if keys.get("family") is True else keys.get("family")
    if not isinstance(family, Mapping):
        return keys
    return {**keys, "family": {"name": name, "size": size, **family}}


def _lines(problem: InputError, keys: Keys) -> list[str]:
    """Return an error's lines without the exposure's name, so shared mistakes merge."""
    exposures = keys["design"]["exposure"]
    name = exposures[0]["name"] if isinstance(exposures, list) else ""
    text = str(problem).removeprefix(":").replace(f"design.exposure[{name!r}].", "")
    text = text.replace(f"'{name}.", "'")
    return [" ".join(line.split()) for line in re.split(r"\n  (?! )", text) if line.strip()]


def _place(cells: list[Cell], axes: Axes) -> str:
    """Name the entries that a mistake is confined to."""
    parts = []
    for axis, entries in axes.items():
        names = list(dict.fromkeys(getattr(cell, axis) for cell in cells))
        if len(names) < len(entries):
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            parts.append(f"{axis}s.{', '.join(names[:3])}{more}")
    return f"{' with '.join(parts)}: " if parts else ""


def _refuse(mistakes: list[str]) -> None:
    if mistakes:
        rest = (
            [f"… and {len(mistakes) - _MOST_MISTAKES} more"]
            if len(mistakes) > _MOST_MISTAKES
            else []
        )
        raise ValueError("\n    ".join([*mistakes[:_MOST_MISTAKES], *rest]))
