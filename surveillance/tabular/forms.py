"""Read one file, whatever its form: delimited text, gzip, Parquet, Excel or Stata."""

import gzip
import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from surveillance.errors import InputError, SourceError
from surveillance.tabular.columns import arrow_column, column_of, nearest, plain_name
from surveillance.tabular.delimited import read_delimited
from surveillance.tabular.sheets import (
    Sheet,
    find_header,
    header_row,
    without_filler,
)
from surveillance.tabular.text_file import decode

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_sheet(
    path: Path,
    expected: Collection[str],
    encoding: str | None = None,
    sheet: str | None = None,
    other_remedy: str = ', or set encoding in [source], like "cp1251"',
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
    if path.suffix.lower() == ".dta":
        return _stata(content, origin)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    text, encoding = decode(content, origin, encoding, other_remedy)
    return read_delimited(text, origin, names, f"gzip, {encoding}" if zipped else encoding)


def _damaged(origin: str, form: str) -> InputError:
    return InputError(f"{origin} is a damaged or half-written {form} file; export it again")


def _parquet(content: bytes, origin: str) -> Sheet:
    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read()
    except (pa.ArrowException, OSError):
        raise _damaged(origin, "Parquet") from None
    columns = [column.combine_chunks() for column in table.columns]
    return Sheet(origin, "Parquet", table.column_names, columns, lambda position: position + 1)


def _stata(content: bytes, origin: str) -> Sheet:
    import pandas as pd

    try:
        frame = pd.read_stata(io.BytesIO(content))
    except (ValueError, struct.error, IndexError, StopIteration):
        raise _damaged(origin, "Stata") from None
    columns = [arrow_column(frame[name]) for name in frame]
    return Sheet(origin, "Stata", list(frame.columns), columns, lambda position: position + 1)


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
    scores = [find_header(rows, names)[0] for _, rows in found]
    if scores.count(len(names)) > 1:
        raise InputError(f"{origin} has several sheets with these columns; keep one")
    title, rows = found[scores.index(max(scores))]
    if len(rows) >= 2**20:
        raise InputError(f"{origin} fills a whole sheet, so rows were cut off; export it as CSV")
    origin = f"{origin}, sheet {title}"
    at = header_row(rows, names, origin)
    header = ["" if cell is None else str(cell).strip() for cell in rows[at]]
    padded = [(*row, *[None] * len(header))[: len(header)] for row in rows[at + 1 :]]
    columns = [column_of([row[n] for row in padded]) for n in range(len(header))]
    columns, kept = without_filler(header, columns)
    return Sheet(origin, "Excel", header, columns, lambda position: at + 2 + int(kept[position]))
