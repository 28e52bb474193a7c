"""Trees of diagnoses. A node may have several parents."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from surveillance.cases.days import Ints


class Hierarchy(Protocol):
    """A whole classification, of which a scan takes the part that its codes need."""

    def node_of(self, code: str) -> str | None:
        """Return the node that a record's code, or a user's word, names."""

    def nearest_node(self, code: str) -> str | None:
        """Return, for a code that names no node, one that it is a finer form of."""

    def parents(self, node: str) -> tuple[str, ...]: ...

    def label(self, node: str) -> str: ...

    def outcome(self, node: str) -> Any:
        """Return the node's branch as a design's `outcome`."""


@dataclass(frozen=True)
class Tree:
    """A tree of diagnoses, whose nodes are numbered in the order of their names."""

    parents_of: Mapping[str, tuple[str, ...]]
    labels: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def above(cls, nodes: Iterable[str], hierarchy: Hierarchy) -> "Tree":
        """Build the tree of these nodes and their ancestors."""
        parents: dict[str, tuple[str, ...]] = {}
        waiting = list(nodes)
        while waiting:
            if (node := waiting.pop()) not in parents:
                parents[node] = hierarchy.parents(node)
                waiting += parents[node]
        return cls(parents, {node: text for node in parents if (text := hierarchy.label(node))})

    @cached_property
    def names(self) -> list[str]:
        return sorted(self.parents_of)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def children_of(self) -> dict[str, list[str]]:
        children = defaultdict(list)
        for node in self.names:
            for parent in self.parents_of[node]:
                children[parent].append(node)
        return dict(children)

    def lineage(self, node: str) -> set[str]:
        """Return the node and all its ancestors."""
        return _reached(node, self.parents_of)

    def branch(self, node: str) -> set[str]:
        """Return the node and all its descendants."""
        return _reached(node, self.children_of)

    def lineages(self, nodes: Iterable[str | None]) -> tuple[Ints, Ints]:
        """Return the size of each node's lineage, and their numbers joined.

        None has an empty one.
        """
        found = [() if node is None else self.lineage(node) for node in nodes]
        joined = [self.numbers[name] for names in found for name in names]
        return np.array([len(names) for names in found], np.int64), np.array(joined, np.int64)

    def path(self, node: str) -> list[str]:
        """Return the ancestors from the top down, by each node's first parent."""
        path = [node]
        while above := [name for name in self.parents_of[path[0]] if name not in path]:
            path.insert(0, above[0])
        return path[:-1]

    @cached_property
    def depths(self) -> dict[str, int]:
        """Return each node's longest way up, in levels. Those in or below a cycle have none."""
        waiting = {node: len(parents) for node, parents in self.parents_of.items()}
        free = [node for node, count in waiting.items() if not count]
        depths: dict[str, int] = {}
        while free:
            node = free.pop()
            depths[node] = 1 + max((depths[parent] for parent in self.parents_of[node]), default=0)
            for child in self.children_of.get(node, ()):
                waiting[child] -= 1
                if not waiting[child]:
                    free.append(child)
        return depths

    def cycle(self) -> str | None:
        """Return a node that is its own ancestor, if there is one."""
        stuck, seen = self.parents_of.keys() - self.depths.keys(), set()
        node = min(stuck, default=None)
        while node is not None and node not in seen:
            seen.add(node)
            node = next(parent for parent in self.parents_of[node] if parent in stuck)
        return node


def _reached(node: str, links: Mapping[str, Iterable[str]]) -> set[str]:
    found, waiting = {node}, [node]
    while waiting:
        for other in links.get(waiting.pop(), ()):
            if other not in found:
                found.add(other)
                waiting.append(other)
    return found


@dataclass(frozen=True)
class Listed:
    """A hierarchy that is given node by node, and whose codes match exactly."""

    tree: Tree
    codes_have_descendants: bool = False  # as OMOP's concepts do in a design

    def node_of(self, code: str) -> str | None:
        return code if code in self.tree.parents_of else None

    def nearest_node(self, code: str) -> str | None:
        return None

    def parents(self, node: str) -> tuple[str, ...]:
        return self.tree.parents_of[node]

    def label(self, node: str) -> str:
        return self.tree.labels.get(node, "")

    def outcome(self, node: str) -> Any:
        return [node] if self.codes_have_descendants else sorted(self.tree.branch(node))
