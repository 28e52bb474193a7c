"""What a scan computes on: events as days of follow-up, without people or dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.cases.days import Ints
from surveillance.cases.runs import ranges
from surveillance.scanning.tree import Tree

# A look keeps the format that it was taken in, which says how its replicates are drawn.
FORMAT = 2


@dataclass(frozen=True)
class Tally:
    """An event is one person's day with incident diagnoses. It counts once in each of its nodes.

    Replicates move an event whole, so diagnoses that are made together stay together.
    """

    tree: Tree
    day: Ints  # of each event; 0 is the first day of follow-up
    followed: Ints  # the days of follow-up that its dose had
    event: Ints  # with `node`: each pair of an event and a node that it counts in
    node: Ints
    look_sizes: tuple[int, ...]  # events are in the order of their looks
    formats: tuple[int, ...] = (FORMAT,)  # of each look

    @classmethod
    def of(cls, tree: Tree, day: Ints, followed: Ints, event: Ints, node: Ints) -> "Tally":
        """Tally a look's events, in an order independent of the source's rows and identifiers."""
        used = np.flatnonzero(np.bincount(node, minlength=len(tree.names)))
        kept = {tree.names[number] for number in used}
        for name in list(kept):
            if not kept.issuperset(tree.parents_of[name]):
                kept |= tree.lineage(name)
        part = Tree(
            {name: tree.parents_of[name] for name in kept},
            {name: text for name, text in tree.labels.items() if name in kept},
        )
        node = np.array([part.numbers.get(name, -1) for name in tree.names], np.int64)[node]
        mark = np.zeros(len(day), np.uint64)
        np.add.at(mark, event, np.random.PCG64(0).random_raw(len(kept))[node])
        order = np.lexsort((day, mark, followed))
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        pairs = np.sort(place[event] << 32 | node)
        return cls(part, day[order], followed[order], pairs >> 32, pairs & 0xFFFFFFFF, (len(day),))

    @classmethod
    def joined(cls, tallies: Sequence["Tally"]) -> "Tally":
        """Join tallies, matching nodes by name.

        Where the tree has changed, its latest form wins.
        """
        tree = Tree(
            {name: above for each in tallies for name, above in each.tree.parents_of.items()},
            {name: text for each in tallies for name, text in each.tree.labels.items()},
        )
        firsts = np.cumsum([0, *map(len, tallies)])
        numbers = (np.array([tree.numbers[n] for n in t.tree.names], np.int64) for t in tallies)
        return cls(
            tree,
            np.concatenate([each.day for each in tallies]),
            np.concatenate([each.followed for each in tallies]),
            np.concatenate([t.event + first for t, first in zip(tallies, firsts, strict=False)]),
            np.concatenate([new[t.node] for t, new in zip(tallies, numbers, strict=True)]),
            tuple(size for each in tallies for size in each.look_sizes),
            tuple(number for each in tallies for number in each.formats),
        )

    def __len__(self) -> int:
        return len(self.day)

    @cached_property
    def sizes(self) -> Ints:
        """The events of each node."""
        return np.bincount(self.node, minlength=len(self.tree.names))

    def events_of(self, node: str) -> Ints:
        return self.events_in(np.array([self.tree.numbers[node]]))

    def events_in(self, nodes: Ints) -> Ints:
        """The events of each of these nodes in turn."""
        events, firsts = self._by_node
        return events[ranges(firsts[nodes], self.sizes[nodes])]

    @cached_property
    def _by_node(self) -> tuple[Ints, Ints]:
        events = np.sort(self.node << 32 | self.event) & 0xFFFFFFFF
        return events, np.cumsum(self.sizes) - self.sizes

    def by_node(self, values: Ints, length: int) -> Ints:
        """Count as nodes × values the events of each node that have each value."""
        nodes = len(self.tree.names)
        cells = np.bincount(self.node * length + values[self.event], minlength=nodes * length)
        return cells.reshape(nodes, length)
