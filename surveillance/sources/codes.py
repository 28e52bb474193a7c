"""Find near matches: codes that a list misses only by how they are written."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import lru_cache

from surveillance.cases.code_book import CodeBook, SortedTexts
from surveillance.protocol.codes import CodeRule, by_rule, coded, loosened

_SPREADSHEET_DIGITS = 15
_NUMBER = re.compile(r"[0-9]{1,40}([.,][0-9]{1,40})?([eE]\+[0-9]{1,2})?")


def nearly_matching(codes: Iterable[str], present: Iterable[str]) -> list[str]:
    """Return the `present` codes that a list misses only by how they are written."""
    spellings, found = _spellings(tuple(present)), set()
    groups = by_rule(codes)
    for rule, texts in groups.items():
        near = {code for text in texts for code in spellings.like(text)}
        found |= near - {code for text in rule.left_out for code in spellings.like(text)}
    named = [coded(text, CodeRule(rule.loose)) for rule, texts in groups.items() for text in texts]
    book = CodeBook(tuple(sorted(found)))
    return [code for code, hit in zip(book.codes, book.matching(named), strict=True) if not hit]


class _Spellings:
    def __init__(self, present: tuple[str, ...]) -> None:
        self._codes = sorted(set(present) - {""})
        self._bare = SortedTexts([_bare(code) for code in self._codes])
        self._by_key: dict[object, list[str]] = defaultdict(list)
        for code in self._codes:
            for key in _keys(code):
                self._by_key[key].append(code)

    def like(self, pattern: str) -> list[str]:
        if pattern.endswith("*"):
            start = _bare(pattern)
            return [self._codes[at] for at in self._bare.places(f"{start}*")] if start else []
        keys = (*_keys(pattern), *_rounded(pattern))
        return [code for key in keys for code in self._by_key.get(key, ())]


@lru_cache(maxsize=4)
def _spellings(present: tuple[str, ...]) -> _Spellings:
    return _Spellings(present)


def _bare(code: str) -> str:
    return re.sub(r"\W+", "", loosened(code))


def _keys(code: str) -> Iterator[object]:
    """Yield the forms of a code that survive a coding habit or a spreadsheet."""
    yield re.sub(r"(?<=\d)x+$", "", _bare(code)).lstrip("0") or code
    if _NUMBER.fullmatch(code):
        yield Decimal(code.replace(",", "."))  # 250.10 becomes 250.1
        if code.isdigit() and len(code) > _SPREADSHEET_DIGITS:
            yield code[:_SPREADSHEET_DIGITS], len(code)


def _rounded(code: str) -> Iterator[Decimal]:
    """Yield a long number as a spreadsheet may round and save it, like 1.23457E+11."""
    if _NUMBER.fullmatch(code) and code.isdigit() and len(code) >= 12:
        for decimals in range(1, _SPREADSHEET_DIGITS):
            yield Decimal(f"{Decimal(code):.{decimals}E}")
