"""The four tables from a folder of files, or from the sheets of one workbook."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from surveillance.errors import InputError, SourceError, every_result
from surveillance.settings.source import TABLES, SourceSettings
from surveillance.sources.files.one_table import read_one_table
from surveillance.sources.tables import REQUIRED, RawTable, match_columns
from surveillance.tabular.columns import nearest, plain_name
from surveillance.tabular.forms import read_sheet

_ENDING = re.compile(r"\.(csv|tsv|txt|parquet|xlsx|dta|sas7bdat|xpt|z?sav)(\.gz)?$", re.IGNORECASE)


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
    if place.is_file() and place.suffix.lower() != ".xlsx":
        raise InputError(
            f"source.files: {place} is one file; name the folder of the four tables, "
            'or set layout = "one-table"'
        )

    def path_of(name: str) -> Path:
        return place if place.is_file() else _find(place, name, settings)

    def table(name: str) -> RawTable:
        return _read(path_of(name), name, settings)

    paths = []
    for name in TABLES:
        with suppress(InputError):  # told below, with the other files' mistakes
            paths.append(path_of(name))
    with _unchanged(paths):
        return dict(zip(TABLES, every_result(partial(table, name) for name in TABLES), strict=True))


def _find(folder: Path, table: str, settings: SourceSettings) -> Path:
    wanted = settings.tables.get(table, table)
    if (folder / wanted).is_file():
        return folder / wanted
    try:
        files = sorted(path.name for path in folder.iterdir() if _ENDING.search(path.name))
    except OSError as error:
        raise SourceError(f"{folder} cannot be read: {error.strerror}") from None
    # Excel's lock files and macOS's resource forks carry the name of the real file.
    files = [name for name in files if not name.startswith(("~$", "."))]
    found = [name for name in files if plain_name(_ENDING.sub("", name)) == plain_name(wanted)]
    if len(found) == 1:
        return folder / found[0]
    remedy = f'Name the file to read in [source.tables], as {table} = "..."'
    if found:
        raise InputError(f"{folder} holds {' and '.join(found)}. {remedy}")
    name = wanted if _ENDING.search(wanted) else f"{wanted}.csv"
    raise InputError(f"{folder} has no {name}; {nearest(name, files)} {remedy}")


def _read(path: Path, table: str, settings: SourceSettings) -> RawTable:
    renamed = settings.columns.get(table, {})
    expected = [renamed.get(name) or name for name in REQUIRED[table]]
    page = settings.tables.get(table, table) if path == settings.files else None
    sheet = read_sheet(path, expected, settings.encoding, page)
    return RawTable.of_sheet(sheet, match_columns(table, sheet.header, renamed, sheet.origin))


@contextmanager
def _unchanged(paths: Sequence[Path]) -> Iterator[None]:
    """The nearest that files come to a snapshot: none changed while any was read."""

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
