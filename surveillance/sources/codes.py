"""Warnings about codes that match nothing."""

import difflib
import re
from collections.abc import Iterable

from surveillance.cases.records import code_matches


def unmatched_warning(table: str, pattern: str, codes: Iterable[str]) -> str:
    sentence = f"the code {pattern!r} matches nothing in {table}"
    near = _near_matches(pattern, sorted(set(codes) - {""}))
    return f"{sentence}; did you mean {' or '.join(map(repr, near[:3]))}?" if near else sentence


def nearly_matching(codes: tuple[str, ...], present: Iterable[str]) -> list[str]:
    """Those of the `present` codes that a design's list misses by their spelling alone."""
    return sorted(
        code
        for code in set(present)
        if any(code_matches(_loose(code), _loose(pattern)) for pattern in codes)
        and not any(code_matches(code, pattern) for pattern in codes)
    )


def _loose(code: str) -> str:
    """Without what a spreadsheet or a coding habit changes: case, punctuation, outer zeros."""
    return re.sub(r"[^\w*]+", "", code).casefold().lstrip("0")


def _near_matches(pattern: str, codes: list[str]) -> list[str]:
    loose = _loose(pattern)
    same = [code for code in codes if code_matches(_loose(code), loose)]
    if same := same or [c for c in codes if c.removesuffix(".0") == pattern.removesuffix(".0")]:
        return same
    if any(code.startswith(pattern) for code in codes):
        return [f"{pattern}*"]
    return difflib.get_close_matches(pattern.removesuffix("*"), codes, n=3, cutoff=0.75)
