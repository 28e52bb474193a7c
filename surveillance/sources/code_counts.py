"""How many records each code matches in a whole source, and warnings for those that match none."""

import difflib
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from surveillance.cases.code_book import CodeBook
from surveillance.cases.days import Ints
from surveillance.errors import SourceError
from surveillance.protocol.codes import coded, rule_of
from surveillance.sources.codes import nearly_matching
from surveillance.sources.interface import CodedTable

# With more unmatched codes than this, a list gets one line.
_MOST_TOLD_SINGLY = 5
_RARE = "so the outcome may be rare and have no events yet"


class CodeCounts(ABC):
    """The part of a source that answers questions about codes. It caches the answers."""

    @abstractmethod
    def _counted(self, table: CodedTable, patterns: tuple[str, ...]) -> tuple[CodeBook, Ints]:
        """Return a code book that can match these patterns, and the records of each entry."""

    def _has_concepts(self, table: CodedTable) -> bool:
        return False

    def _in_doubt(self, table: CodedTable, patterns: tuple[str, ...]) -> tuple[str, ...]:
        """Return the patterns, less those that are known to match without counting."""
        return patterns

    def _forget(self) -> None:
        self._failures: dict[str, str] = {}
        self._warnings: dict[tuple[str, tuple[str, ...]], list[str]] = {}
        self._near: dict[tuple[str, tuple[str, ...]], dict[str, int]] = {}

    def code_counts(self, table: CodedTable, patterns: Iterable[str]) -> dict[str, int]:
        if not (patterns := tuple(patterns)):
            return {}
        book, records = self._counted(table, patterns)
        return {pattern: int(records[book.entries(pattern)].sum()) for pattern in patterns}

    def near_matches(self, table: CodedTable, patterns: Iterable[str]) -> dict[str, int]:
        key = table, (patterns := tuple(patterns))
        if key not in self._near:
            counts = Counter[str]()
            # A concept id that differs by a digit is another concept.
            if not self._has_concepts(table):
                book, records = self._every_code(table)
                for code in nearly_matching(patterns, book.codes):
                    counts[code] = int(records[book.entries(code)].sum())
            self._near[key] = dict(counts.most_common())
        return self._near[key]

    def _every_code(self, table: CodedTable) -> tuple[CodeBook, Ints]:
        """Count every code. A failure is cached, as it may have come after a long wait."""
        if table not in self._failures:
            try:
                return self._counted(table, ())
            except SourceError as problem:
                self._failures[table] = str(problem)
        raise SourceError(self._failures[table])

    def code_warnings(self, table: CodedTable, patterns: Iterable[str]) -> list[str]:
        key = table, (patterns := tuple(patterns))
        if key not in self._warnings:
            counts = self.code_counts(table, self._in_doubt(table, patterns))
            unmatched = [pattern for pattern, count in counts.items() if not count]
            if len(unmatched) > _MOST_TOLD_SINGLY:
                self._warnings[key] = [self._summary(table, patterns, unmatched)]
            else:
                self._warnings[key] = [self._warning(table, pattern) for pattern in unmatched]
        return self._warnings[key]

    def _summary(self, table: CodedTable, patterns: tuple[str, ...], unmatched: list[str]) -> str:
        examples = ", ".join(map(repr, unmatched[:3]))
        if len(unmatched) < len(patterns):
            return (
                f"{len(unmatched):,} of a list's {len(patterns):,} codes match nothing in {table}, "
                f"such as {examples}; `surveil check --json` counts each code's records"
            )
        return (
            f"none of a list's {len(patterns):,} codes matches a record; for example, "
            + self._warning(table, unmatched[0])
        )

    def _warning(self, table: CodedTable, pattern: str) -> str:
        sentence, rule = f"the code {pattern!r} matches nothing in {table}", rule_of(pattern)
        bare = coded(pattern, replace(rule, where=(), left_out=()))
        if bare != pattern and self.code_counts(table, [bare])[bare]:
            wanted = " and ".join(f"{name} = {' or '.join(values)}" for name, values in rule.where)
            if wanted:
                return (
                    f"{sentence} with {wanted}, though other records have it; "
                    "write the values in where exactly as the source does"
                )
            return f"{sentence} but what except leaves out"
        book, _ = self._counted(table, (bare,))
        if self._has_concepts(table):
            if pattern.startswith("cohort:"):
                return f"{sentence}; is its table named as cohort in [source.tables]?"
            sentence += ", nor do its descendants" if rule.descendants else ""
            if table == "events" and book.descendants.get(str(pattern)):
                return f"{sentence}; the vocabulary has it, {_RARE}"
            return f"{sentence}; OMOP codes are standard concept ids"
        return sentence + _explanation(table, str(pattern), book.codes)


def _explanation(table: CodedTable, pattern: str, present: tuple[str, ...]) -> str:
    def either(codes: list[str]) -> str:
        return " or ".join(map(repr, codes[:3]))

    if near := nearly_matching([pattern], present):
        return f"; did you mean {either(near)}?"
    if any(code.startswith(pattern) for code in present):
        return f"; did you mean {either([f'{pattern}*'])}?"
    stem = pattern.removesuffix("*")
    close = difflib.get_close_matches(stem, sorted(set(present) - {""}), n=3, cutoff=0.75)
    guess = f"did you mean {either(close)}?" if close else ""
    shape, length = _shape(stem), len(stem) if stem != pattern else None
    if table == "events" and any(_shape(code[:length]) == shape for code in present):
        return f"; it is written like the codes there, {_RARE}" + (guess and f". If not, {guess}")
    return guess and f"; {guess}"


def _shape(code: str) -> str:
    return re.sub(r"\d", "9", re.sub("[a-z]", "a", re.sub("[A-Z]", "A", code)))
