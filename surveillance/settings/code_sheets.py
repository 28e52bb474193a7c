"""Lists of codes in a table, which may be ATLAS's export of a concept set."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surveillance.protocol.codes import Values
from surveillance.protocol.suggestions import suggestion
from surveillance.settings.code_lists import refuse_broken_code
from surveillance.tabular.columns import MISSING_MARKS, as_text, need_column, plain_name
from surveillance.tabular.forms import read_sheet

# ATLAS's JSON has the first names, and its CSV files and other OHDSI tools the others.
_FLAGS = {
    "isExcluded": ("isexcluded", "exclude", "excluded"),
    "includeDescendants": ("includedescendants", "descendants"),
    "includeMapped": ("includemapped", "mapped"),
}
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", ""), False),
}


def listed_codes(
    path: Path, column: str | None, rows: Values
) -> list[tuple[str, Mapping[str, Any]]]:
    """Return each code in the chosen `rows`, with its flags if the file is a concept set."""
    sheet = read_sheet(path, [column] if column else ["code", "concept_id"], other_remedy="")
    header = {plain_name(name): name for name in sheet.header}
    flags = {
        flag: header[name] for flag, names in _FLAGS.items() for name in names if name in header
    }
    is_set = {"isExcluded", "includeDescendants"} <= flags.keys()
    column = column or (header.get("conceptid", "code") if is_set else "code")

    def texts(name: str, remedy: str = "") -> list[str]:
        return as_text(
            sheet.columns[need_column(name, sheet.header, sheet.origin, remedy)]
        ).to_pylist()

    codes = texts(column, ' Name yours with column = "..."')
    kept = [at for at, code in enumerate(codes) if code not in MISSING_MARKS]
    for name, values in rows:
        found = texts(name)
        if absent := sorted(set(values) - set(found)):
            hint = suggestion(absent[0], sorted(set(found) - {""}))
            raise ValueError(f"rows: no row of {sheet.origin} has {name} = {absent[0]!r}; {hint}")
        kept = [at for at in kept if found[at] in values]
    if not kept:
        raise ValueError(
            f"{sheet.origin} has no codes in its column {column}"
            + (", in those rows" if rows else "")
        )
    if is_set and "conceptsetid" in header:
        sets = texts(header["conceptsetid"])
        if len({sets[at] for at in kept}) > 1:
            raise ValueError(
                f"{sheet.origin} holds several concept sets, each with its own exclusions; choose "
                f'one, as with rows = {{ "{header["conceptsetid"]}" = "{sets[kept[0]]}" }}'
            )
    marks = {flag: texts(name) for flag, name in flags.items() if is_set}
    items: list[tuple[str, Mapping[str, Any]]] = []
    for at in kept:
        place = f"{sheet.origin}, row {sheet.row_number(at)}"
        refuse_broken_code(codes[at], place)
        own = {flag: _TRUTHS.get(values[at].lower()) for flag, values in marks.items()}
        if unclear := [flags[flag] for flag, truth in own.items() if truth is None]:
            raise ValueError(f"{place}: {unclear[0]} must be true or false")
        items.append((codes[at], own))
    return items
