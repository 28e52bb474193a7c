"""Dates whose parts touch, like 03091999, where a lost zero can move a digit to the next part."""

import itertools
import re
from contextlib import suppress
from datetime import date, datetime
from functools import cache

_WIDTHS = {"%d": 2, "%m": 2, "%y": 2, "%j": 3, "%Y": 4, "%H": 2, "%I": 2, "%M": 2, "%S": 2}
_ALWAYS_WHOLE = ("%y", "%Y")
_LIKELY_YEARS = range(1800, 2200)


@cache
def digits_in(pattern: str) -> int | None:
    """Count a full date's digits, for a pattern in which two numbers touch; else None."""
    tokens = _tokens(pattern)
    touching = any(a in _WIDTHS and b in _WIDTHS for a, b in itertools.pairwise(tokens))
    return sum(_WIDTHS.get(token, 0) for token in tokens) if touching else None


def _tokens(pattern: str) -> list[str]:
    return re.findall(r"%.|\s+|.", pattern)


def _read(text: str, pattern: str, widths: tuple[int, ...]) -> date | None:
    tokens, remaining = _tokens(pattern), iter(widths)
    parts = [
        rf"(\d{{{next(remaining)}}})"
        if token in _WIDTHS
        else r"\s+"
        if token.isspace()
        else "(.+?)"
        if token.startswith("%")
        else re.escape(token)
        for token in tokens
    ]
    if match := re.fullmatch("".join(parts), text, re.IGNORECASE):
        apart = "|".join(token for token in tokens if token.startswith("%"))
        with suppress(ValueError):
            return datetime.strptime("|".join(match.groups()), apart).date()  # noqa: DTZ007
    return None


def in_full(text: str, pattern: str) -> date | None:
    """Parse a date in which no number has lost a zero."""
    return _read(text, pattern, tuple(_WIDTHS[t] for t in _tokens(pattern) if t in _WIDTHS))


def as_a_number(text: str, pattern: str) -> date | None:
    """Parse a date that was stored as one number, and so lost only its leading zeros."""
    return in_full(text.zfill(digits_in(pattern) or 0), pattern) if text.isdigit() else None


def short_readings(text: str, pattern: str) -> set[date]:
    """Return every likely date that the text can be if zeros were left out."""
    choices = (
        [_WIDTHS[token]] if token in _ALWAYS_WHOLE else range(1, _WIDTHS[token] + 1)
        for token in _tokens(pattern)
        if token in _WIDTHS
    )
    found = [_read(text, pattern, widths) for widths in itertools.product(*choices)]
    return {
        day for day in (*found, as_a_number(text, pattern)) if day and day.year in _LIKELY_YEARS
    }


def keeps_inner_zeros(texts: list[str], pattern: str) -> bool:
    """Whether some of these dates show a zero after their first part, and none has lost one."""
    first, second, *_ = (_WIDTHS.get(token, 0) for token in _tokens(pattern))
    shown = False
    for text in filter(str.isdigit, texts):
        if not as_a_number(text, pattern):
            if short_readings(text, pattern):
                return False
        elif len(text) == digits_in(pattern) and second == 2 and text[first] == "0":
            shown = True
    return shown
