"""Text with values between commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from surveillance.errors import InputError
from surveillance.tabular.compact import compacted, joined
from surveillance.tabular.sheets import (
    HEADER_SEARCH_ROWS,
    Sheet,
    find_header,
    header_row,
    without_filler,
)
from surveillance.workers import in_threads

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_START_SIZE = 100_000
_BLOCK_BYTES = 2**21
_CUT_DATE = r"\d{4}-\d\d-\d\Z"


class _Start(NamedTuple):
    """What the first lines of a file show."""

    delimiter: str
    header: list[str]
    header_line: int
    form: str


class _Block(NamedTuple):
    columns: list[pa.Array]
    lines: int
    kept: Sequence[int]  # the lines that are no filler


class _NotPlain(Exception):
    """A block has lines that only the careful reader can read, or explain."""


def read_delimited(text: str, origin: str, names: set[str], form: str) -> Sheet:
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    start = _start(text[:_START_SIZE], origin, names, form)
    body = "".join(text.split("\n", start.header_line)[start.header_line :])
    if re.search(_CUT_DATE, body[-10:]):
        raise InputError(f"{origin} ends in the middle of a date; it is only partly written")
    if sheet := _in_blocks(io.BytesIO(body.encode()), start, origin):
        return sheet
    columns, lines = _careful_columns(
        body, start.delimiter, start.header, origin, start.header_line
    )
    columns, kept = without_filler(start.header, columns)
    return Sheet(origin, start.form, start.header, columns, lambda at: lines[kept[at]])


def read_plain(file: io.BufferedIOBase, origin: str, names: set[str], form: str) -> Sheet | None:
    """Read UTF-8 without holding all its text. None for any file that needs `read_delimited`."""
    try:
        text = (file.read(_START_SIZE) + file.readline(_START_SIZE)).decode("utf-8-sig")
        if re.search("\0|\r(?!\n)|\x1a", text) or text.startswith("\ufeff"):
            return None
        start = _start(text.replace("\r\n", "\n")[:_START_SIZE], origin, names, form)
    except (UnicodeError, InputError):
        return None
    file.seek(0)
    for _ in range(start.header_line):
        file.readline()
    return _in_blocks(file, start, origin)


def _start(text: str, origin: str, names: set[str], form: str) -> _Start:
    starts = {
        mark: list(itertools.islice(_rows(text, mark, origin), HEADER_SEARCH_ROWS))
        for mark in _DELIMITERS
    }

    def fit(mark: str) -> tuple[int, bool, int]:
        rows = [row for _, row in starts[mark]]
        return find_header(rows, names)[0], mark != " ", sum(map(len, rows))

    delimiter = max(_DELIMITERS, key=fit)
    at = header_row([row for _, row in starts[delimiter]], names, origin)
    header_line, header = starts[delimiter][at]
    header = [name.strip() for name in header]
    is_quoted = "".join(text.split("\n", header_line)[header_line:]).startswith('"')
    first_row = next((row for _, row in starts[delimiter][at + 1 :]), [])
    if delimiter in " \t" and is_quoted and len(first_row) == len(header) + 1:
        header.insert(0, "")  # R's write.table gives its row names no heading
    form = f"{form}, {_DELIMITERS[delimiter]}" + (f", header in row {header_line}" if at else "")
    return _Start(delimiter, header, header_line, form)


def _in_blocks(body: io.BufferedIOBase, start: _Start, origin: str) -> Sheet | None:
    """None unless there are rows, and every line is one full row."""
    try:
        blocks = in_threads(partial(_block, start), _whole_lines(body))
    except _NotPlain:
        return None
    if not blocks:
        return None
    sizes = [(block.lines, block.kept) for block in blocks]

    def row_number(position: int) -> int:
        line = start.header_line + 1
        for lines, kept in sizes:
            if position < len(kept):
                break
            line, position = line + lines, position - len(kept)
        return line + int(kept[position])

    # Popped, so that each column's blocks are freed once they are joined.
    columns = in_threads(joined, ([block.columns.pop(0) for block in blocks] for _ in start.header))
    return Sheet(origin, start.form, start.header, columns, row_number)


def _whole_lines(body: io.BufferedIOBase) -> Iterator[bytes]:
    """Yield blocks of lines, without the empty lines at the end."""
    following = body.read(_BLOCK_BYTES)
    while following:
        text, following = following + body.readline(), body.read(_BLOCK_BYTES)
        if len(following) < _BLOCK_BYTES and not following.strip(b"\r\n"):
            following = b""
            if text.endswith(b"\n"):
                text = text.rstrip(b"\r\n") + b"\n"
        yield text


def _block(start: _Start, text: bytes) -> _Block:
    delimiter, names = start.delimiter, [str(number) for number in range(len(start.header))]
    text = text.replace(b"\r\n", b"\n") if b"\r" in text else text
    has_loose_quote = b'"' in text and (f'{delimiter} "'.encode() in text or text.count(b'"') % 2)
    if delimiter == " " or has_loose_quote or b"\r" in text or b"\0" in text:
        raise _NotPlain
    if text.endswith(b"\x1a") or re.search(_CUT_DATE.encode(), text[-10:]):
        raise _NotPlain
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        raise _NotPlain from None
    lines = np.count_nonzero(np.frombuffer(text, np.uint8)[:-1] == ord("\n")) + 1
    if len(table) != lines:
        raise _NotPlain
    columns, kept = without_filler(start.header, [one.combine_chunks() for one in table.columns])
    return _Block([compacted(column) for column in columns], len(table), kept)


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
                f"{origin}, row {line}: the header has {named} columns and this row {len(row)}; it "
                f"{cause}, or is no record. Correct or remove it"
            )
        rows.append(row + [""] * (count - len(row)))
        lines.append(line)
    return [pa.array([row[n] for row in rows], pa.string()) for n in range(count)], lines


def _rows(text: str, delimiter: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the line on which it ends."""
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
