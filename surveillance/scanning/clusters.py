"""The clusters of a tally."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surveillance.cases.days import Floats, Ints
from surveillance.protocol.scan import Scan
from surveillance.scanning.cuts import TIE, Expectation, best_cuts, llr
from surveillance.scanning.tally import Tally

Cut = tuple[str, int, int]  # a node, and its first and last day since the dose


@dataclass(frozen=True)
class Cluster:
    node: str
    label: str
    first: int  # days since the dose
    last: int
    events: int
    events_in_window: int
    expected: float
    relative_risk: float
    excess: float
    llr: float
    p: float

    @property
    def cut(self) -> Cut:
        return self.node, self.first, self.last

    def overlaps(self, other: "Cluster") -> bool:
        return self.first <= other.last and other.first <= self.last

    def to_dict(self) -> dict[str, Any]:
        names = {"first": "from", "last": "to"}
        return {names.get(name, name): value for name, value in vars(self).items()}


@dataclass(frozen=True)
class Observed:
    """A tally beside what the null expects of it."""

    tally: Tally
    scan: Scan

    @cached_property
    def by_day(self) -> Ints:
        return self.tally.by_node(self.tally.day, self.scan.length)

    @cached_property
    def expectation(self) -> Expectation:
        return Expectation.of(self.tally, self.scan)

    def histogram(self, node: str) -> tuple[list[int], list[float]]:
        """Return the events on each day of follow-up, and those expected."""
        number = self.tally.tree.numbers[node]
        return self.by_day[number].tolist(), np.diff(self.expectation.running[:, number]).tolist()

    def clusters(self, null_maxima: Floats) -> list[Cluster]:
        """Return each node's best cut, highest first, unless a child has the very same."""
        cuts, below = (
            best_cuts(self.by_day, self.expectation, self.scan),
            self.tally.tree.children_of,
        )
        nodes = np.flatnonzero(cuts.llr > 0)
        best = self._measured(nodes, cuts.first[nodes], cuts.last[nodes], null_maxima)
        found = {cluster.node: cluster for cluster in best}
        listed = (
            cluster
            for name, cluster in found.items()
            if not any(_same(cluster, found.get(child)) for child in below.get(name, ()))
        )
        return sorted(listed, key=lambda cluster: (-round(cluster.llr, 7), cluster.node))

    def at(self, cuts: Sequence[Cut], null_maxima: Floats) -> list[Cluster]:
        """Measure these cuts, whether or not they are their nodes' best."""
        rows = [(self.tally.tree.numbers[node], first, last) for node, first, last in cuts]
        nodes, first, last = np.array(rows, np.int64).reshape(-1, 3).T
        origin = self.scan.days[0]
        return self._measured(nodes, first - origin, last - origin, null_maxima)

    def _measured(self, nodes: Ints, first: Ints, last: Ints, null_maxima: Floats) -> list[Cluster]:
        tally, tree, origin = self.tally, self.tally.tree, self.scan.days[0]
        n, days = tally.sizes[nodes], np.arange(self.scan.length)
        inside = (days >= first[:, None]) & (days <= last[:, None])
        c = (self.by_day[nodes] * inside).sum(axis=1)
        u = self.expectation.running[last + 1, nodes] - self.expectation.running[first, nodes]
        with np.errstate(divide="ignore", invalid="ignore"):
            # The window's events at the rate of the other days.
            if self.scan.condition_on == "node":
                baseline = (n - c) * u / (n - u)
            else:
                others = inside @ np.bincount(tally.day, minlength=len(days)) - c
                baseline = (n - c) * others / (len(tally) - n - others)
            risk = c / baseline
        value = llr(c, u, self.expectation.total[nodes])
        below = np.searchsorted(np.sort(null_maxima), value - TIE)
        p = (1 + len(null_maxima) - below) / (1 + len(null_maxima))
        columns = (first + origin, last + origin, n, c, u, risk, c - baseline, value, p)
        names = (tree.names[node] for node in nodes)
        rows = zip(names, *(column.tolist() for column in columns), strict=True)
        return [Cluster(name, tree.labels.get(name, ""), *row) for name, *row in rows]

    def llr_beyond(self, cluster: Cluster, others: Sequence[Cluster]) -> float:
        """Return a cluster's statistic, once the others have explained what they can."""
        tally, tree, by_time = self.tally, self.tally.tree, self.scan.condition_on != "node"
        first, last = (day - self.scan.days[0] for day in (cluster.first, cluster.last))
        lineage = tree.lineage(cluster.node)
        if above := [tree.numbers[other.node] for other in others if other.node in lineage]:
            # Its events are among theirs, so it has to differ from them.
            share = (self.by_day[above, first : last + 1].sum(axis=1) / tally.sizes[above]).max()
            c, n = cluster.events_in_window, cluster.events
            u = max(n * share, cluster.expected)
        else:
            gone = np.concatenate([tally.events_of(other.node) for other in others])
            own = tally.events_of(cluster.node)
            rest = own[~np.isin(own, gone)]
            day, followed, n = tally.day[rest], tally.followed[rest], len(rest)
            c = int(np.count_nonzero((day >= first) & (day <= last)))
            shares = (np.minimum(last + 1, followed) - first).clip(0) / followed
            u = cluster.expected * n / cluster.events if by_time else shares.sum()
        return float(llr(c, np.float64(u), np.int64(len(tally) if by_time else n)))


def _same(cluster: Cluster, other: Cluster | None) -> bool:
    def cut(each: Cluster) -> tuple[int, ...]:
        return each.first, each.last, each.events, each.events_in_window

    return other is not None and cut(cluster) == cut(other) and abs(cluster.llr - other.llr) < TIE
