"""The `[codes.NAME]` tables of a file, and the files of codes that it names."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surveillance.errors import SurveilError
from surveillance.protocol.code_tables import parse_codes
from surveillance.protocol.codes import Values
from surveillance.protocol.suggestions import suggestion
from surveillance.tabular.text_file import decode

_ID_KEYS = ("concept_id", "conceptid")


class ParsingContext:
    """What a file's keys can refer to: its folder, its named lists, and its kind of source."""

    def __init__(self, folder: Path, content: Mapping[str, Any] | None = None) -> None:
        self.folder = folder
        self._lists, self._source = (_table(content, key) for key in ("codes", "source"))
        self._named: dict[str, tuple[str, ...]] = {}
        self._files: dict[tuple[str, str | None, Values], tuple[str, ...]] = {}
        self._being_read: set[str] = set()

    def named_codes(self, name: str) -> tuple[str, ...]:
        if name not in self._lists:
            raise ValueError(f"there is no table [codes.{name}]; {suggestion(name, self._lists)}")
        if name in self._being_read:
            raise ValueError(f"[codes.{name}] refers to itself")
        if name not in self._named:
            self._being_read.add(name)
            try:
                self._named[name] = parse_codes(self._lists[name], self)
            finally:
                self._being_read.remove(name)
        return self._named[name]

    def path_of(self, file: str) -> Path:
        return self.folder / Path(file).expanduser()

    def codes_in_file(self, file: str, column: str | None, rows: Values) -> tuple[str, ...]:
        if (file, column, rows) not in self._files:
            path = self.path_of(file)
            if not path.is_file():
                raise ValueError(f"the code list {path} does not exist")
            try:
                written = self._written_in(path, column, rows)
            except SurveilError as problem:
                raise ValueError(str(problem)) from None
            except OSError as error:
                raise ValueError(f"{path} cannot be read: {error.strerror}") from None
            self._files[file, column, rows] = parse_codes(written)
        return self._files[file, column, rows]

    def rates_in_file(self, file: str) -> dict[str, list[float]]:
        from surveillance.settings.rates import read_rates  # which loads Arrow

        return read_rates(self.path_of(file))

    def _written_in(self, path: Path, column: str | None, rows: Values) -> Any:
        if path.suffix.lower() == ".json":
            if column or rows:
                raise ValueError(
                    f"{path} is a concept set, which has no columns; remove column and rows"
                )
            self._require_omop(path)
            return self._concept_set(path, _concept_items(path))
        from surveillance.settings.code_sheets import listed_codes  # which loads Arrow

        items = listed_codes(path, column, rows)
        if not any(flags for _, flags in items):
            return [code for code, _ in items]
        if any(flags["includeDescendants"] for _, flags in items):
            self._require_omop(path)
        return self._concept_set(path, items)

    def _require_omop(self, path: Path) -> None:
        if self._source.get("layout") != "omop":
            raise ValueError(f'the concept set {path} needs a source with layout = "omop"')

    def _concept_set(
        self, path: Path, items: list[tuple[str, Mapping[str, Any]]]
    ) -> dict[str, Any]:
        """Convert an ATLAS concept set: its included concepts, less the excluded ones."""
        table: dict[str, Any] = {"codes": [], "except": []}
        for concept, item in items:
            # Only non-standard concepts are mapped from, and the default columns hold none.
            if item.get("includeMapped") and self._reads_own_codes():
                raise ValueError(
                    f"{path} uses includeMapped, which is not followed, and this source may hold "
                    "non-standard concepts; add those to the set, and untick Mapped"
                )
            code = {"codes": concept, "descendants": bool(item.get("includeDescendants"))}
            table["except" if item.get("isExcluded") else "codes"].append(code)
        if not table["codes"]:
            raise ValueError(f"the concept set {path} includes no concept")
        return table

    def _reads_own_codes(self) -> bool:
        columns, queries = _table(self._source, "columns"), _table(self._source, "queries")
        return any(
            name in queries or "code" in _table(columns, name) for name in ("events", "exposures")
        )


def _table(content: Mapping[str, Any] | None, key: str) -> Mapping[str, Any]:
    """Return a table of the file, or {} for anything else, which validation refuses later."""
    table = (content or {}).get(key)
    return table if isinstance(table, Mapping) else {}


def _concept_items(path: Path) -> list[tuple[str, Mapping[str, Any]]]:
    try:
        content = json.loads(decode(path.read_bytes(), str(path))[0])
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); export it again"
        ) from None
    if isinstance(content, dict):
        content = (_table(content, "expression") or content).get("items")
    if not isinstance(content, list):
        raise ValueError(
            f'{path} is no concept set, as it has no "items"; in ATLAS, open the concept set and '
            "export its expression as JSON"
        )
    items = []
    for number, item in enumerate(content, 1):
        concept = _table(item if isinstance(item, dict) else None, "concept")
        found = [str(value).strip() for key, value in concept.items() if key.lower() in _ID_KEYS]
        if not (found and found[0].isascii() and found[0].isdigit()):
            raise ValueError(f"{path}, item {number}: it has no whole number as its CONCEPT_ID")
        for flag in ("isExcluded", "includeDescendants", "includeMapped"):
            if item.get(flag) not in (True, False, None):
                raise ValueError(f"{path}, item {number}: {flag} must be true or false")
        items.append((str(int(found[0])), item))
    return items


def refuse_broken_code(code: str, place: str) -> None:
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+|#[A-Z/0]+[!?]", code) or not code.isprintable():
        raise ValueError(
            f"{place}: {code!r} is a code that a spreadsheet has rounded or broken; export the "
            "list again, with its codes as text"
        )
