"""The clusters of a tally, and which of them are one finding."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surveillance.cases.days import Floats, Ints
from surveillance.protocol.scan import Scan
from surveillance.scanning.cuts import TIE, Expectation, best_cuts, llr
from surveillance.scanning.tally import Tally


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
        """The events on each day of follow-up, and those expected."""
        number = self.tally.tree.numbers[node]
        return self.by_day[number].tolist(), np.diff(self.expectation.running[:, number]).tolist()

    def clusters(self, null_maxima: Floats) -> list[Cluster]:
        """Each node's best cut, highest first, unless a child has the very same."""
        tally, tree, origin = self.tally, self.tally.tree, self.scan.days[0]
        cuts = best_cuts(self.by_day, self.expectation, self.scan)
        nodes = np.flatnonzero(cuts.llr > 0)
        first, last, value = cuts.first[nodes], cuts.last[nodes], cuts.llr[nodes]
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
        below = np.searchsorted(np.sort(null_maxima), value - TIE)
        p = (1 + len(null_maxima) - below) / (1 + len(null_maxima))
        columns = (first + origin, last + origin, n, c, u, risk, c - baseline, value, p)
        found = {
            name: Cluster(name, tree.labels.get(name, ""), *row)
            for name, *row in zip(
                (tree.names[node] for node in nodes), *(v.tolist() for v in columns), strict=True
            )
        }
        listed = (
            cluster
            for name, cluster in found.items()
            if not any(_same(cluster, found.get(kid)) for kid in tree.children_of.get(name, ()))
        )
        return sorted(listed, key=lambda cluster: (-round(cluster.llr, 7), cluster.node))

    def events_of(self, cluster: Cluster) -> tuple[Ints, Ints]:
        """The events of its node, and those of them in its window."""
        tally = self.tally
        events = tally.event[tally.node == tally.tree.numbers[cluster.node]]
        day = tally.day[events] + self.scan.days[0]
        return events, events[(day >= cluster.first) & (day <= cluster.last)]

    def llr_without(self, cluster: Cluster, others: Iterable[Cluster]) -> float:
        """The statistic of its window, without the events in the nodes of the others."""
        tally, events = self.tally, self.events_of(cluster)[0]
        gone = np.isin(tally.node, [tally.tree.numbers[other.node] for other in others])
        rest = np.setdiff1d(events, tally.event[gone])
        first, last = (day - self.scan.days[0] for day in (cluster.first, cluster.last))
        c = np.count_nonzero((tally.day[rest] >= first) & (tally.day[rest] <= last))
        if self.scan.condition_on == "node-and-time":
            return float(llr(c, cluster.expected * len(rest) / len(events), np.int64(len(tally))))
        followed = tally.followed[rest]
        shares = np.clip(np.minimum(last + 1, followed) - first, 0, None) / followed
        return float(llr(c, shares.sum(), np.int64(len(rest))))


def _same(cluster: Cluster, other: Cluster | None) -> bool:
    def cut(each: Cluster) -> tuple[int, ...]:
        return each.first, each.last, each.events, each.events_in_window

    return other is not None and cut(cluster) == cut(other) and abs(cluster.llr - other.llr) < TIE


@dataclass(frozen=True)
class Finding:
    """A cluster, with those above and below it in the tree that tell the same story."""

    cluster: Cluster
    nested: tuple[Cluster, ...] = ()


def fold(
    observed: Observed,
    clusters: Sequence[Cluster],
    stands_out: Callable[[float], bool],
    known: Sequence[Cluster] = (),
) -> list[Finding]:
    """Findings that `known` clusters lead, and then those of the others, highest first.

    A cluster joins a finding above or below it in the tree whose days overlap its own. It does
    not if it stands out even without that finding's events: then it holds another harm, which
    must not vanish into the first.
    """
    tree, leaders = observed.tally.tree, list(known)
    nested: dict[Cluster, list[Cluster]] = {leader: [] for leader in leaders}
    for cluster in clusters:
        related = [
            leader
            for leader in leaders
            if leader.first <= cluster.last
            and cluster.first <= leader.last
            and (
                leader.node in tree.lineage(cluster.node)
                or cluster.node in tree.lineage(leader.node)
            )
        ]
        if related and not stands_out(observed.llr_without(cluster, related)):
            nested[related[0]].append(cluster)
        else:
            leaders.append(cluster)
            nested[cluster] = []
    return [Finding(leader, tuple(nested[leader])) for leader in leaders]
