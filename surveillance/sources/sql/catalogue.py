"""What an open source has learned about its database: tables, vocabulary and date order."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

import pyarrow as pa
import sqlalchemy as sa

from surveillance.settings.source import SourceSettings
from surveillance.sources.dates import DateReader
from surveillance.sources.sql.database import Database, Snapshot
from surveillance.sources.sql.day_columns import leading_characters
from surveillance.sources.sql.filters import Condition, among, has_code
from surveillance.sources.sql.layouts import ancestor_table, definitions
from surveillance.sources.sql.relations import Definition, Relation, describe, quoted, verbatim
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

    @contextmanager
    def open(self) -> Iterator[Snapshot]:
        """The other methods work inside this block."""
        with self.database.snapshot() as self.snapshot:
            yield self.snapshot

    @cached_property
    def definitions(self) -> dict[str, Definition]:
        return definitions(self.settings, self.snapshot)

    def __getitem__(self, table: str) -> Relation:
        if table not in self._relations:
            self._relations[table] = describe(self.snapshot, table, self.definitions[table])
        return self._relations[table]

    @property
    def has_vocabulary(self) -> bool:
        return any(self.definitions[name].has_concepts for name in ("events", "exposures"))

    @cached_property
    def ancestry(self) -> sa.Subquery:
        names = "ancestor_concept_id", "descendant_concept_id"
        table = quoted(ancestor_table(self.settings), self.database.engine.dialect)
        query = verbatim(f"SELECT {', '.join(names)} FROM {table}")
        return query.columns(*map(sa.column, names)).subquery("ancestry")

    def descendants(self, table: str, patterns: Iterable[str]) -> dict[str, frozenset[str]]:
        if not self.definitions[table].has_concepts:
            return {}
        concepts = [p for p in patterns if p.isascii() and p.isdigit() and len(p) < 19]
        if new := [concept for concept in concepts if concept not in self._descendants]:
            ancestor, descendant = self.ancestry.c
            wanted = among(ancestor, [int(concept) for concept in new], self.snapshot.flavour)
            query = sa.select(ancestor, descendant).where(wanted)
            pairs = self.snapshot.columns(query, "reading table concept_ancestor")
            found = defaultdict(set)
            for above, below in zip(*(as_ids(ids).to_pylist() for ids in pairs), strict=True):
                found[above].add(below)
            self._descendants.update({concept: frozenset(found[concept]) for concept in new})
        return {concept: self._descendants[concept] for concept in concepts}

    def has_code(self, table: str, patterns: Iterable[str]) -> Condition:
        patterns = set(patterns)
        codes = patterns.union(*self.descendants(table, patterns).values())
        return has_code(self[table], codes, self.snapshot.flavour)

    def has_rows(self, table: str, where: Condition | None = None) -> bool:
        query = self[table].select(sa.literal_column("1")).limit(1)
        query = query if where is None else query.where(where)
        return bool(self.snapshot.rows(query, self[table].reading))

    def _text_dates(self) -> Iterator[tuple[str, pa.Array]]:
        for table in self.definitions:
            relation = self[table]
            for column in date_columns(table):
                if relation.kinds.get(column) in ("text", "char", "any"):
                    start = leading_characters(relation, column, self.snapshot, 12)
                    query = relation.select(start).distinct()
                    [written] = self.snapshot.columns(query, relation.reading)
                    yield f"{relation.definition.origin}, column {column}", written
