"""Read one file, whatever its form: delimited text, gzip, Parquet, Excel, Stata, SAS or SPSS."""

import gzip
import io
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path

import pyarrow as pa

from surveillance.errors import InputError, SourceError
from surveillance.tabular.columns import arrow_column, column_of, nearest, plain_name
from surveillance.tabular.compact import compacted, joined
from surveillance.tabular.delimited import read_delimited, read_plain
from surveillance.tabular.sas import with_dates
from surveillance.tabular.sheets import (
    Sheet,
    find_header,
    header_row,
    without_filler,
)
from surveillance.tabular.text_file import decode
from surveillance.workers import in_threads

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SAS = bytes(12) + b"\xc2\xea\x81\x60"
# How each form begins, and pyreadstat's reader for it.
_STATISTICAL = {
    "SAS": (_SAS, "read_sas7bdat"),
    "SAS transport": (b"HEADER RECORD*******LIB", "read_xport"),
    "SPSS": (b"$FL", "read_sav"),
}
_NO_TEXT = (b"**COMPRESSED**", b"<stata_dta>", *(start for start, _ in _STATISTICAL.values()))
_ROWS_PER_BLOCK = 500_000


def read_sheet(
    path: Path,
    expected: Collection[str],
    encoding: str | None = None,
    sheet: str | None = None,
    other_remedy: str = ', or set encoding in [source], like "cp1251"',
) -> Sheet:
    """Read a file of any form. Its header is the row with most of the `expected` names."""
    origin, names = str(path), {plain_name(name) for name in expected}
    try:
        with path.open("rb") as stored:
            zipped = stored.peek().startswith(b"\x1f\x8b")
            file = gzip.GzipFile(fileobj=stored) if zipped else stored
            start, packing = file.peek(100), "gzip, " if zipped else ""
            if start.startswith(b"PAR1"):
                return _parquet(io.BytesIO(file.read()) if zipped else file, origin)
            is_utf8 = encoding in (None, "utf-8") and not start.startswith(_NO_TEXT)
            if is_utf8 and (plain := read_plain(file, origin, names, f"{packing}utf-8")):
                return plain
            file.seek(0)
            content = file.read()
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise _damaged(origin, "gzip") from None
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}") from None
    finally:
        pa.default_memory_pool().release_unused()  # the parser's blocks, which NumPy cannot reuse
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, origin, names, sheet)
    if path.suffix.lower() == ".dta":
        return _stata(content, origin)
    for form, (start, _) in _STATISTICAL.items():
        if content.startswith(start):
            return _statistical(content, origin, form, encoding)
    if content.startswith(b"**COMPRESSED**"):
        raise InputError(f"{path} was made by PROC CPORT, which only SAS reads; save a .sas7bdat")
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    text, encoding = decode(content, origin, encoding, other_remedy)
    del content
    return read_delimited(text, origin, names, f"{packing}{encoding}")


def _damaged(origin: str, form: str) -> InputError:
    return InputError(f"{origin} is a damaged or half-written {form} file; export it again")


def _parquet(file: io.BufferedIOBase, origin: str) -> Sheet:
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(file)
        stored = parquet.ParquetFile(file, metadata=about, read_dictionary=_repeating_texts(about))
        batches = stored.iter_batches(_ROWS_PER_BLOCK, use_threads=False)
        blocks = in_threads(lambda batch: list(map(compacted, batch.columns)), batches)
    except (pa.ArrowException, OSError):
        raise _damaged(origin, "Parquet") from None
    schema = stored.schema_arrow
    blocks = blocks or [[pa.nulls(0, field.type) for field in schema]]
    columns = [joined([block.pop(0) for block in blocks]) for _ in schema]
    return Sheet(origin, "Parquet", schema.names, columns, lambda position: position + 1)


def _repeating_texts(about: "pa.parquet.FileMetaData") -> list[str]:
    """Name the columns that the file keeps as dictionaries of text, which need no decoding."""
    if not about.num_rows:
        return []
    texts = {field.name for field in about.schema.to_arrow_schema() if field.type == pa.string()}
    # Under three bytes a value are indices into a dictionary, as plain text takes at least four.
    return [
        column.path_in_schema
        for column in map(about.row_group(0).column, range(about.num_columns))
        if column.path_in_schema in texts and column.total_uncompressed_size < 3 * column.num_values
    ]


def _stata(content: bytes, origin: str) -> Sheet:
    import pandas as pd

    try:
        frame = pd.read_stata(io.BytesIO(content))
    except (ValueError, struct.error, IndexError, StopIteration):
        raise _damaged(origin, "Stata") from None
    columns = [arrow_column(frame[name]) for name in frame]
    return Sheet(origin, "Stata", list(frame.columns), columns, lambda position: position + 1)


def _statistical(content: bytes, origin: str, form: str, encoding: str | None) -> Sheet:
    """Read a Stata, SAS or SPSS file, without value labels. Formatted dates come as dates."""
    import pyreadstat

    # A transport file states no row count, but is whole records of 80 bytes.
    if form == "SAS transport" and len(content) % 80:
        raise _damaged(origin, form)
    read = getattr(pyreadstat, _STATISTICAL[form][1])
    is_sas = form != "SPSS"
    # Python's names for encodings are not all those of iconv, which pyreadstat uses.
    encoding = encoding and re.sub("^iso(?=8859)", "iso-", encoding).removesuffix("-sig")
    encoding = encoding and {"mac-roman": "macintosh"}.get(encoding, encoding).replace("_", "-")
    try:
        values, about = read(
            io.BytesIO(content),
            encoding=encoding,
            output_format="dict",
            disable_datetime_conversion=is_sas,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError):
        raise InputError(
            f"{origin} is a damaged or half-written {form} file, or its text has another encoding; "
            'export it again, or set encoding in [source], like "windows-1252"'
        ) from None
    if is_sas:
        formats = about.original_variable_types
        values = {name: with_dates(column, formats.get(name)) for name, column in values.items()}
    columns = [column_of([v if v == v else None for v in column]) for column in values.values()]
    return Sheet(origin, form, list(values), columns, lambda position: position + 1)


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
