"""The cuts of a replicate whose statistic passes a floor, found by comparing small integers.

Each cut needs a known count to pass. Most nodes are too small for that in all but the narrowest
windows, or in any, and are left out there. The rest are counted in single bytes, but for the few
large ones, which share most of their events and are counted together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from surveillance.cases.days import Floats, Ints
from surveillance.protocol.scan import Scan
from surveillance.scanning.cuts import TIE, Expectation, Width, llr, widths
from surveillance.scanning.null_days import Words
from surveillance.scanning.tally import Tally

_FITS_A_BYTE = 254  # with room for a need that is out of reach
_SHARES = 256


@dataclass(frozen=True)
class Nodes:
    """Those that can hold a cut, largest first."""

    members: sparse.csr_array  # nodes × events
    expected: Floats  # (days + 1) × nodes, as a running sum
    total: Ints
    widths: list[Width]

    @classmethod
    def of(cls, tally: Tally, scan: Scan) -> "Nodes":
        order = np.argsort(-tally.sizes, kind="stable")[: np.count_nonzero(tally.sizes >= 2)]
        if scan.condition_on == "node-and-time":
            order = order[tally.sizes[order] < len(tally)]  # all events are just as expected
        pairs = np.ones(len(tally.node), np.int8), (tally.node, tally.event)
        members = sparse.csr_array(pairs, (len(tally.sizes), len(tally)))
        null = Expectation.of(tally, scan)
        running = np.take(null.running, order, axis=1)  # unlike indexing, this keeps rows whole
        return cls(members[order], running, null.total[order], widths(scan))

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.members.indptr).astype(np.int64)

    @property
    def count_type(self) -> np.dtype:
        return np.min_scalar_type(int(self.sizes[0]) + 1)

    def part(self, which: slice) -> "Nodes":
        return Nodes(self.members[which], self.expected[:, which], self.total[which], self.widths)


class Sieve:
    def __init__(self, nodes: Nodes, floor: float) -> None:
        large, floor = int(np.count_nonzero(nodes.sizes > _FITS_A_BYTE)), max(0.0, floor - TIE)
        parts = (nodes.part(slice(large)), _ByKind), (nodes.part(slice(large, None)), _ByPair)
        tiers = (_Tier(some, floor, counter) for some, counter in parts if len(some.sizes))
        self._tiers = [tier for tier in tiers if tier.bands]

    def maxima(self, days: Words) -> Floats:
        """Of each replicate if it is above the floor, and else something that is not."""
        best = np.zeros(len(days))
        for tier in self._tiers:
            np.maximum.at(best, *tier.passing(days))
        return best


class _Tier:
    """A cover is a span on a coarser grid of days. If it is too empty, so are its windows."""

    def __init__(self, nodes: Nodes, floor: float, counter: "type[_ByKind | _ByPair]") -> None:
        grid, needed = counter.grid, counter.needs(nodes, floor)
        covers: dict[int, dict[int, list[tuple[int, int]]]] = {}
        for width in nodes.widths:
            for before in range(width.before.start, width.before.stop):
                start, stop = before // grid * grid, math.ceil((before + width.days) / grid) * grid
                inside = covers.setdefault(stop - start, {}).setdefault(start, [])
                inside.append((before, before + width.days))
        # For the covers of one length: their rows, the first's number, and covers × 1 × nodes of
        # counts. No lower count passes the floor, nor does any later node.
        self.bands: list[tuple[Width, int, np.ndarray]] = []
        windows: list[list[tuple[int, int]]] = []
        for length, by_start in covers.items():
            first, stop = min(by_start), max(by_start) + 1
            listed = [by_start.get(start, [(0, 0)]) for start in range(first, stop, grid)]
            listed = [(each * grid**2)[: grid**2] for each in listed]
            before, through = np.array(listed).T
            u = nodes.expected[through] - nodes.expected[before]
            # A window in which nothing is expected stays empty.
            need = needed(np.where(u > TIE, u, nodes.sizes).min(axis=0))
            able = np.flatnonzero(need.min(axis=0) <= nodes.sizes)
            if len(able):
                rows = slice(first, stop, grid), slice(first + length, stop + length, grid)
                need = np.ascontiguousarray(need[:, None, : able[-1] + 1])
                self.bands.append((Width(length, *rows), len(windows), need))
                windows += listed
        if self.bands:
            self._before, self._through = np.array(windows).T
            self._nodes = nodes.part(slice(max(need.shape[-1] for *_, need in self.bands)))
            self._counter = counter(self._nodes)
            self._edges = np.cumsum([0, *(need.size for *_, need in self.bands)])
            self._band_first = np.array([first for _, first, _ in self.bands])
            self._band_nodes = np.array([need.shape[-1] for *_, need in self.bands])

    def passing(self, days: Words) -> tuple[Ints, Floats]:
        """The replicate and statistic of every cut that passes the floor, and of some others."""
        running, replicates = self._counter.running(days), len(days)
        edges = self._edges * replicates
        passes = np.empty(edges[-1], bool)
        for (width, _, need), (start, stop) in zip(
            self.bands, pairwise(edges.tolist()), strict=True
        ):
            counts = width.of(running[:, :, : need.shape[-1]])
            np.greater_equal(counts, need, out=passes[start:stop].reshape(counts.shape))
        cells = passes.nonzero()[0]
        band = edges.searchsorted(cells, side="right") - 1
        rest, node = np.divmod(cells - edges[band], self._band_nodes[band])
        cover, replicate = np.divmod(rest, replicates)
        cover += self._band_first[band]
        before, through = self._before[:, cover], self._through[:, cover]
        c = running[through, replicate, node] - running[before, replicate, node]
        u = self._nodes.expected[through, node] - self._nodes.expected[before, node]
        return replicate, llr(c, u, self._nodes.total[node]).max(axis=0)


class _ByPair:
    """Adds each event to each of its nodes."""

    grid = 2

    @staticmethod
    def needs(nodes: Nodes, floor: float) -> Callable[[Floats], np.ndarray]:
        """From a table by size and by u's share of it, which is rounded down."""
        sizes, example, row = np.unique(nodes.sizes, return_index=True, return_inverse=True)
        u = sizes[:, None] * (np.arange(_SHARES + 1) / _SHARES) ** 2
        low, high = np.ones(u.shape, np.int64), sizes[:, None] + np.ones(u.shape, np.int64)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            passes = (llr(middle, u, nodes.total[example, None]) > floor) | (middle == high)
            low, high = np.where(passes, low, middle), np.where(passes, middle, high)
        table = high.astype(np.uint8)
        return lambda u: table[row, (np.sqrt(u / nodes.sizes) * _SHARES).astype(np.intp)]

    def __init__(self, nodes: Nodes) -> None:
        self._rows, self._nodes = len(nodes.expected) + self.grid - 1, len(nodes.sizes)
        pairs = nodes.members.tocoo()
        self._node, self._event = pairs.row.astype(np.uint32), pairs.col.astype(np.intp)

    def running(self, days: Words) -> np.ndarray:
        """A running sum over days × replicates × nodes."""
        running = np.zeros((self._rows, len(days), self._nodes), np.uint8)
        cells = np.take(days, self._event, axis=1, mode="wrap")
        cells *= running[0].size
        cells += self._node
        if len(days) > 1:
            cells += np.arange(len(days), dtype=np.uint32)[:, None] * np.uint32(self._nodes)
        np.add.at(running[1:].reshape(-1), cells.ravel(), np.uint8(1))
        for earlier, row in pairwise(running):
            row += earlier
        return running


class _ByKind:
    """Counts the events of each kind, which is a set of nodes, and adds up each node's kinds."""

    grid = 1  # in a large node, a day more holds more events than chance would add

    @staticmethod
    def needs(nodes: Nodes, floor: float) -> Callable[[Floats], np.ndarray]:
        """L ≤ (c − u)² / 2Mv, where v is the least x(1 − x) from x = u/M to c/M."""

        def need(u: Floats) -> np.ndarray:
            share = u / nodes.total
            # No c/M beyond this matters: by Pinsker's inequality it passes.
            furthest = share + np.sqrt(floor / (2 * nodes.total))
            v = np.minimum(share * (1 - share), furthest * (1 - furthest)).clip(0)
            least = np.floor(u + np.sqrt(2 * floor * nodes.total * v))
            return least.clip(2, nodes.sizes + 1).astype(nodes.count_type)

        return need

    def __init__(self, nodes: Nodes) -> None:
        self._days, members = len(nodes.expected), nodes.members
        kind = np.zeros(members.shape[1], np.int64)
        # Each node in turn splits the kinds so far into those of its events and the others.
        for first, stop in pairwise(members.indptr):
            events = members.indices[first:stop]
            kind[events] = first + 1 + np.unique(kind[events], return_inverse=True)[1]
        _, example, kind = np.unique(kind, return_index=True, return_inverse=True)
        self._kinds = members[:, example].astype(np.int32)
        self._count_type = nodes.count_type
        self._cell = kind * self._days + 1

    def running(self, days: Words) -> np.ndarray:
        (nodes, kinds), replicates = self._kinds.shape, len(days)
        cells = days + self._cell
        if replicates > 1:
            cells = cells * replicates + np.arange(replicates)[:, None]
        counts = np.bincount(cells.ravel(), minlength=kinds * self._days * replicates)
        by_day = self._kinds @ counts.astype(np.int32).reshape(kinds, -1)
        by_day = by_day.reshape(nodes, self._days, replicates).transpose(1, 2, 0)
        running = np.empty(by_day.shape, self._count_type)
        return np.cumsum(by_day, axis=0, dtype=self._count_type, out=running)
