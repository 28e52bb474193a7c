"""Rows as a CSV file or an Excel workbook, in which text never turns into a formula."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_WIDEST_COLUMN = 45


def spreadsheet(rows: Sequence[Mapping[str, Any]], form: str) -> bytes:
    table = [list(rows[0]), *([_plain(value) for value in row.values()] for row in rows)]
    return _workbook(table) if form == "xlsx" else _csv(table)


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Inf"
    return re.sub(r"[\x00-\x1f]", " ", value) if isinstance(value, str) else value


def defused(value: Any) -> Any:
    """Quote text that a spreadsheet would otherwise run as a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r" *[-=+@]", value) else value


def _csv(table: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(defused, row) for row in table)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel misreads accents


def _workbook(table: list[list[Any]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    sheet = book.active
    for row in table:
        sheet.append(row)
    for column in sheet.columns:
        for cell in column:
            if isinstance(cell.value, str):
                cell.data_type = "s"
            elif isinstance(cell.value, float):
                cell.number_format = "0.00"
        column[0].font = Font(bold=True)
        texts = (str(cell.value or "") for cell in column if not isinstance(cell.value, float))
        width = min(_WIDEST_COLUMN, max(map(len, texts)) + 4)
        sheet.column_dimensions[column[0].column_letter].width = width
    sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
