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
from surveillance.sources.sql.concept_names import concept_names
from surveillance.sources.values import as_ids

_CONCEPTS_AT_ONCE = 10_000


def concepts_above(settings: SourceSettings, codes: Iterable[str]) -> Listed:
    """Return the tree above these codes, without concept 0 or any not in `concept_ancestor`."""
    catalogue = Catalogue(settings)
    above: dict[str, set[str]] = defaultdict(set)
    asked: set[str] = set()
    wanted = {code for code in codes if re.fullmatch("[1-9][0-9]{0,17}", code)}
    with catalogue.open():
        # A whole vocabulary lists every ancestor at once; an extract may list only some.
        while wanted:
            for below, concept in _ancestors(catalogue, wanted):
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
    return Listed(Tree(parents, _names(settings, nodes)), codes_have_descendants=True)


def _names(settings: SourceSettings, concepts: Collection[str]) -> dict[str, str]:
    """Return the concepts' names; none without the table `concept`."""
    with suppress(InputError):
        found = concept_names(settings, (("events", concept) for concept in concepts))
        return {concept: name for (_, concept), name in found.items()}
    return {}


def _ancestors(catalogue: Catalogue, concepts: Collection[str]) -> Iterator[tuple[str, str]]:
    (ancestor, descendant), snapshot = catalogue.ancestry.c, catalogue.snapshot
    numbers = sorted(map(int, concepts))
    for first in range(0, len(numbers), _CONCEPTS_AT_ONCE):
        some = snapshot.backend.among(descendant, numbers[first : first + _CONCEPTS_AT_ONCE])
        query = sa.select(descendant, ancestor).where(some)
        pairs = snapshot.columns(query, "reading table concept_ancestor")
        yield from zip(*(as_ids(ids).to_pylist() for ids in pairs), strict=True)
