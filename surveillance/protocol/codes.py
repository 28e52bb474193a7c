"""A list of codes is a sorted tuple of text. A code from a table also carries that table's rule.

So lists can be joined, sorted and hashed whatever their rules, as shared reads need.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

Values = tuple[tuple[str, tuple[str, ...]], ...]  # columns, each with the values it may hold


@dataclass(frozen=True)
class CodeRule:
    loose: bool = False
    descendants: bool = True
    where: Values = ()
    left_out: tuple[str, ...] = ()

    @cached_property
    def key(self) -> str:
        """A key that is quick to hash and compare, and is empty for the plain rule."""
        keys = self.written()
        return repr(keys) if keys else ""

    def __hash__(self) -> int:
        return hash(self.key)

    def written(self, is_loose_already: bool = False) -> dict[str, Any]:
        keys = {
            "except": written_codes(self.left_out, self.loose) if self.left_out else None,
            "match": "loose" if self.loose and not is_loose_already else None,
            "where": {column: list(values) for column, values in self.where} or None,
            "descendants": None if self.descendants else False,
        }
        return {key: value for key, value in keys.items() if value is not None}


PLAIN = CodeRule()


class Code(str):
    """A code with its matching rule. Equality takes in the rule, but not the label."""

    rule: CodeRule = PLAIN
    label: str = ""

    def __hash__(self) -> int:
        return hash(order_of(self) if self.rule.key else str(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, str) and order_of(self) == order_of(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: str) -> bool:
        return order_of(self) < order_of(other)

    def __gt__(self, other: str) -> bool:
        return order_of(self) > order_of(other)


def coded(text: str, rule: CodeRule, label: str = "") -> str:
    if not (rule.key or label):
        return str(text)
    code = Code(text)
    code.rule, code.label = rule, label
    return code


def rule_of(code: str) -> CodeRule:
    return code.rule if isinstance(code, Code) else PLAIN


def order_of(code: str) -> tuple[str, str]:
    return str(code), rule_of(code).key


def label_of(codes: Iterable[str]) -> str:
    """Return a list's label; empty unless the whole list has one."""
    labels = {code.label if isinstance(code, Code) else "" for code in codes}
    return "" if "" in labels else " or ".join(sorted(labels))


def by_rule(codes: Iterable[str]) -> dict[CodeRule, list[str]]:
    groups = defaultdict(list)
    for code in codes:
        groups[rule_of(code)].append(str(code))
    return dict(sorted(groups.items(), key=lambda group: group[0].key))


def with_exceptions(codes: Iterable[str]) -> Iterator[str]:
    """Yield the codes, and those that their rules leave out."""
    yield from (codes := tuple(codes))
    for rule in by_rule(codes):
        yield from with_exceptions(rule.left_out)


def columns_of(codes: Iterable[str]) -> tuple[str, ...]:
    """Return the columns that the codes' `where` rules read."""
    rules = by_rule(with_exceptions(codes))
    return tuple(sorted({column for rule in rules for column, _ in rule.where}))


def loosened(code: str) -> str:
    """Normalise a code: drop letter case, dots, spaces and character width."""
    return re.sub(r"[.\s]+", "", unicodedata.normalize("NFKC", code)).casefold()


def written_codes(codes: Iterable[str], is_loose_already: bool = False) -> Any:
    """Return codes as a protocol stores them: without labels, and as a plain list if possible."""
    parts: list[Any] = []
    for rule, texts in by_rule(codes).items():
        keys = rule.written(is_loose_already)
        parts += [{"codes": texts, **keys}] if keys else texts
    return parts[0] if len(parts) == 1 and isinstance(parts[0], dict) else parts


def shared_code(first: Iterable[str], second: Iterable[str]) -> str | None:
    """Return a code that both lists clearly match, if there is one."""
    second = tuple(second)
    for one in first:
        for other in second:
            rules = rule_of(one), rule_of(other)
            spelled = loosened if rules[0].loose or rules[1].loose else str
            for wide, narrow in ((one, other), (other, one)):
                if _covers(spelled(wide), spelled(narrow)) and not _kept_apart(narrow, *rules):
                    return str(narrow)
    return None


def _covers(wide: str, narrow: str) -> bool:
    return narrow.startswith(wide[:-1]) if wide.endswith("*") else narrow == wide


def _kept_apart(code: str, one: CodeRule, other: CodeRule) -> bool:
    theirs = dict(other.where)
    if any(name in theirs and not {*values} & {*theirs[name]} for name, values in one.where):
        return True
    return any(_covers(loosened(out), loosened(code)) for out in (*one.left_out, *other.left_out))


def in_words(codes: Iterable[str], most: int = 5, joint: str = ", ") -> str:
    """Describe the codes and their rules, such as `I40* except I40.0`."""
    parts = []
    for rule, texts in by_rule(codes).items():
        text = joint.join(texts[:most])
        if len(texts) > most:
            text += f" and {len(texts) - most:,} more code{'s' if len(texts) > most + 1 else ''}"
        text += " (without descendants)" if not rule.descendants else ""
        text += " (matched loosely)" if rule.loose else ""
        if rule.left_out:
            text += f" except {in_words(rule.left_out, most)}"
        if rule.where:
            allowed = (f"{column} is {' or '.join(values)}" for column, values in rule.where)
            text += f" where {' and '.join(allowed)}"
        parts.append(text)
    return "; ".join(parts)


def name_of(codes: Iterable[str], most: int = 5, joint: str = ", ") -> str:
    """Return a list's name in pages and emails: its label, or else its codes."""
    return label_of(codes := tuple(codes)) or in_words(codes, most, joint)
