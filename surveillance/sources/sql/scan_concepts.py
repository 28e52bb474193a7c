"""OMOP's vocabulary as a scan's tree."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

import sqlalchemy as sa

from surveillance.errors import InputError
from surveillance.scanning.tree import Listed, Tree
from surveillance.settings.source import SourceSettings
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.filters import among
from surveillance.sources.sql.layouts import ancestor_table
from surveillance.sources.sql.relations import quoted, verbatim
from surveillance.sources.values import as_ids
from surveillance.tabular.columns import as_text

_CONCEPTS_AT_ONCE = 10_000


def concepts_above(settings: SourceSettings, codes: Iterable[str]) -> Listed:
    """Concept 0, and any that `concept_ancestor` does not hold, is no node."""
    catalogue = Catalogue(settings)
    above: dict[str, set[str]] = defaultdict(set)
    asked: set[str] = set()
    wanted = {code for code in codes if re.fullmatch("[1-9][0-9]{0,17}", code)}
    with catalogue.open():
        ancestor, descendant = catalogue.ancestry.c
        # A whole vocabulary lists every ancestor at once; an extract may list only some.
        while wanted:
            for below, concept in _pairs(
                catalogue, descendant, ancestor, wanted, "concept_ancestor"
            ):
                above[below].add(concept)
            asked |= wanted
            wanted = set().union(*above.values()) - asked
    nodes = set(above).union(*above.values())
    strictly = {
        node: {a for a in above[node] if node not in above[a] and a != node} for node in nodes
    }
    parents = {
        node: tuple(sorted(own.difference(*(strictly[other] for other in own))))
        for node, own in strictly.items()
    }
    for node, own in strictly.items():
        # Concepts that are each other's ancestors both hold the events of either.
        parents[node] += tuple(sorted(above[node] - own - {node}))
    return Listed(Tree(parents, _names(catalogue, nodes)), codes_have_descendants=True)


def _names(catalogue: Catalogue, concepts: Collection[str]) -> dict[str, str]:
    """From the table `concept` beside `concept_ancestor`. Without it, numbers have to do."""
    stored = ancestor_table(catalogue.settings)[0], "concept"
    table = quoted(stored, catalogue.database.engine.dialect)
    query = verbatim(f"SELECT concept_id, concept_name FROM {table}")
    rows = query.columns(sa.column("concept_id"), sa.column("concept_name")).subquery("concepts")
    with suppress(InputError), catalogue.open():
        return dict(_pairs(catalogue, rows.c.concept_id, rows.c.concept_name, concepts, "concept"))
    return {}


def _pairs(
    catalogue: Catalogue,
    concept: sa.ColumnElement[int],
    value: sa.ColumnElement[object],
    wanted: Collection[str],
    table: str,
) -> Iterator[tuple[str, str]]:
    numbers, snapshot = sorted(map(int, wanted)), catalogue.snapshot
    for first in range(0, len(numbers), _CONCEPTS_AT_ONCE):
        some = among(concept, numbers[first : first + _CONCEPTS_AT_ONCE], snapshot.flavour)
        query = sa.select(concept, value).where(some)
        keys, values = snapshot.columns(query, f"reading table {table}")
        yield from zip(as_ids(keys).to_pylist(), as_text(values).to_pylist(), strict=True)
