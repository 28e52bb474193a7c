"""A list of codes, with its rules, as a WHERE condition."""

from collections.abc import Callable, Iterable, Mapping

import sqlalchemy as sa

from surveillance.cases.code_book import CodeBook
from surveillance.protocol.codes import CodeRule, by_rule, coded
from surveillance.sources.sql.backends.portable import Backend
from surveillance.sources.sql.combining import fails
from surveillance.sources.sql.filters import Condition, has_code, has_value
from surveillance.sources.sql.relations import Relation


def matches_list(
    relation: Relation,
    patterns: Iterable[str],
    backend: Backend,
    descendants: Mapping[str, frozenset[str]],
    present: Callable[[], CodeBook],
) -> Condition:
    """Return the condition. Loose codes are looked up in `present`, as databases fold otherwise."""
    conditions = []
    for rule, texts in by_rule(patterns).items():
        codes = set(texts)
        if rule.loose:
            book, loose = present(), CodeRule(loose=True)
            found = book.matching(coded(text, loose) for text in texts)
            codes = {code for code, hit in zip(book.codes, found, strict=True) if hit}
        if rule.descendants:
            codes = codes.union(*(descendants.get(text, ()) for text in texts))
        condition = has_code(relation, codes, backend)
        for column, values in rule.where:
            condition &= has_value(relation, relation.column_for(column), values, backend)
        if rule.left_out:
            left_out = matches_list(relation, rule.left_out, backend, descendants, present)
            condition &= fails(left_out)
        conditions.append(condition)
    return sa.or_(sa.false(), *conditions)
