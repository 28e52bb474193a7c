"""Group significant clusters into findings, with those that only repeat another nested."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.cases.days import Floats
from surveillance.scanning.clusters import Cluster, Cut, Observed
from surveillance.scanning.tally import Tally

# A node with this share of a known node's events is that node under a finer name.
_ALL_BUT_A_FEW = 0.9


@dataclass(frozen=True)
class ScanFinding:
    """A cluster, with those above and below it in the tree that tell the same story."""

    cluster: Cluster
    nested: tuple[Cluster, ...] = ()


@dataclass(frozen=True)
class FoldingRule:
    """The rule for grouping clusters, which each look records.

    Under number 1, a node had to differ from a finding above it.
    """

    number: int = 2
    known: tuple[str, ...] = ()


def is_named(node: str, names: Sequence[str]) -> bool:
    return node in names or any(one.endswith("*") and node.startswith(one[:-1]) for one in names)


@dataclass(frozen=True)
class Folding:
    observed: Observed
    rule: FoldingRule

    @cached_property
    def known(self) -> set[str]:
        tree, sizes = self.observed.tally.tree, self.observed.tally.sizes
        named = (node for node in tree.names if is_named(node, self.rule.known))
        return {
            below
            for node in named
            for below in tree.branch(node)
            if sizes[tree.numbers[below]] >= _ALL_BUT_A_FEW * sizes[tree.numbers[node]]
        }

    @cached_property
    def _under_known(self) -> set[str]:
        return {below for node in self.known for below in self.observed.tally.tree.branch(node)}

    @cached_property
    def _rest(self) -> Observed:
        """The data without the known nodes' events, but for other diagnoses of the same day."""
        tally, tree = self.observed.tally, self.observed.tally.tree
        kept = ~np.isin(tally.node, [tree.numbers[node] for node in self._under_known])
        for node in self.known:
            above = np.isin(tally.node, [tree.numbers[name] for name in tree.lineage(node)])
            kept &= ~(above & np.isin(tally.event, tally.events_of(node)))
        events, event = np.unique(tally.event[kept], return_inverse=True)
        days = tally.day[events], tally.followed[events]
        rest = Tally(tree, *days, event, tally.node[kept], (len(events),))
        return Observed(rest, self.observed.scan)

    def _data_of(self, node: str) -> Observed:
        return self._rest if self.known and node not in self._under_known else self.observed

    def candidates(self, clusters: list[Cluster], null_maxima: Floats) -> list[Cluster]:
        """Return the clusters that can signal, highest first, each without what is known."""
        if not self.known:
            return clusters
        below = self._under_known - self.known
        found = [*self._rest.clusters(null_maxima), *(c for c in clusters if c.node in below)]
        return sorted(found, key=lambda cluster: (-round(cluster.llr, 7), cluster.node))

    def core(self, cut: Cut) -> set[str]:
        """Return its node, the child with over half of that node's excess, and so on down."""
        node, first, last = cut
        data, origin = self._data_of(node), self.observed.scan.days[0]
        tree, running = data.tally.tree, data.expectation.running
        days = slice(first - origin, last - origin + 1)
        excess = data.by_day[:, days].sum(axis=1) - (running[days.stop] - running[days.start])
        core, waiting = {node}, [node]
        while waiting:
            half = excess[tree.numbers[parent := waiting.pop()]] / 2
            most = {n for n in tree.children_of.get(parent, ()) if excess[tree.numbers[n]] > half}
            waiting += most - core
            core |= most
        return core

    def fold(
        self,
        clusters: Sequence[Cluster],
        stands_out: Callable[[float], bool],
        earlier: Sequence[tuple[Cluster, set[str]]] = (),
    ) -> list[ScanFinding]:
        """Return the findings of `earlier` signals, each given with its core, and then the new.

        A cluster joins a finding in its line of the tree whose days overlap its own: one above
        it, if it is in that one's core; those below it, if it does not stand out without them.
        """
        tree, leaders = self.observed.tally.tree, list[Cluster]()
        cores, nested = list[set[str]](), defaultdict(list)
        # The places among the leaders of those at each node, and of those in its branch.
        at, within = defaultdict(list), defaultdict(list)

        def lead(cluster: Cluster, core: set[str]) -> None:
            at[cluster.node].append(len(leaders))
            for node in tree.lineage(cluster.node):
                within[node].append(len(leaders))
            leaders.append(cluster)
            cores.append(core)

        def joined_by(cluster: Cluster) -> int | None:
            above = {place for node in tree.lineage(cluster.node) for place in at[node]}
            near = sorted({*above, *within[cluster.node]})
            related = [place for place in near if leaders[place].overlaps(cluster)]
            if self.rule.number > 1:
                if cored := [place for place in related if cluster.node in cores[place]]:
                    return cored[0]
                related = [place for place in related if place not in above]
            if not related:
                return None
            beyond = self._data_of(cluster.node).llr_beyond(cluster, [leaders[p] for p in related])
            return None if stands_out(beyond) else related[0]

        for cluster, core in earlier:
            lead(cluster, core)
        taken = {cluster.cut for cluster in leaders}
        for cluster in (each for each in clusters if each.cut not in taken):
            if (place := joined_by(cluster)) is None:
                lead(cluster, self.core(cluster.cut))
            else:
                nested[place].append(cluster)
        return [ScanFinding(leader, tuple(nested[place])) for place, leader in enumerate(leaders)]

    def in_full(self, findings: list[ScanFinding], null_maxima: Floats) -> list[ScanFinding]:
        """Return them with the figures of all their events, known or not."""
        cuts = ([one.cut for one in (each.cluster, *each.nested)] for each in findings)
        measured = (self.observed.at(some, null_maxima) for some in cuts)
        return [ScanFinding(first, tuple(rest)) for first, *rest in measured]
