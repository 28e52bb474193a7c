"""One file as a header and columns: delimited text, Parquet or an Excel sheet."""

import csv
import gzip
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from surveillance.errors import InputError, SourceError
from surveillance.settings.text_file import decode
from surveillance.sources.tables import RawTable, nearest, plain_name
from surveillance.sources.values import as_text, column_of

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEADER_SEARCH_ROWS = 50
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    origin: str
    form: str
    header: list[str]
    columns: list[pa.Array]
    row_number: Callable[[int], int]  # as an editor or spreadsheet shows it

    def table(self, places: Mapping[str, int]) -> RawTable:
        return RawTable(
            self.origin,
            {name: self.columns[place] for name, place in places.items()},
            lambda _, position: self.row_number(position),
            {name: self.header[place] for name, place in places.items()},
            self.form,
        )


def read_sheet(
    path: Path, expected: Collection[str], encoding: str | None, sheet: str | None = None
) -> Sheet:
    """The content decides the form. The header is the row with most of the `expected` names."""
    origin, names = str(path), {plain_name(name) for name in expected}
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}") from None
    zipped = content.startswith(b"\x1f\x8b")
    try:
        content = gzip.decompress(content) if zipped else content
    except (OSError, EOFError, zlib.error):
        raise _damaged(origin, "gzip") from None
    if content.startswith(b"PAR1"):
        return _parquet(content, origin)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, origin, names, sheet)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    text, encoding = decode(content, origin, encoding)
    return _delimited(text, origin, names, f"gzip, {encoding}" if zipped else encoding)


def _damaged(origin: str, form: str) -> InputError:
    return InputError(f"{origin} is a damaged or half-written {form} file; export it again")


def _parquet(content: bytes, origin: str) -> Sheet:
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read()
    except (pa.ArrowException, OSError):
        raise _damaged(origin, "Parquet") from None
    columns = [column.combine_chunks() for column in table.columns]
    return Sheet(origin, "Parquet", table.column_names, columns, lambda position: position + 1)


def _workbook(content: bytes, origin: str, names: set[str], sheet: str | None) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = book.worksheets
            if sheet:
                pages = [page for page in pages if plain_name(page.title) == plain_name(sheet)]
            for page in pages:
                page.reset_dimensions()  # some writers state a size that is too small
            found = [(page.title, list(page.iter_rows(values_only=True))) for page in pages]
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError, OSError, EOFError):
        raise _damaged(origin, "Excel") from None
    if not found:
        raise InputError(
            f"{origin} has no sheet {sheet!r}; {nearest(sheet or '', book.sheetnames)}"
        )
    scores = [_find_header(rows, names)[0] for _, rows in found]
    if scores.count(len(names)) > 1:
        raise InputError(f"{origin} has several sheets with these columns; keep one")
    title, rows = found[scores.index(max(scores))]
    if len(rows) >= 2**20:
        raise InputError(f"{origin} fills a whole sheet, so rows were cut off; export it as CSV")
    origin = f"{origin}, sheet {title}"
    at = _header_row(rows, names, origin)
    header = ["" if cell is None else str(cell).strip() for cell in rows[at]]
    padded = [(*row, *[None] * len(header))[: len(header)] for row in rows[at + 1 :]]
    columns = [column_of([row[n] for row in padded]) for n in range(len(header))]
    columns, kept = _without_filler(header, columns)
    return Sheet(origin, "Excel", header, columns, lambda position: at + 2 + int(kept[position]))


def _find_header(rows: Sequence[Sequence[Any]], names: set[str]) -> tuple[int, int]:
    """The most names in any of the first rows, and the first row that has as many."""
    scores = [len(names & set(map(plain_name, row))) for row in rows[:_HEADER_SEARCH_ROWS]]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def _header_row(rows: Sequence[Sequence[Any]], names: set[str], origin: str) -> int:
    score, at = _find_header(rows, names)
    if score:
        return at
    filled = [sum(cell not in (None, "") for cell in row) for row in rows[:_HEADER_SEARCH_ROWS]]
    if not any(filled):
        raise InputError(f"{origin} is empty; it needs at least a header row")
    # The caller lists a header's names, so a row of data must not pass for one.
    at = next(n for n, count in enumerate(filled) if count >= min(2, max(filled)))
    if any(re.search(r"\d\d|^\d", str(cell)) for cell in rows[at]):
        raise InputError(
            f"{origin} has no header row with the expected column names; add one, "
            "or name your columns in [source.columns]"
        )
    return at


def _without_filler(header: list[str], columns: list[pa.Array]) -> tuple[list[pa.Array], Any]:
    """Leave out empty rows, and the header where joining files has repeated it."""
    empty = np.ones(len(columns[0]), bool)
    repeats = empty.copy()
    for name, column in zip(header, columns, strict=True):
        if empty.any() or repeats.any():
            text = pc.utf8_ltrim(as_text(column), "\ufeff")
            empty &= pc.equal(text, "").to_numpy(zero_copy_only=False)
            repeats &= pc.equal(text, name).to_numpy(zero_copy_only=False)
    kept = np.flatnonzero(~(empty | repeats))
    return (columns if len(kept) == len(empty) else [c.take(kept) for c in columns]), kept


def _rows(text: str, delimiter: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it ends."""
    lines = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error:
        raise _unclosed_quote(origin, reader.line_num) from None


def _unclosed_quote(origin: str, line: int) -> InputError:
    return InputError(f'{origin}, row {line} or before: a quote (") is never closed; correct it')


def _delimited(text: str, origin: str, names: set[str], form: str) -> Sheet:
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    starts = {
        mark: list(itertools.islice(_rows(text[:100_000], mark, origin), _HEADER_SEARCH_ROWS))
        for mark in _DELIMITERS
    }

    def fit(mark: str) -> tuple[int, bool, int]:
        rows = [row for _, row in starts[mark]]
        return _find_header(rows, names)[0], mark != " ", sum(map(len, rows))

    delimiter = max(_DELIMITERS, key=fit)
    at = _header_row([row for _, row in starts[delimiter]], names, origin)
    header_line, header = starts[delimiter][at]
    header = [name.strip() for name in header]
    body = "".join(text.split("\n", header_line)[header_line:])
    columns = _quick_columns(body, delimiter, len(header))
    lines: Sequence[int] = range(header_line + 1, header_line + 1 + len(body))
    if columns is None:
        columns, lines = _careful_columns(body, delimiter, header, origin, header_line)
    columns, kept = _without_filler(header, columns)
    form = f"{form}, {_DELIMITERS[delimiter]}" + (f", header in row {header_line}" if at else "")
    return Sheet(origin, form, header, columns, lambda position: lines[kept[position]])


def _quick_columns(body: str, delimiter: str, count: int) -> list[pa.Array] | None:
    """None unless every line is one full row."""
    if delimiter == " " or f'{delimiter} "' in body or body.count('"') % 2:
        return None
    names, body = [str(number) for number in range(count)], body.rstrip("\n")
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(f"{body}\n".encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count("\n") + 1:
        return None
    return [column.combine_chunks() for column in table.columns]


def _careful_columns(
    body: str, delimiter: str, header: list[str], origin: str, header_line: int
) -> tuple[list[pa.Array], list[int]]:
    count = len(header)
    named = max((n + 1 for n, name in enumerate(header) if name), default=count)
    rows, lines, previous = [], [], 0
    for end, row in _rows(body, delimiter, origin):
        line, previous = header_line + previous + 1, end
        if not "".join(row).strip():
            continue
        if any(cell.count(delimiter) >= named - 1 for cell in row if "\n" in cell):
            raise _unclosed_quote(origin, line)  # it has swallowed the rows that follow
        if len(row) < named or "".join(row[count:]).strip():
            cause = "is cut short" if len(row) < named else "has a separator that is not in quotes"
            raise InputError(
                f"{origin}, row {line}: {len(row)} values where the header has {named}; the row "
                f"{cause}, or is no record. Correct or remove it"
            )
        rows.append(row + [""] * (count - len(row)))
        lines.append(line)
    return [pa.array([row[n] for row in rows], pa.string()) for n in range(count)], lines
