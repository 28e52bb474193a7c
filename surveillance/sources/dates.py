"""Parse dates in any common format into day numbers. An ambiguous one is never guessed."""

import calendar
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveillance.cases.births import WITHIN_A_MONTH, WITHIN_A_YEAR
from surveillance.cases.days import MISSING, Ints, to_date, to_day
from surveillance.errors import InputError
from surveillance.settings.source import DATE_COUNTS
from surveillance.sources import digit_runs
from surveillance.sources.date_parts import JOINT, as_written
from surveillance.sources.values import BadValue, each_distinct
from surveillance.tabular.columns import MISSING_MARKS, as_text

FIRST_DAY, LAST_DAY = to_day(date.min), to_day(date.max)

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_TIME = (
    r"(,? +|T|:)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AaPp][Mm])? ?"
    r"([A-Z]{1,5})? ?([-+]\d\d?(:?\d\d){0,2})?$"
)
_YEAR_LAST = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})"
DIGITS_WITH_YEAR_LAST = r"\d{3,4}(1[89]|2[01])\d\d(\.0)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_UNAMBIGUOUS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?|[a-z]+)[-/.](?P<d>\d\d?)",
        r"(?P<y>1[89]\d\d|2[01]\d\d|9999)(?P<m>\d\d)(?P<d>\d\d)(?:\.0|t\d{6}z?)?",
        r"(?P<y>[2-9]\d{3})(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)(?:\.0)?",  # an open end
        _WEEKDAY + r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]+)\.?,?[-/ ]?(?P<y>\d{4})",
        _WEEKDAY + r"(?P<m>[a-z]+)\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<y>\d{4})",
    )
]
_PART_OF_A_DATE = re.compile(
    r"(?P<y>1[89]\d\d|2[01]\d\d)(?:(?:[-/]?00[-/]?\d\d)?|[-/]?(?P<m>0[1-9]|1[0-2])[-/]?00"
    r"|[-/](?P<month>0?[1-9]|1[0-2]))(?:\.0)?"
)
_ASK_ORDER = 'set date_format = "%d/%m/%Y" or "%m/%d/%Y" in [source]'

# Every date column of a source, each with its name for a message.
DateColumns = Callable[[], Iterable[tuple[str, pa.Array]]]


def today() -> date:
    return datetime.now(UTC).date()


class DateReader:
    """Reads all the dates of one source, which share one order of day and month."""

    def __init__(self, date_format: str | None = None, columns: DateColumns = tuple) -> None:
        self._format, self._columns = date_format, columns
        self.order_used: str | None = None

    def days(self, column: pa.Array, *, births: bool = False) -> Ints:
        if pa.types.is_timestamp(column.type):
            column = pc.local_timestamp(column).cast(pa.date32(), safe=False)
        elif not pa.types.is_date(column.type):
            try:
                column = self._plain(column)
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                text = as_text(column)
                if not re.search("%[HI]", self._format or ""):
                    text = pc.replace_substring_regex(text, _TIME, "")
                return each_distinct(text, lambda value: self._day(value, births))
        days = column.cast(pa.date32(), safe=False).cast(pa.int32()).cast(pa.int64())
        clipped = pc.min_element_wise(days, LAST_DAY, skip_nulls=False)
        clipped = pc.max_element_wise(clipped, FIRST_DAY, skip_nulls=False)
        return np.array(clipped.fill_null(MISSING))

    def birth_days(self, column: pa.Array) -> Ints:
        return self.days(column, births=True)

    def birth_precision(self, column: pa.Array) -> Ints:
        """Return the days within which each birth date is known, or 0 for a whole date."""
        if not pa.types.is_temporal(column.type):
            try:
                self._plain(column)
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                return each_distinct(as_text(column), lambda text: self._imputed(text)[1])
        return np.zeros(len(column), np.int64)

    def _imputed(self, text: str) -> tuple[int, int]:
        """Return the day that stands for a year or a month alone, and its precision."""
        if JOINT in text:
            return DateReader()._imputed(as_written(text))
        is_count = self._format in DATE_COUNTS and not re.search("[-/]", text)
        if is_count or not (match := _PART_OF_A_DATE.fullmatch(text)):
            return MISSING, 0
        if month := match["m"] or match["month"]:
            return to_day(date(int(match["y"]), int(month), 1)), WITHIN_A_MONTH
        return to_day(date(int(match["y"]), 6, 15)), WITHIN_A_YEAR

    def _plain(self, column: pa.Array) -> pa.Array:
        """Parse quickly a column of nothing but ISO dates and empty values."""
        if re.match(r"%Y.?%d", self._format or "") or not pa.types.is_string(column.type):
            raise pa.ArrowInvalid
        filled = pc.if_else(pc.equal(column, ""), None, column)
        filled[:100].cast(pa.date32())  # Arrow is slow to fail on a long column
        return filled.cast(pa.date32())

    def _day(self, text: str, births: bool) -> int:
        if JOINT in text:
            return _of_parts(as_written(text), births)
        lower = text.lower()
        if text in MISSING_MARKS or lower in ("na", "null", "none"):
            return MISSING
        if lower in ("infinity", "-infinity"):
            return FIRST_DAY if lower[0] == "-" else LAST_DAY
        if births and (day := self._imputed(text)[0]) != MISSING:
            return day
        if self._format and (read := self._as_formatted(text, self._format, births)) is not None:
            return read
        lower = re.sub(_TIME, "", text).lower()
        for pattern in _UNAMBIGUOUS:
            if match := pattern.fullmatch(lower):
                month = int(match["m"]) if match["m"].isdigit() else _MONTHS.get(match["m"], 0)
                return _calendar_day(int(match["y"]), month, int(match["d"]))
        if match := re.fullmatch(_YEAR_LAST, lower):
            return self._year_last(*map(int, match.groups()))
        if self._format:
            raise BadValue(f"is not a date in the date_format {self._format!r}; correct either")
        if re.fullmatch(r"\d\d?([-/.]\d\d?[-/.]|[-/ ]?[a-z]{3}[-/ ]?)\d\d", lower):
            raise BadValue('is a date with a two-digit year; set date_format, like "%d/%m/%y"')
        if re.fullmatch(DIGITS_WITH_YEAR_LAST, lower):
            raise BadValue(
                'is a run of digits with the year last; set date_format = "%d%m%Y" or "%m%d%Y"'
            )
        if re.fullmatch(r"-?\d+(\.\d+)?", lower):
            raise BadValue(
                "is a number, not a date; if it counts days or seconds, set date_format to one of: "
                + ", ".join(DATE_COUNTS)
            )
        raise BadValue("is not a date; write it like 2024-01-31, or set date_format in [source]")

    def _as_formatted(self, text: str, pattern: str, births: bool) -> int | None:
        with suppress(ValueError, OverflowError):
            if pattern in DATE_COUNTS:
                origin, units = DATE_COUNTS[pattern]
                day = to_day(origin) + math.floor(float(text) / units)
                return day if FIRST_DAY <= day <= LAST_DAY else None
            when: date | None
            if not digit_runs.digits_in(pattern):
                when = datetime.strptime(text, pattern).date()  # noqa: DTZ007
            elif not (when := self._of_touching_parts(text.removesuffix(".0"), pattern)):
                return None
            if births and "%y" in pattern and when > today():
                when = when.replace(year=when.year - 100)
            return to_day(when)
        return None

    def _of_touching_parts(self, text: str, pattern: str) -> date | None:
        if whole := digit_runs.in_full(text, pattern):
            return whole
        readings = digit_runs.short_readings(text, pattern)
        if len(readings) < 2:
            return next(iter(readings), None)
        if (restored := digit_runs.as_a_number(text, pattern)) and self._keeps_inner_zeros:
            return restored
        raise BadValue(
            f"has too few digits for the date_format {pattern!r}, and can be read as more than one "
            "date; export the dates with their zeros, or best like 2024-01-31"
        )

    @cached_property
    def _keeps_inner_zeros(self) -> bool:
        texts = {t for _, column in self._columns() for t in as_text(column).unique().to_pylist()}
        bare = [text.removesuffix(".0") for text in texts]
        return digit_runs.keeps_inner_zeros(bare, self._format or "")

    def _year_last(self, first: int, second: int, year: int) -> int:
        if first == second or min(first, second) > 12:
            return _calendar_day(year, first, second)
        if self._day_first is None:
            _calendar_day(year, min(first, second), max(first, second))
            raise BadValue(
                f"is a date that may have its day or its month first, and no other date in the "
                f"source settles it; {_ASK_ORDER}"
            )
        self.order_used = "day first" if self._day_first else "month first"
        day, month = (first, second) if self._day_first else (second, first)
        return _calendar_day(year, month, day)

    @cached_property
    def _day_first(self) -> bool | None:
        if order := re.match(r"%d.%m|%m.%d", self._format or ""):
            return order[0].startswith("%d")
        proof: dict[bool, str] = {}
        for name, column in self._columns():
            text = as_text(column)
            starts = pc.utf8_slice_codeunits(
                text.filter(pc.match_substring_regex(text, _YEAR_LAST)), 0, 12
            )
            for value in starts.unique().to_pylist():
                first, second = map(int, re.findall(r"\d+", value)[:2])
                if min(first, second) <= 12 < max(first, second) <= 31:
                    proof.setdefault(first > 12, name)
        if len(proof) == 2:
            raise InputError(
                f"{proof[True]} has dates with the day first, and {proof[False]} has dates with "
                "the month first; write them all in one order, best like 2024-01-31"
            )
        return next(iter(proof), None)


def _of_parts(written: str, births: bool) -> int:
    """Parse a partial date. A death gets its last possible day, which cuts off no record."""
    day, within = DateReader()._imputed(written)
    if within and not births:
        year, month = to_date(day).year, to_date(day).month if within == WITHIN_A_MONTH else 12
        return _calendar_day(year, month, calendar.monthrange(year, month)[1])
    if written == "9999":
        return LAST_DAY
    try:
        return DateReader()._day(written, births)
    except BadValue:
        raise BadValue("and those of its month and day make no date; correct them") from None


def _calendar_day(year: int, month: int, day: int) -> int:
    if not (year and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        raise BadValue("is not a date: the calendar has no such day; correct it or leave it empty")
    return to_day(date(year, month, day))
