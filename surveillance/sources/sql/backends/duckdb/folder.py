"""A folder as views: one for each Parquet or CSV file, and for each subfolder of them."""

import csv
import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from surveillance.errors import InputError, SourceError

_ENDING = re.compile(r"(?:\.(?:snappy|zstd|gz))?\.parquet$|\.(?:csv|tsv)(?:\.gz)?$", re.IGNORECASE)
_SEPARATORS = ",;\t|"


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.tables = self._listing()
        self._in_use: set[str] = set()

    def _listing(self) -> dict[str, dict[Path, tuple[int, int]]]:
        """Each table's files, with their sizes and times."""
        found: dict[str, dict[Path, tuple[int, int]]] = defaultdict(dict)
        for file in _files(self._path):
            first, *below = file.relative_to(self._path).parts
            with suppress(FileNotFoundError):
                stat = file.stat()
                name = first if below else _ENDING.sub("", first)
                found[name.lower()][file] = stat.st_size, stat.st_mtime_ns
        return dict(found)

    def views_for(self, statement: str) -> Iterator[str]:
        """Those that it is the first to name. A file that nothing names is never opened."""
        text = statement.lower()
        for name in self.tables.keys() - self._in_use:
            view = name.replace('"', '""')
            if view in text and re.search(rf"(?<!\w){re.escape(view)}(?!\w)", text):
                yield f'CREATE VIEW "{view}" AS {self._query(list(self.tables[name]))}'
                self._in_use.add(name)

    def require_unchanged(self) -> None:
        """Files have no snapshot, so a read that a change fell into is thrown away."""
        now = self._listing()
        if changed := sorted(name for name in self._in_use if now.get(name) != self.tables[name]):
            raise SourceError(f"{changed[0]} in {self._path} changed while it was read; try again")

    def _query(self, files: list[Path]) -> str:
        entries = sorted({file.relative_to(self._path).parts[0] for file in files})
        if len(entries) > 1:
            raise InputError(f"{self._path} has both {entries[0]} and {entries[1]}; keep one")
        parquet = [file for file in files if file.suffix.lower() == ".parquet"]
        if parquet and len(parquet) < len(files):
            raise InputError(
                f"{self._path / entries[0]} mixes Parquet and text files; keep one kind"
            )
        if parquet:
            return f"SELECT * FROM read_parquet({_listed(files)}, hive_types_autocast = false)"
        headers = {file: _header(file) for file in files}
        separator, names = first = headers[files[0]]
        for file in files:
            if headers[file] != first:
                raise InputError(f"{file} and {files[0]} have different headers; make them alike")
        columns = ", ".join(f"{literal(name)}: 'VARCHAR'" for name in names)
        # Nothing is guessed: a guess can skip rows, or take 007 for 7.
        return (
            f"SELECT * FROM read_csv({_listed(files)}, auto_detect = false, header = true, "
            f"delim = {literal(separator)}, quote = '\"', escape = '\"', columns = {{{columns}}})"
        )


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def _files(folder: Path) -> Iterator[Path]:
    """Spark and its like keep unfinished work under names that begin with `.` or `_`."""
    for entry in sorted(folder.iterdir()):
        if not entry.name.startswith((".", "_")):
            if entry.is_dir() and entry.name != "lost+found":
                yield from _files(entry)
            elif _ENDING.search(entry.name):
                yield entry


def _listed(files: list[Path]) -> str:
    # DuckDB takes each path as a pattern.
    exact = (re.sub(r"[*?\[]", r"[\g<0>]", str(file)) for file in files)
    return f"[{', '.join(map(literal, exact))}]"


@lru_cache(maxsize=10_000)
def _unpack_to_its_end(file: Path, *_version: int) -> None:
    """DuckDB 1.4 takes a gzip file that is cut short for a whole one."""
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
