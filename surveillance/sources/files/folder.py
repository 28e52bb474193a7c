"""The four tables from a folder of files, or from the sheets of one workbook."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from functools import cache, cached_property, partial
from pathlib import Path

from surveillance.cases.days import MISSING, to_date
from surveillance.errors import InputError, SourceError, every_result
from surveillance.settings.layouts import TABLES, Table
from surveillance.settings.source import SourceSettings
from surveillance.sources import layouts
from surveillance.sources.files.one_table import read_one_table
from surveillance.sources.files.parts import part_of, stacked, with_deaths
from surveillance.sources.interface import Overview
from surveillance.sources.memory import MemorySource
from surveillance.sources.tables import REQUIRED, RawTable
from surveillance.tabular import fhir
from surveillance.tabular.columns import nearest, need_column, plain_name
from surveillance.tabular.forms import read_sheet
from surveillance.tabular.sheets import Sheet

_ENDING = re.compile(r"\.(csv|tsv|txt|parquet|xlsx|dta|sas7bdat|xpt|z?sav)(\.gz)?$", re.IGNORECASE)


class FileSource(MemorySource):
    def __init__(self, settings: SourceSettings) -> None:
        assert not isinstance(settings.complete_through, str), "a query needs a database"
        self._settings, load = settings, partial(read_files, settings)
        super().__init__(str(settings.files), load, settings.date_format, settings.complete_through)

    def _read_stated_day(self) -> date | None:
        settings, table = self._settings, self._settings.data_model.end_of_data
        if settings.complete_through or not (stated := _Folder(settings).side(table)):
            return super()._read_stated_day()
        days = stated.parse("end_date", self._dates.days)
        return to_date(days[days != MISSING].min()) if (days != MISSING).any() else None

    def overview(self) -> Overview:
        overview, settings = super().overview(), self._settings
        if not settings.data_model.finds_tables:
            return overview
        absent = layouts.absent_tables(settings, _Folder(settings).find)
        return replace(overview, warnings=tuple(absent))


def read_files(settings: SourceSettings) -> dict[str, RawTable]:
    place = settings.files
    assert place
    if not place.exists():
        raise InputError(f"source.files: {place} does not exist")
    if settings.one_table:
        if place.is_dir():
            raise InputError(f"source.files: {place} is a folder; name the one table's file")
        with _unchanged([place]):
            return read_one_table(place, settings)
    if place.is_file() and (place.suffix.lower() != ".xlsx" or settings.data_model.finds_tables):
        raise InputError(
            f"source.files: {place} is one file; name the folder of the four tables, "
            'or set layout = "one-table"'
        )
    return _Folder(settings).tables()


class _Folder:
    """A table is named by its file, its type of FHIR resource, or its sheet of the workbook."""

    def __init__(self, settings: SourceSettings) -> None:
        assert settings.files
        self._settings, self._place, self._layout = settings, settings.files, settings.data_model
        self._resources = cache(lambda kind: fhir.read_resources(kind, self._exported))

    @cached_property
    def _listing(self) -> list[str]:
        try:
            names = [] if self._place.is_file() else [path.name for path in self._place.iterdir()]
        except OSError as error:
            raise SourceError(f"{self._place} cannot be read: {error.strerror}") from None
        # Excel's lock files and macOS's resource forks carry the name of the real file.
        return sorted(name for name in names if not name.startswith(("~$", ".")))

    @cached_property
    def _exported(self) -> dict[str, list[Path]]:
        return fhir.files_by_type(self._place / n for n in self._listing if fhir.ENDING.search(n))

    def _files(self) -> list[str]:
        return [name for name in self._listing if _ENDING.search(name)]

    def find(self, name: str, is_given: bool) -> list[str]:
        folder, finds = self._place, self._layout.finds_tables
        if folder.is_file() or (folder / name).is_file() or (finds and name in self._exported):
            return [name]
        found = [file for file in self._files() if _stem(file) == plain_name(name)]
        if finds:
            found = layouts.beginning_alike(name, self._files(), self._layout)
        key = next((k for k, its in self._settings.tables.items() if its == name), name.lower())
        remedy = f'Name the file to read in [source.tables], as {key} = "..."'
        stems = list(map(_stem, found))
        if twice := [file for file in found if stems.count(_stem(file)) > 1]:
            raise InputError(f"{folder} holds {' and '.join(twice)}. {remedy}")
        if not found and (is_given or not finds):
            file = name if _ENDING.search(name) else f"{name}.csv"
            raise InputError(f"{folder} has no {file}; {nearest(file, self._files())} {remedy}")
        return found

    def _parts(self, ours: str) -> list[layouts.SourceTable]:
        return layouts.found_parts(ours, self._settings, self.find, self._place, self._files)

    def _paths(self, name: str) -> list[Path]:
        if self._place.is_file():
            return [self._place]
        return [self._place / name] if (self._place / name).is_file() else self._exported[name]

    def _sheet(self, name: str, expected: Sequence[str]) -> Sheet:
        if self._place.is_file():
            return read_sheet(self._place, expected, self._settings.encoding, name)
        if (self._place / name).is_file():
            return read_sheet(self._place / name, expected, self._settings.encoding)
        return self._resources(name)

    def tables(self) -> dict[str, RawTable]:
        names = layouts.side_tables(self._layout.deaths, self._settings, self.find)
        for ours in TABLES:
            with suppress(InputError):  # told below, with the other files' mistakes
                names += [part.name for part in self._parts(ours)]
        with _unchanged([path for name in names for path in self._paths(name)]):
            try:
                read = every_result(partial(self._table, ours) for ours in TABLES)
            except InputError as error:
                raise layouts.with_hint(error, self._hint()) from None
            tables = dict(zip(TABLES, read, strict=True))
            if (deaths := self.side(self._layout.deaths)) is not None:
                tables["persons"] = with_deaths(
                    tables["persons"], deaths, self._settings.date_format
                )
        return tables

    def _hint(self) -> str:
        names = self._files()
        with suppress(InputError):
            names += self._exported
        if self._settings.tables or self._settings.columns:
            return ""
        return layouts.layout_hint(self._settings, names, lambda n: self._sheet(n, ()).header)

    def _table(self, ours: str) -> RawTable:
        given, found, parts = self._settings.columns.get(ours, {}), self._parts(ours), []
        for table, name in found:
            expected = [given.get(column) or column for column in REQUIRED[ours]]
            expected += [column for columns in table.columns.values() for column in columns]
            parts.append(part_of(self._sheet(name, expected), table, ours, given, len(found) == 1))
        layouts.refuse_unused(ours, given, {h for part in parts for h in part.headings.values()})
        return stacked(parts)

    def side(self, table: Table | None) -> RawTable | None:
        """Return the deaths, or the table that states the end of the data."""
        parts, columns = [], table.columns if table else {}
        for name in layouts.side_tables(table, self._settings, self.find):
            sheet = self._sheet(name, [its[0] for its in columns.values()])
            places = {
                c: need_column(its[0], sheet.header, sheet.origin) for c, its in columns.items()
            }
            parts.append(RawTable.of_sheet(sheet, places))
        return stacked(parts) if parts else None


def _stem(file: str) -> str:
    return plain_name(_ENDING.sub("", file))


@contextmanager
def _unchanged(paths: Sequence[Path]) -> Iterator[None]:
    """Raise if a file changed while any was read: the nearest that files come to a snapshot."""

    def states() -> list[tuple[int, int, int] | None]:
        found = (path.stat() if path.exists() else None for path in paths)
        return [state and (state.st_ino, state.st_size, state.st_mtime_ns) for state in found]

    before = states()
    try:
        yield
    finally:
        for path, earlier, later in zip(paths, before, states(), strict=True):
            if earlier != later:
                raise SourceError(f"{path} changed while it was read; try again once it is written")
