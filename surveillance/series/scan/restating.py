"""Compare a scan's frozen looks with those that today's source gives."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from surveillance.scanning.clusters import Cut
from surveillance.scanning.tally import Tally
from surveillance.scanning.tree import Tree


def late_and_vanished(frozen: Tally, restated: Tally) -> tuple[int, int]:
    """Count the events gained and lost. A tally has no people, so two that are alike cancel."""
    then, now = _events(frozen), _events(restated)
    return (now - then).total(), (then - now).total()


def _events(tally: Tally) -> Counter[tuple[int, frozenset[str]]]:
    nodes = defaultdict(set)
    for event, node in zip(tally.event.tolist(), tally.node.tolist(), strict=True):
        nodes[event].add(tally.tree.names[node])
    return Counter((day, frozenset(nodes[at])) for at, day in enumerate(tally.day.tolist()))


def is_among(cut: Cut, others: Iterable[Cut], tree: Tree) -> bool:
    """Whether one of the others is at, above or below the cut's node, on overlapping days."""

    def lineage(node: str) -> set[str]:
        return set(tree.lineage(node)) if node in tree.numbers else {node}

    node, first, last = cut
    return any(
        first <= until and since <= last and (other in lineage(node) or node in lineage(other))
        for other, since, until in others
    )
