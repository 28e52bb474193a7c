"""A cache of what is known about a database: its tables, vocabulary and date order."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import pyarrow as pa
import sqlalchemy as sa

from surveillance.cases.code_book import CodeBook
from surveillance.cases.days import Ints
from surveillance.protocol.codes import coded, rule_of, with_exceptions
from surveillance.settings.source import TABLES, SourceSettings
from surveillance.sources.dates import DateReader
from surveillance.sources.sql.code_filter import matches_list
from surveillance.sources.sql.database import Database, Snapshot
from surveillance.sources.sql.dialects import leading
from surveillance.sources.sql.filters import Condition
from surveillance.sources.sql.layouts import LayoutReader, has_concepts, side_table
from surveillance.sources.sql.relations import Relation, quoted, verbatim
from surveillance.sources.tables import date_columns
from surveillance.sources.values import as_ids


class Catalogue:
    def __init__(self, settings: SourceSettings) -> None:
        assert settings.url
        self.settings = settings
        self.database = Database(settings.url, settings.timeout_seconds)
        self.dates = DateReader(settings.date_format, self._text_dates)
        self._relations: dict[str, Relation] = {}
        self._descendants: dict[str, frozenset[str]] = {}
        self._indexed_codes: dict[str, pa.Array | None] = {}
        self.counts: dict[tuple[object, ...], tuple[CodeBook, Ints]] = {}

    @contextmanager
    def open(self) -> Iterator[Snapshot]:
        """Open the snapshot inside which the other methods work."""
        with self.database.snapshot() as self.snapshot:
            yield self.snapshot

    def __getitem__(self, table: str) -> Relation:
        if table not in self._relations:
            self._relations[table] = LayoutReader(self.settings, self.snapshot).relation(table)
        return self._relations[table]

    @property
    def has_vocabulary(self) -> bool:
        return any(has_concepts(name, self.settings) for name in ("events", "exposures"))

    def vocabulary_warnings(self) -> list[str]:
        """Warn of an empty vocabulary. It is queried only if no code has had a descendant."""
        if not self.has_vocabulary or any(self._descendants.values()):
            return []
        if self.snapshot.rows(sa.select(self.ancestry).limit(1), "reading table concept_ancestor"):
            return []
        return [
            "concept_ancestor is empty, so no code includes its descendants; load the vocabulary, "
            "or name its table in [source.tables]"
        ]

    @cached_property
    def ancestry(self) -> sa.Subquery:
        names = "ancestor_concept_id", "descendant_concept_id"
        table = quoted(side_table("concept_ancestor", self.settings), self.database.engine.dialect)
        query = verbatim(f"SELECT {', '.join(names)} FROM {table}")
        return query.columns(*map(sa.column, names)).subquery("ancestry")

    def descendants(self, table: str, patterns: Iterable[str]) -> dict[str, frozenset[str]]:
        if not has_concepts(table, self.settings):
            return {}
        concepts = [str(p) for p in with_exceptions(patterns) if re.fullmatch("[0-9]{1,18}", p)]
        if new := [concept for concept in concepts if concept not in self._descendants]:
            ancestor, descendant = self.ancestry.c
            wanted = self.snapshot.backend.among(ancestor, [int(concept) for concept in new])
            query = sa.select(ancestor, descendant).where(wanted)
            pairs = self.snapshot.columns(query, "reading table concept_ancestor")
            found = defaultdict(set)
            for above, below in zip(*(as_ids(ids).to_pylist() for ids in pairs), strict=True):
                found[above].add(below)
            self._descendants.update({concept: frozenset(found[concept]) for concept in new})
        return {concept: self._descendants[concept] for concept in concepts}

    def has_code(self, table: str, patterns: Iterable[str]) -> Condition:
        patterns = tuple(patterns)
        below, backend = self.descendants(table, patterns), self.snapshot.backend
        return matches_list(self[table], patterns, backend, below, lambda: self.counted(table)[0])

    def may_have_code(self, table: str, patterns: Iterable[str]) -> Condition:
        """Match codes widely, for rows that are matched again once read.

        Where case is ignored, `except` would take too many, and so is left for then.
        """
        if self.snapshot.backend.may_ignore_case:
            patterns = [coded(code, replace(rule_of(code), left_out=())) for code in patterns]
        return self.has_code(table, patterns)

    def indexed_codes(self, table: str) -> pa.Array | None:
        """Return the table's codes as they are stored, if an index can list them."""
        if table not in self._indexed_codes:
            self._indexed_codes[table] = self.snapshot.backend.codes_by_index(
                self[table], self.snapshot
            )
        return self._indexed_codes[table]

    def counted(
        self, table: str, columns: tuple[str, ...] = (), only: tuple[str, ...] = ()
    ) -> tuple[CodeBook, Ints]:
        """Return the table's codes, or those that `only` may match, and each one's records."""
        if (key := (table, columns, only)) not in self.counts:
            relation = self[table]
            names = ["code", *map(relation.column_for, columns)]
            where = self.may_have_code(table, only) if only else sa.true()
            found, counts = self.tally(relation, names, where)
            # As the database's TRIM does, which leaves a line ending on.
            codes, *values = (tuple((v or "").strip(" ") for v in c.to_pylist()) for c in found)
            book = CodeBook(codes, columns=dict(zip(columns, values, strict=True)))
            self.counts[key] = book, counts
        return self.counts[key]

    def tally(
        self, relation: Relation, names: Sequence[str], where: Condition
    ) -> tuple[list[pa.Array], Ints]:
        """Return the distinct values of some columns, and the rows that have each."""
        values = [relation.as_compared(name, self.snapshot) for name in names]
        values = [self.snapshot.backend.case_sensitive(value) for value in values]
        labelled = (value.label(f"c{n}") for n, value in enumerate(values))
        rows = relation.select(*labelled).where(where).subquery()
        query = sa.select(*rows.c, sa.func.count()).group_by(*rows.c)
        *found, counts = self.snapshot.columns(query, relation.reading)
        return found, counts.cast(pa.int64()).to_numpy()

    def has_rows(self, table: str, where: Condition | None = None) -> bool:
        query = self[table].select(sa.literal_column("1")).limit(1)
        query = query if where is None else query.where(where)
        return bool(self.snapshot.rows(query, self[table].reading))

    def _text_dates(self) -> Iterator[tuple[str, pa.Array]]:
        for table in TABLES:
            relation = self[table]
            for column in date_columns(table):
                if relation.kinds.get(column) in ("text", "char", "any"):
                    start = leading(relation.text(column), 12)
                    query = relation.select(start).distinct()
                    [written] = self.snapshot.columns(query, relation.reading)
                    yield f"{relation.definition.origin}, column {column}", written
