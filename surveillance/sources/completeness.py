"""The last day that a source has fully loaded. An empty answer never counts as complete."""

from datetime import date
from pathlib import Path
from typing import Any

from surveillance.cases.days import MISSING, to_date
from surveillance.errors import InputError, SourceError
from surveillance.sources.dates import DateReader
from surveillance.sources.values import BadValue
from surveillance.tabular.columns import column_of
from surveillance.tabular.text_file import decode


def stated_day(setting: date | Path | None, dates: DateReader) -> date | None:
    if not isinstance(setting, Path):
        return setting
    try:
        text, _ = decode(setting.read_bytes(), str(setting))
    except OSError as error:
        raise SourceError(f"complete_through: {setting} cannot be read: {error.strerror}") from None
    return loaded_day(text, f"the file {setting}", dates)


def loaded_day(value: Any, origin: str, dates: DateReader) -> date:
    try:
        day = dates.days(column_of([value]))[0]
    except BadValue as bad:
        raise InputError(f"complete_through: the value from {origin} {bad}") from None
    if day == MISSING:
        raise SourceError(
            f"complete_through: {origin} gave no date, so it is unknown how far the source is "
            "loaded; looks wait until it gives one"
        )
    return to_date(day)
