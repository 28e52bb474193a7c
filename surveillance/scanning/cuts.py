"""The statistic of a cut, which is a node and a window, and each node's best cut.

Kulldorff's tree-temporal scan statistic: for c events where u are expected, of M,
L = c log(c/u) + (M − c) log((M − c)/(M − u)) if c > u and c ≥ 2, and else there is no cut.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.days import Floats, Ints
from surveillance.protocol.scan import Scan
from surveillance.scanning.tally import Tally

# Statistics this close are equal: the same cut reached by two routes differs by rounding.
TIE = 1e-7
_NODES_AT_ONCE = 500  # whose windows of one width stay in the processor's cache


def llr(c: Any, u: Any, total: Any) -> Floats:
    """Compute the log likelihood ratio of c events against u expected; 0 where there is no cut."""
    rest = total - c
    with np.errstate(divide="ignore", invalid="ignore"):
        outside = np.where(rest > 0, rest * np.log1p((u - c) / (total - u)), 0.0)
        return np.where((c > u + TIE) & (c >= 2), c * np.log(c / u) + outside, 0.0)


class Width(NamedTuple):
    """The windows of one width, as rows of a running sum that begins with 0."""

    days: int
    before: slice
    through: slice

    def of(self, running: Any) -> Any:
        """Return the sum over each window, from a running sum over days."""
        return running[self.through] - running[self.before]


def widths(scan: Scan) -> list[Width]:
    rows = ((w, low - scan.days[0] + 1, high - scan.days[0] + 2) for w, low, high in scan.windows)
    return [Width(w, slice(low - w, stop - w), slice(low, stop)) for w, low, stop in rows]


def running_sum(by_day: Any) -> Any:
    """Return the running sum of nodes × days, as (days + 1) × nodes."""
    running = np.zeros((by_day.shape[1] + 1, by_day.shape[0]), by_day.dtype)
    np.cumsum(by_day.T, axis=0, out=running[1:])
    return running


@dataclass(frozen=True)
class Expectation:
    """What the null gives each node. No replicate changes it."""

    running: Floats  # u, as a running sum over days: (days + 1) × nodes
    total: Ints  # M

    @classmethod
    def of(cls, tally: Tally, scan: Scan) -> "Expectation":
        if scan.condition_on == "node-and-time":
            events = running_sum(np.bincount(tally.day, minlength=scan.length)[None])
            shares = events / max(len(tally), 1)
            return cls(shares * tally.sizes, np.full(len(tally.sizes), len(tally)))
        # An event that was followed for f days gives 1/f to each of them.
        ending = tally.by_node(tally.followed - 1, scan.length) / np.arange(1, scan.length + 1)
        return cls(running_sum(np.cumsum(ending[:, ::-1], axis=1)[:, ::-1]), tally.sizes)


@dataclass(frozen=True)
class BestCuts:
    """Each node's best cut. Days count from the first of follow-up."""

    llr: Floats
    first: Ints
    last: Ints


def best_cuts(by_day: Ints, expectation: Expectation, scan: Scan) -> BestCuts:
    """Find each node's best cut. Ties go to the earliest end, then to the shortest window."""
    cuts = BestCuts(np.zeros(len(by_day)), *np.zeros((2, len(by_day)), np.int64))
    able = np.flatnonzero(by_day.sum(axis=1) >= 2)
    for nodes in np.split(able, range(_NODES_AT_ONCE, len(able), _NODES_AT_ONCE)):
        found = _best_of(nodes, by_day, expectation, scan)
        cuts.llr[nodes], cuts.first[nodes], cuts.last[nodes] = found
    return cuts


def _best_of(
    nodes: Ints, by_day: Ints, expectation: Expectation, scan: Scan
) -> tuple[Floats, Ints, Ints]:
    observed = running_sum(by_day[nodes].astype(np.int32))
    expected, total = np.take(expectation.running, nodes, axis=1), expectation.total[nodes]
    best = np.zeros(len(nodes))
    first, last = np.zeros((2, len(nodes)), np.int64)
    for width in widths(scan):
        c, u = width.of(observed), width.of(expected)
        # Pearson's statistic is above this one, and quicker: it spares most of the logarithms.
        able = (c > u) & (c >= 2) & ((c - u) ** 2 >= (best - TIE) / total * u * (total - u))
        cells, values = np.flatnonzero(able), np.zeros(c.shape)
        values.flat[cells] = llr(c.take(cells), u.take(cells), total[cells % len(nodes)])
        top = values.max(axis=0, initial=0)
        end = width.through.start - 1 + (values >= top - TIE).argmax(axis=0)
        better = (top > best + TIE) | ((top >= best - TIE) & (top > 0) & (end < last))
        best[better], last[better] = top[better], end[better]
        first[better] = end[better] - width.days + 1
    return best, first, last
