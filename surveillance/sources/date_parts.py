"""Births and deaths in columns for the year, month and day.

The parts travel as one text, like `1984|3|`, so that no date_format can misread them, and no
database has to make a date of them.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from surveillance.settings.source import DATE_COUNTS
from surveillance.tabular.columns import MISSING_MARKS, plain_name

JOINT = "|"
_YEAR = re.compile(r"(18[5-9]|19\d|20\d)\d([.,]0+)?")


def part_names(column: str, part: str) -> tuple[str, str]:
    """Return the plain names of a part of `birth_date` or `death_date`."""
    event = column.removesuffix("_date")
    return f"{event}{part}", f"{part}of{event}"


def parts_of(
    headings: Mapping[str, str], date_format: str | None, values: Callable[[str], Iterable[str]]
) -> dict[str, list[str | None]]:
    """Return the year, month and day columns of each date of `persons` that is in parts.

    `values` gives a column's distinct texts, or some hundreds of them.
    """
    ours, found = {plain_name(heading): name for name, heading in headings.items()}, {}
    for column in ("birth_date", "death_date"):
        if column in headings and (
            plain_name(headings[column]) in part_names(column, "year")
            or (
                column == "birth_date"
                and date_format in DATE_COUNTS
                and _years(headings[column], values(column))
            )
        ):
            others = (
                next((ours[name] for name in part_names(column, part) if name in ours), None)
                for part in ("month", "day")
            )
            found[column] = [column, *others]
    return found


def _years(heading: str, texts: Iterable[str]) -> bool:
    """Whether a column holds years. As day counts they would put all births in about 1965."""
    filled, fewest = set(texts) - MISSING_MARKS, 2 if plain_name(heading) == "birthdate" else 1
    return len(filled) >= fewest and all(map(_YEAR.fullmatch, filled))


def as_written(joined: str) -> str:
    """Return `1984-03-02`, `1984-03`, `1984` or an empty text, as far as the parts are known."""
    parts: Sequence[str] = [re.sub(r"[.,]0+$", "", part.strip()) for part in joined.split(JOINT)]
    known = []
    for part in parts:
        if part in MISSING_MARKS or not part.strip("0"):
            break
        known.append(part.zfill(2))
    return "-".join(known)
