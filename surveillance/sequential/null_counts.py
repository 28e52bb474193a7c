"""The distribution of a look's count of events in the tested window, if the window has no effect.

Without nuisance parameters, each event is in the window with its share of the stratum's days, and
the count is Poisson-binomial. With them, a group is one combination of age group, season and other
windows, and the null is simulated holding the number of events in each group as observed. The
groups' fitted effects then cancel. That matters in small looks: redrawn freely from a fit to five
events, the count varies less than it really does, and the test signals too often.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from surveillance.cases.days import Floats, Ints, Mask
from surveillance.cases.frozen import scramble
from surveillance.cases.runs import ranges
from surveillance.likelihood.conditional import Likelihood
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.randomness import Random

# A change to any of these changes the boundaries that `verify` recomputes for stored looks.
_NEAREST_KNOT = 0.6
_EXCHANGES_PER_EVENT, _FURTHER_EXCHANGES = 12, 100
_SWEEPS_AT_ONCE = 8
_MAX_SWEEPS = 400
_MAX_STATE = 2_000_000  # events × chains
FEWEST_CHAINS = 400

_LONGEST_DIRECT_PRODUCT = 48


def poisson_binomial(chances: Floats) -> Floats:
    """Return P(c successes) in row c: the coefficients of Π (1 − p + p x), column by column."""
    count = len(chances)
    if count > _LONGEST_DIRECT_PRODUCT:
        size = 1 << count.bit_length()
        left, right = (
            np.fft.rfft(poisson_binomial(half), size, axis=0) for half in np.array_split(chances, 2)
        )
        return np.fft.irfft(left * right, size, axis=0)[: count + 1].clip(0)
    mass = np.zeros((count + 1, *chances.shape[1:]))
    mass[0] = 1
    for done, chance in enumerate(chances, start=1):
        moved = mass[:done] * chance
        mass[:done] -= moved
        mass[1 : done + 1] += moved
    return mass


def null_counts_of(evidence: Evidence, random: Random, chains: int) -> Floats:
    table, profile = evidence.table, evidence.profile
    if profile is None or evidence.index is None:
        return np.ones(1)
    weights = table.days
    if (table.design.data != 1).any():
        # A spline still varies within a group, and that part is taken from the fitted null.
        likelihood = Likelihood(table)
        weights = likelihood.probabilities(likelihood.maximise({evidence.index: 0.0}).theta)
    counts = table.events.data.astype(np.int64)
    stratum = np.repeat(np.arange(weights.shape[0]), np.diff(table.events.indptr))
    return NullCounts(weights, table.design, evidence.index).of(
        np.repeat(stratum, counts), np.repeat(table.events.indices, counts), random, chains
    )


class NullCounts:
    def __init__(self, weights: sparse.csr_array, design: sparse.csr_array, tested: int) -> None:
        """`weights` are strata × cells: days, or anything proportional to them within a group."""
        self._weights = weights
        cell = np.repeat(np.arange(design.shape[0]), np.diff(design.indptr))
        self._in_window = np.zeros(design.shape[0], dtype=bool)
        self._in_window[cell[design.indices == tested]] = design.data[design.indices == tested] > 0
        marks = (design.indices != tested) & (design.data > _NEAREST_KNOT)
        digest = np.zeros(design.shape[0], dtype=np.uint64)
        np.add.at(digest, cell[marks], scramble(design.indices[marks] + 1))
        self._group = np.unique(digest, return_inverse=True)[1]

    def of(self, stratum: Ints, cell: Ints, random: Random, chains: int) -> Floats:
        """Return P(count = 0, 1, …) for events in these strata and cells."""
        held, weight, share = self._by_group(stratum, cell)
        moving = _can_change_the_count(held, weight, share)
        settled = share[np.arange(len(held)), held][~moving]
        mass = poisson_binomial(settled[settled > 0])
        if not moving.any():
            return mass
        held, weight, share = held[moving], weight[moving], share[moving]
        chains = min(chains, max(FEWEST_CHAINS, _MAX_STATE // len(held)))
        chances = np.sort(share[_exchanged(held, weight, random, chains), held[:, None]], axis=0)
        # Given every event's group the count is Poisson-binomial again, so only groups are drawn.
        return np.convolve(mass, poisson_binomial(chances[chances.any(axis=1)]).mean(axis=1))

    def _by_group(self, stratum: Ints, cell: Ints) -> tuple[Ints, Floats, Floats]:
        """Return each event's group, and by occupied group its weight and share in the window."""
        occupied, held = np.unique(self._group[cell], return_inverse=True)
        column = np.full(len(self._group), len(occupied))
        column[occupied] = np.arange(len(occupied))
        rows, shape = self._weights.indptr, (len(cell), len(occupied) + 1)
        lengths = (rows[stratum + 1] - rows[stratum]).astype(np.int64)
        entries = ranges(rows[stratum], lengths)
        cells, values = self._weights.indices[entries], self._weights.data[entries]
        place = np.repeat(np.arange(len(cell)) * shape[1], lengths) + column[self._group[cells]]
        weight, inside = (
            np.bincount(place, part, shape[0] * shape[1]).reshape(shape)[:, :-1].astype(float)
            for part in (values, values * self._in_window[cells])
        )
        return held, weight, inside / np.where(weight > 0, weight, 1)


def _can_change_the_count(held: Ints, weight: Floats, share: Floats) -> Mask:
    """Mark the events that can change the count: on a cycle of groups, with differing shares."""
    own = share[np.arange(len(held)), held]
    differs = (weight > 0) & (share != own[:, None])
    if not differs.any():
        return np.zeros(len(held), dtype=bool)
    event, group = np.nonzero(weight)
    links = sparse.csr_array((np.ones(len(event)), (held[event], group)), (weight.shape[1],) * 2)
    cycle = connected_components(links, connection="strong")[1]
    reachable = (weight > 0) & (cycle[held][:, None] == cycle)
    matters = np.isin(cycle[held], cycle[held[(reachable & differs).any(axis=1)]])
    return matters & (reachable.sum(axis=1) > 1)


def _exchanged(held: Ints, weight: Floats, random: Random, chains: int) -> Ints:
    """Shuffle events between groups. Return as seats × chains the event in each seat.

    Seat i belongs to group `held[i]`.

    Gibbs sampling: two events swap seats with odds w(e, b) w(f, a) : w(e, a) w(f, b). Every chain
    starts from the observed seating and the first keeps it, so too few sweeps or chains err
    towards no signal.
    """
    events, groups = weight.shape
    flat, partners = weight.ravel(), _Partners(held, weight)
    row = np.repeat(np.arange(events)[:, None] * groups, chains, axis=1)
    possible = 0
    for _ in range(_MAX_SWEEPS // _SWEEPS_AT_ONCE):
        for one, other in partners.draw(random):
            first, second = row[one], row[other]
            here, there = held[one, None], held[other, None]
            stay = flat.take(first + here) * flat.take(second + there)
            swap = flat.take(first + there) * flat.take(second + here)
            change = (second - first) * (random.random_sample(swap.shape) * (stay + swap) < swap)
            row[one], row[other] = first + change, second - change
            possible += 2 * int(np.count_nonzero(swap))
        if possible >= (_EXCHANGES_PER_EVENT * events + _FURTHER_EXCHANGES) * chains:
            break
    seated = row // groups
    seated[:, 0] = np.arange(events)
    return seated


class _Partners:
    """Disjoint pairs of seats, in groups that often share cases. Who sits there plays no part."""

    def __init__(self, held: Ints, weight: Floats) -> None:
        self._held, self._by_group = held, np.argsort(held, kind="stable")
        self._seats = np.bincount(held, minlength=weight.shape[1])
        open_to = (weight > 0).astype(float)
        shared = (open_to.T @ open_to) * (self._seats > 0)
        np.fill_diagonal(shared, 0)
        self._totals, self._cumulative = shared.sum(axis=1), np.cumsum(shared)

    def draw(self, random: Random) -> list[tuple[Ints, Ints]]:
        held, seats, totals = self._held, self._seats, self._totals
        for_group, for_seat, rank = random.random_sample((3, _SWEEPS_AT_ONCE, len(held)))
        position = (np.cumsum(totals) - totals)[held] + np.floor(for_group * totals[held])
        group = np.searchsorted(self._cumulative, position, side="right") % len(seats)
        seat = (np.cumsum(seats) - seats)[group] + (for_seat * seats[group]).astype(np.int64)
        partner, sweep = self._by_group[seat], np.arange(_SWEEPS_AT_ONCE)[:, None]
        # A pair stands if it outranks every other pair that wants one of its seats.
        best = rank.copy()
        np.maximum.at(best, (sweep, partner), rank)
        stands = (rank == best) & (rank == best[sweep, partner])
        return [(np.flatnonzero(s), p[s]) for s, p in zip(stands, partner, strict=True)]
