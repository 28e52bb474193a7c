"""A folder as views: one for each Parquet or CSV file, each subfolder of them, and each type
of FHIR resource."""

import csv
import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from surveillance.errors import InputError, SourceError
from surveillance.sources.sql.backends.duckdb.columns import identifier, listed, literal
from surveillance.sources.sql.backends.duckdb.parquet import parquet_query
from surveillance.tabular import delta, fhir

_ENDING = re.compile(r"(?:\.(?:snappy|zstd|gz))?\.parquet$|\.(?:csv|tsv)(?:\.gz)?$", re.IGNORECASE)
_SEPARATORS = ",;\t|"

Versions = dict[Path, tuple[int, ...]]  # files, each with what tells whether it has changed


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.tables = self._listing()
        self._in_use: set[str] = set()

    def _listing(self) -> dict[str, Versions]:
        found: dict[str, Versions] = defaultdict(dict)
        for file in _files(self._path):
            first, *below = file.relative_to(self._path).parts
            with suppress(FileNotFoundError):
                stat = file.stat()
                if fhir.ENDING.search(first):
                    names = list(fhir.files_by_type([file]))
                else:
                    names = [first if below else _ENDING.sub("", first)]
                for name in names:
                    found[name.lower()][file] = stat.st_size, stat.st_mtime_ns, stat.st_ino
        return dict(found)

    def make_views(self, statement: str, duck: Any) -> None:
        """Create the views that a statement is the first to name. Other files are never opened."""
        text = statement.lower()
        for name in self.tables.keys() - self._in_use:
            view = name.replace('"', '""')
            if view in text and re.search(rf"(?<!\w){re.escape(view)}(?!\w)", text):
                files = self.tables[name]
                if all(fhir.ENDING.search(file.name) for file in files):
                    medicines = self.tables.get("medication", {})
                    duck.register(name, _resources(name, *(files | medicines).items()))
                else:
                    duck.execute(f"CREATE VIEW {identifier(name)} AS {self._query(files)}")
                self._in_use.add(name)

    def require_unchanged(self) -> None:
        """Raise if a file changed during the read, as files have no snapshot."""
        now = self._listing()
        if changed := sorted(name for name in self._in_use if now.get(name) != self.tables[name]):
            raise SourceError(f"{changed[0]} in {self._path} changed while it was read; try again")

    def _query(self, versions: Versions) -> str:
        files = list(versions)
        entries = sorted({file.relative_to(self._path).parts[0] for file in files})
        if len(entries) > 1:
            raise InputError(f"{self._path} has both {entries[0]} and {entries[1]}; keep one")
        table = self._path / entries[0]
        if (table / delta.LOG).is_dir():
            return parquet_query({f: versions.get(f, ()) for f in delta.current_files(table)})
        if (table / ".hoodie").is_dir() or any(table.glob("metadata/*.metadata.json")):
            raise InputError(
                f"{table} is an Iceberg or Hudi table, whose folder keeps superseded files; "
                "export it as plain Parquet files"
            )
        parquet = [file for file in files if file.suffix.lower() == ".parquet"]
        if parquet and len(parquet) < len(files):
            raise InputError(
                f"{self._path / entries[0]} mixes Parquet and text files; keep one kind"
            )
        if parquet:
            return parquet_query(versions)
        headers = {file: _header(file) for file in files}
        separator, names = first = headers[files[0]]
        for file in files:
            if headers[file] != first:
                raise InputError(f"{file} and {files[0]} have different headers; make them alike")
        columns = ", ".join(f"{literal(name)}: 'VARCHAR'" for name in names)
        # Nothing is guessed: a guess can skip rows, or take 007 for 7.
        return (
            f"SELECT * FROM read_csv({listed(files)}, auto_detect = false, header = true, "
            f"delim = {literal(separator)}, quote = '\"', escape = '\"', columns = {{{columns}}})"
        )


@lru_cache(maxsize=8)
def _resources(name: str, *versions: tuple[Path, tuple[int, ...]]) -> pa.Table:
    files = fhir.files_by_type(file for file, _ in versions)
    sheet = fhir.read_resources(next(kind for kind in files if kind.lower() == name), files)
    return pa.table(sheet.columns, sheet.header)


def _files(folder: Path, is_top: bool = True) -> Iterator[Path]:
    """Yield data files. Spark and its like keep unfinished work under `.` and `_` names."""
    for entry in sorted(folder.iterdir()):
        if not entry.name.startswith((".", "_")):
            if entry.is_dir() and entry.name != "lost+found":
                yield from _files(entry, is_top=False)
            elif _ENDING.search(entry.name) or (is_top and fhir.ENDING.search(entry.name)):
                yield entry


@lru_cache(maxsize=10_000)
def _unpack_to_its_end(file: Path, *_version: int) -> None:
    """Read a gzip file to its end, as DuckDB 1.4 takes a truncated one for whole."""
    with gzip.open(file) as content:
        while content.read(2**20):
            pass


def _header(file: Path) -> tuple[str, list[str]]:
    opener = gzip.open if file.suffix.lower() == ".gz" else open
    try:
        with opener(file, "rb") as content:
            line = re.split(b"[\r\n]", content.readline(1_000_000))[0].decode("utf-8-sig")
        if opener is gzip.open:
            _unpack_to_its_end(file, file.stat().st_size, file.stat().st_mtime_ns)
    except UnicodeError:
        line = "\0"
    except (OSError, EOFError, zlib.error) as error:
        raise SourceError(f"{file} cannot be read: {error}") from None
    if not line or "\0" in line:
        raise InputError(f"{file} must be UTF-8 and begin with its header; or read it with `files`")
    separator = max(_SEPARATORS, key=line.count)
    names = next(csv.reader([line], delimiter=separator))
    if len({name.lower() for name in names if name}) < sum(map(bool, names)):
        raise InputError(f"{file} has two columns of one name; keep one")
    return separator, [name or f"column{at}" for at, name in enumerate(names)]
