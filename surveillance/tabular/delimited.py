"""Text with values between commas, semicolons, tabs, bars or spaces."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.csv

from surveillance.errors import InputError
from surveillance.tabular.sheets import (
    HEADER_SEARCH_ROWS,
    Sheet,
    find_header,
    header_row,
    without_filler,
)

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_delimited(text: str, origin: str, names: set[str], form: str) -> Sheet:
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    starts = {
        mark: list(itertools.islice(_rows(text[:100_000], mark, origin), HEADER_SEARCH_ROWS))
        for mark in _DELIMITERS
    }

    def fit(mark: str) -> tuple[int, bool, int]:
        rows = [row for _, row in starts[mark]]
        return find_header(rows, names)[0], mark != " ", sum(map(len, rows))

    delimiter = max(_DELIMITERS, key=fit)
    at = header_row([row for _, row in starts[delimiter]], names, origin)
    header_line, header = starts[delimiter][at]
    header = [name.strip() for name in header]
    body = "".join(text.split("\n", header_line)[header_line:])
    first_row = next((row for _, row in starts[delimiter][at + 1 :]), [])
    if delimiter in " \t" and body.startswith('"') and len(first_row) == len(header) + 1:
        header.insert(0, "")  # R's write.table gives its row names no heading
    if re.search(r"\d{4}-\d\d-\d\Z", body[-10:]):
        raise InputError(f"{origin} ends in the middle of a date; it is only partly written")
    columns = _quick_columns(body, delimiter, len(header))
    lines: Sequence[int] = range(header_line + 1, header_line + 1 + len(body))
    if columns is None:
        columns, lines = _careful_columns(body, delimiter, header, origin, header_line)
    columns, kept = without_filler(header, columns)
    form = f"{form}, {_DELIMITERS[delimiter]}" + (f", header in row {header_line}" if at else "")
    return Sheet(origin, form, header, columns, lambda position: lines[kept[position]])


def _quick_columns(body: str, delimiter: str, count: int) -> list[pa.Array] | None:
    """None unless every line is one full row."""
    if delimiter == " " or ('"' in body and (f'{delimiter} "' in body or body.count('"') % 2)):
        return None
    if body.endswith("\n\n") or not body.endswith("\n"):
        body = body.rstrip("\n") + "\n"
    names, content = [str(number) for number in range(count)], body.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")):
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
                f"{origin}, row {line}: the header has {named} columns and this row {len(row)}; it "
                f"{cause}, or is no record. Correct or remove it"
            )
        rows.append(row + [""] * (count - len(row)))
        lines.append(line)
    return [pa.array([row[n] for row in rows], pa.string()) for n in range(count)], lines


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
