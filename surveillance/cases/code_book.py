"""The distinct codes of a table, and which of them a list of codes matches."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surveillance.cases.days import Ints, Mask
from surveillance.protocol.codes import CodeRule, loosened, rule_of


class SortedTexts:
    def __init__(self, texts: Sequence[str]) -> None:
        self._order = sorted(range(len(texts)), key=texts.__getitem__)
        self._texts = [texts[place] for place in self._order]

    def places(self, pattern: str) -> list[int]:
        """Return the indices of the texts that match a pattern, which may end in `*`."""
        first = pattern.removesuffix("*")
        last = first if first == pattern else f"{first}\U0010ffff"
        return self._order[bisect_left(self._texts, first) : bisect_right(self._texts, last)]


@dataclass(frozen=True)
class CodeBook:
    """The entries that a table's `code` column points into.

    An entry is a trimmed code and a value of each of `columns`, which are those that a `where`
    reads. A book without columns judges by the code alone.
    """

    codes: tuple[str, ...]
    # Further codes that a configured code stands for, in a source with a vocabulary.
    descendants: Mapping[str, frozenset[str]] = field(default_factory=dict)
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def matching(self, patterns: Iterable[str]) -> Mask:
        patterns = tuple(patterns)
        if (matched := self._matched.get(patterns)) is None:
            matched = np.zeros(len(self.codes), dtype=bool)
            for pattern in patterns:
                matched[self.entries(pattern)] = True
            self._matched[patterns] = matched
        return matched

    def entries(self, pattern: str) -> Ints:
        rule, text = rule_of(pattern), str(pattern)
        places = self._loose.places(loosened(text)) if rule.loose else self._exact.places(text)
        if rule.descendants and (below := self.descendants.get(text)):
            places = list({*places, *(at for code in below for at in self._exact.places(code))})
        found = np.array(places, dtype=np.int64)
        return found[self._allowed(rule)[found]] if rule.where or rule.left_out else found

    def _allowed(self, rule: CodeRule) -> Mask:
        if rule not in self._by_rule:
            left_out = (c for c in rule.left_out if self.columns or not rule_of(c).where)
            allowed = ~self.matching(left_out)
            for column, values in rule.where if self.columns else ():
                allowed &= np.isin(np.array(self.columns[column], dtype=str), values)
            self._by_rule[rule] = allowed
        return self._by_rule[rule]

    @cached_property
    def _matched(self) -> dict[tuple[str, ...], Mask]:
        return {}

    @cached_property
    def _by_rule(self) -> dict[CodeRule, Mask]:
        return {}

    @cached_property
    def _exact(self) -> SortedTexts:
        return SortedTexts(self.codes)

    @cached_property
    def _loose(self) -> SortedTexts:
        return SortedTexts([loosened(code) for code in self.codes])
