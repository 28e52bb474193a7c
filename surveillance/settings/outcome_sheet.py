"""A programme's outcomes from a spreadsheet, with a row for each."""

import re
import tomllib
from pathlib import Path
from typing import Any

from surveillance.protocol.programme_entries import ENTRY_KEYS, Keys
from surveillance.protocol.suggestions import suggestion
from surveillance.settings.code_lists import refuse_broken_code
from surveillance.tabular.columns import MISSING_MARKS, as_text, plain_name
from surveillance.tabular.forms import read_sheet

_CODE_LISTS = ("outcome", "except")
_TEXT = ("name", "label", "description", "notes", "match")
_COLUMNS = {plain_name(key): key for key in (*_CODE_LISTS, *_TEXT, *ENTRY_KEYS)}
_COLUMNS["codes"] = "outcome"


def read_outcomes(path: Path) -> dict[str, Keys]:
    """Read the sheet into entries of `outcomes`. Raises ValueError or SurveilError."""
    if not path.is_file():
        raise ValueError(f"{path} does not exist")
    sheet = read_sheet(path, ["name", "label", "outcome", "codes"], other_remedy="")
    columns: dict[str, list[str]] = {}
    for heading, column in zip(sheet.header, sheet.columns, strict=True):
        cells = ["" if cell in MISSING_MARKS else cell for cell in as_text(column).to_pylist()]
        if heading or any(cells):
            if (key := _key_of(heading, sheet.origin)) in columns:
                raise ValueError(f"{sheet.origin} has two columns for {key}; keep one")
            columns[key] = cells
    if "outcome" not in columns or not columns.keys() & {"name", "label"}:
        raise ValueError(f"{sheet.origin} needs the columns name (or label) and codes")
    outcomes: dict[str, Keys] = {}
    for position in range(len(columns["outcome"])):
        row = {key: cells[position] for key, cells in columns.items() if cells[position]}
        place = f"{sheet.origin}, row {sheet.row_number(position)}"
        name = row.get("name") or "-".join(re.findall(r"\w+", row.get("label", "").lower()))
        if not name or "outcome" not in row:
            raise ValueError(f"{place} has no {'codes' if name else 'name'}")
        if name in outcomes:
            raise ValueError(f"{place} repeats {name!r}; put all its codes in one cell")
        outcomes[name] = _entry(row, place)
    if not outcomes:
        raise ValueError(f"{sheet.origin} has no row below its header")
    return outcomes


def _key_of(heading: str, origin: str) -> str:
    """Return the key that a heading names. A dot leads into a table: `maxsprt.max_expected`."""
    first, dot, inner = heading.partition(".")
    if plain_name(first) not in _COLUMNS:
        raise ValueError(
            f"{origin} has an unknown column {heading!r} (one for remarks is named notes); "
            f"{suggestion(first, ['codes', *_COLUMNS.values()])}"
        )
    key = _COLUMNS[plain_name(first)]
    # A subgroup's keys are the source's own columns.
    return key + dot + (inner.strip() if key == "subgroup" else "_".join(inner.lower().split()))


def _entry(row: dict[str, str], place: str) -> Keys:
    entry: Keys = {}
    codes: Keys = {}
    for key, cell in row.items():
        if key in _CODE_LISTS:
            codes["codes" if key == "outcome" else key] = _codes(cell, place)
        elif key == "match" and cell.lower() in ("exact", "loose"):
            codes[key] = cell.lower()
        elif key in ("label", "description"):
            entry[key] = " ".join(cell.split())
        elif key not in ("name", "notes"):
            table, dot, inner = key.partition(".")
            if dot and not isinstance(entry.setdefault(table, {}), dict):
                raise ValueError(f"{place} fills both {table} and {key}; keep one")
            (entry[table] if dot else entry)[inner or key] = _value(cell)
    return {**entry, "outcome": codes}


def _codes(cell: str, place: str) -> Any:
    if cell.startswith(("{", "[")):
        if isinstance(value := _value(cell), str):
            raise ValueError(f"{place}: {cell!r} is neither a list of codes nor a TOML value")
        return value
    if re.fullmatch(r"\d+,\d{1,2}|\d{4}-\d\d-\d\d", cell):
        raise ValueError(
            f"{place}: {cell!r} looks like a code that a spreadsheet took for a number or a date; "
            "format the column as text, and part codes with semicolons"
        )
    codes = [code for code in re.split(r"[\s;,|]+", cell) if code]
    for code in codes:
        refuse_broken_code(code, place)
    return codes


def _value(cell: str) -> Any:
    """Parse a cell as a TOML value, in which text needs no quotes."""
    written = cell.lower() if cell.lower() in ("true", "false") else cell.replace("−", "-")
    if whole := re.fullmatch(r"(-?\d+)[.,]0{1,2}", written):
        written = whole[1]
    written = re.sub(r"^(-?\d+),(\d{1,2})$", r"\1.\2", written)
    try:
        return tomllib.loads(f"value = {written}")["value"]
    except tomllib.TOMLDecodeError:
        return cell
