"""The cuts of a replicate whose statistic passes a floor, found by comparing small integers.

Each cut needs a known count to pass. Most nodes are too small for that in all but the narrowest
windows, or in any, and are left out there. The rest are counted in single bytes, but for the few
large ones, which share most of their events and are counted together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surveillance.cases.days import Floats, Ints
from surveillance.protocol.scan import Scan
from surveillance.scanning.cuts import TIE, Expectation, Width, llr, widths
from surveillance.scanning.null_days import Days, Words
from surveillance.scanning.tally import Tally

_FITS_A_BYTE = 254  # with room for a need that is out of reach
_SHARES = 256
_BYTES_IN_CACHE = 1_000_000


@dataclass(frozen=True)
class Nodes:
    """The nodes that can hold a cut, largest first."""

    sizes: Ints
    events: Ints  # of each node in turn
    expected: Floats  # (days + 1) × nodes, as a running sum
    total: Ints
    widths: list[Width]

    @classmethod
    def of(cls, tally: Tally, scan: Scan) -> "Nodes":
        order = np.argsort(-tally.sizes, kind="stable")[: np.count_nonzero(tally.sizes >= 2)]
        if scan.condition_on == "node-and-time":
            order = order[tally.sizes[order] < len(tally)]  # all events are just as expected
        null = Expectation.of(tally, scan)
        running = np.take(null.running, order, axis=1)  # unlike indexing, this keeps rows whole
        events, sizes = tally.events_in(order), tally.sizes[order]
        return cls(sizes, events, running, null.total[order], widths(scan))

    @property
    def count_type(self) -> np.dtype:
        return np.min_scalar_type(int(self.sizes[0]) + 1)

    def part(self, first: int, stop: int) -> "Nodes":
        some, events = slice(first, stop), slice(self.sizes[:first].sum(), self.sizes[:stop].sum())
        own = self.sizes[some], self.events[events], self.expected[:, some], self.total[some]
        return Nodes(*own, self.widths)

    def distinct(self) -> tuple["Nodes", Ints]:
        """One for all that have the same size and expectation, and each node's place among them."""
        first = np.searchsorted(-self.sizes, -self.sizes)
        is_alike = (self.expected == self.expected.take(first, axis=1)).all(axis=0)
        kept, place = np.unique(np.where(is_alike, first, range(len(first))), return_inverse=True)
        own = self.sizes[kept], self.events[:0], self.expected.take(kept, axis=1), self.total[kept]
        return Nodes(*own, self.widths), place


class Sieve:
    def __init__(self, nodes: Nodes, floor: float) -> None:
        large, floor = int(np.count_nonzero(nodes.sizes > _FITS_A_BYTE)), max(0.0, floor - TIE)
        parts = (nodes.part(0, large), _ByKind), (nodes.part(large, len(nodes.sizes)), _ByPair)
        tiers = (_Tier(some, floor, counter) for some, counter in parts if len(some.sizes))
        self._tiers = [tier for tier in tiers if tier.bands]

    def maxima(self, days: Days) -> Floats:
        """Return each replicate's maximum if it is above the floor, else a value that is not."""
        best = np.zeros(len(days))
        for tier in self._tiers:
            np.maximum.at(best, *tier.passing(days))
        return best


class _Tier:
    """A cover is a span on a coarser grid of days. If it is too empty, so are its windows."""

    def __init__(self, nodes: Nodes, floor: float, counter: "type[_ByKind | _ByPair]") -> None:
        distinct, place = nodes.distinct()
        grid, needed = counter.grid, counter.needs(distinct, floor)
        covers: dict[int, dict[int, list[tuple[int, int]]]] = {}
        for width in nodes.widths:
            for before in range(width.before.start, width.before.stop):
                start, stop = before // grid * grid, math.ceil((before + width.days) / grid) * grid
                inside = covers.setdefault(stop - start, {}).setdefault(start, [])
                inside.append((before, before + width.days))
        # For the covers of one length: their rows, the first's number, and covers × nodes of
        # counts. No lower count passes the floor, nor does any later node.
        self.bands: list[tuple[Width, int, np.ndarray]] = []
        windows: list[list[tuple[int, int]]] = []
        for length, by_start in covers.items():
            first, stop = min(by_start), max(by_start) + 1
            listed = [by_start.get(start, [(0, 0)]) for start in range(first, stop, grid)]
            listed = [(each * grid**2)[: grid**2] for each in listed]
            before, through = np.array(listed).T
            u = distinct.expected[through] - distinct.expected[before]
            # A window in which nothing is expected stays empty.
            need = needed(np.where(u > TIE, u, distinct.sizes).min(axis=0)).take(place, axis=1)
            able = np.flatnonzero(need.min(axis=0) <= nodes.sizes)
            if len(able):
                rows = slice(first, stop, grid), slice(first + length, stop + length, grid)
                need = np.ascontiguousarray(need[:, : able[-1] + 1])
                self.bands.append((Width(length, *rows), len(windows), need))
                windows += listed
        if self.bands:
            self._before, self._through = np.array(windows).T
            self._nodes = nodes.part(0, max(need.shape[-1] for *_, need in self.bands))
            self._counter = counter(self._nodes)
            self._edges = np.cumsum([0, *(need.size for *_, need in self.bands)])
            self._band_first = np.array([first for _, first, _ in self.bands])
            self._band_nodes = np.array([need.shape[-1] for *_, need in self.bands])

    def passing(self, days: Days) -> tuple[Ints, Floats]:
        """Return the replicate and statistic of each cut past the floor, and of some others."""
        running = np.zeros((len(days), *self._counter.shape), self._counter.count_type)
        size = int(self._edges[-1])
        step, found = max(1, _BYTES_IN_CACHE // size), []
        for at in range(0, len(days), step):
            self._counter.count(days[at : at + step], running[at : at + step])
            found.append(at * size + self._full_covers(running[at : at + step]))
        replicate, cells = np.divmod(np.concatenate(found), size)
        band = self._edges.searchsorted(cells, side="right") - 1
        cover, node = np.divmod(cells - self._edges[band], self._band_nodes[band])
        cover += self._band_first[band]
        before, through = self._before[:, cover], self._through[:, cover]
        c = running[replicate, through, node] - running[replicate, before, node]
        u = self._nodes.expected[through, node] - self._nodes.expected[before, node]
        return replicate, llr(c, u, self._nodes.total[node]).max(axis=0)

    def _full_covers(self, running: np.ndarray) -> Ints:
        """Flat places in replicates × the bands' covers and nodes."""
        size = len(running) * self._edges[-1]
        words = np.empty(size // 8 + 1, np.uint64)
        words[-1] = 0
        is_full = words.view(bool)[:size].reshape(len(running), -1)
        with np.errstate():  # which restores the buffer's size
            np.setbufsize(256)  # or NumPy copies the rows to make longer ones
            for (rows, _, need), edges in zip(self.bands, pairwise(self._edges), strict=True):
                some = running[:, :, : need.shape[1]]
                counts = some[:, rows.through] - some[:, rows.before]
                np.greater_equal(counts, need, out=is_full[:, slice(*edges)].reshape(counts.shape))
        # Few are, so they are sought eight at a time.
        used = (words != 0).nonzero()[0]
        within = words[used].view(bool).nonzero()[0]
        return used[within >> 3] << 3 | within & 7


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
        self.shape = len(nodes.expected) + self.grid - 1, len(nodes.sizes)
        self.count_type = np.dtype(np.uint8)
        self._node = np.repeat(np.arange(len(nodes.sizes), dtype=np.uint32), nodes.sizes)
        self._event = nodes.events

    def count(self, days: Days, running: np.ndarray) -> None:
        """Fill replicates × days × nodes of zeros with a running sum over the days."""
        cells = days.take(self._event, axis=1, mode="wrap").astype(np.uint32)
        cells *= self.shape[1]
        cells += self._node
        _add_ones(running, cells, offset=self.shape[1])
        for earlier, row in pairwise(running[0] if len(days) == 1 else running.swapaxes(0, 1)):
            row += earlier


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
        kind, edges = np.zeros(nodes.events.max() + 1, np.int64), np.cumsum([0, *nodes.sizes])
        # Each node in turn splits the kinds so far into those of its events and the others.
        for first, stop in pairwise(edges):
            events = nodes.events[first:stop]
            kind[events] = first + 1 + np.unique(kind[events], return_inverse=True)[1]
        _, example, kind = np.unique(kind, return_index=True, return_inverse=True)
        stands_for_kind = np.flatnonzero(example[kind[nodes.events]] == nodes.events)
        self._kinds = kind[nodes.events[stands_for_kind]]  # of each node in turn
        self._firsts = np.searchsorted(stands_for_kind, edges[:-1])
        self.shape, self.count_type = nodes.expected.shape, nodes.count_type
        self._by_kind = len(example), math.ceil(self.shape[0] / 8) * 8
        self._cell = (kind * self._by_kind[1]).astype(np.uint32)

    def count(self, days: Days, running: np.ndarray) -> None:
        counts = np.zeros((len(days), *self._by_kind), self.count_type)
        _add_ones(counts, days[:, : len(self._cell)] + self._cell, offset=1)
        # No node's count overflows, so several days are added as one word.
        words = np.add.reduceat(counts.view(np.uint64).take(self._kinds, axis=1), self._firsts, 1)
        by_day = words.view(self.count_type)[:, :, : self.shape[0]].swapaxes(1, 2)
        np.cumsum(by_day, axis=1, dtype=self.count_type, out=running)


def _add_ones(counts: np.ndarray, cells: Words, offset: int) -> None:
    """Count each replicate's cells, which are flat places in its own counts, less `offset`."""
    if len(cells) > 1:
        cells += np.arange(len(cells), dtype=np.uint32)[:, None] * np.uint32(counts[0].size)
    np.add.at(counts.reshape(-1)[offset:], cells.ravel(), counts.dtype.type(1))
