"""The days of a null replicate. These streams are a stored format: looks are verified by them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from surveillance.cases.runs import starts_run
from surveillance.protocol.scan import Scan
from surveillance.scanning.tally import Tally

Words = NDArray[np.uint32]
Days = NDArray[np.uint8 | np.uint16]  # of replicates × events

_FEWEST_DEALT = 10_000  # events with the same follow-up
_SPARE_DEVIATIONS = 2.5


@dataclass(frozen=True)
class NullDays:
    """Each look has one stream, of which replicate r takes the r-th stretch, 32 bits an event.

    So a replicate is the same in whichever task it falls, and a later look only adds to it.
    """

    parts: tuple[tuple[list[int], "_Uniform | _Permuted | _Dealt"], ...]  # each with its seed
    day_type: np.dtype

    @classmethod
    def of(cls, tally: Tally, scan: Scan) -> "NullDays":
        return cls(tuple(_parts(tally, scan)), np.min_scalar_type(scan.length))

    def draw(self, first: int, count: int) -> Days:
        parts = [part.draw(seed, first, count) for seed, part in self.parts]
        return np.concatenate(parts, axis=1, dtype=self.day_type)


def _parts(tally: Tally, scan: Scan) -> Iterator[tuple[list[int], "_Uniform | _Permuted | _Dealt"]]:
    edges = np.cumsum(tally.look_sizes)[:-1]
    looks = zip(np.split(tally.day, edges), np.split(tally.followed, edges), strict=True)
    for number, (day, followed) in enumerate(looks):
        seed, sizes = [scan.seed, number], np.bincount(followed)
        large = np.flatnonzero(sizes >= _FEWEST_DEALT)
        if scan.condition_on == "node":
            yield seed, _Uniform(followed)
        elif tally.formats[number] == 1 or not len(large):
            yield seed, _Permuted(day, followed)
        else:
            # Each large set of events with one follow-up is a part, and so is what lies between.
            cuts = {0, len(day), *np.searchsorted(followed, [*large, *large + 1]).tolist()}
            for place, (first, stop) in enumerate(pairwise(sorted(cuts)), 1):
                days, own = day[first:stop], followed[first:stop]
                yield [*seed, 0, place], _Dealt(days) if own[0] in large else _Permuted(days, own)


def _words(seed: list[int], first: int, count: int, size: int) -> Words:
    """Return random words from PCG64, whose bits NumPy keeps the same in every release."""
    pairs = (size + 1) // 2
    raw = np.random.PCG64(seed).advance(first * pairs).random_raw((count, pairs))
    return np.asarray(raw, "<u8").view("<u4")[:, :size]


class _Uniform:
    """Each event on a uniform day of its follow-up."""

    def __init__(self, followed: np.ndarray) -> None:
        self._followed = followed.astype(np.uint32)

    def draw(self, seed: list[int], first: int, count: int) -> Words:
        # 23 bits and a follow-up's 9 fit in a word. No day's chance is off by over 0.005%.
        words = _words(seed, first, count, len(self._followed))
        words >>= 9
        words *= self._followed
        words >>= 23
        return words


class _Permuted:
    """The days permuted among events with the same follow-up, which a tally keeps together.

    That is a sort of words that hold, from the top: the follow-up's rank, chance, and the day.
    """

    def __init__(self, day: np.ndarray, followed: np.ndarray) -> None:
        rank = np.unique(followed, return_inverse=True)[1]
        self._day_bits = int(day.max(initial=0)).bit_length()
        below_rank = 32 - int(rank.max(initial=0)).bit_length()
        self._chance = (1 << below_rank) - (1 << self._day_bits)
        self._fixed = (rank << below_rank | day).astype(np.uint32)

    def draw(self, seed: list[int], first: int, count: int) -> Words:
        words = _words(seed, first, count, len(self._fixed))
        words &= self._chance
        words |= self._fixed
        words.sort(axis=1)
        tied = (words[:, 1:] ^ words[:, :-1]) < (1 << self._day_bits)
        for row in np.flatnonzero(tied.any(axis=1)).tolist():
            # Words that drew the same chance would be left in the order of their days.
            left = np.flatnonzero(tied[row])
            places = np.sort(np.concatenate([left, left + 1]))
            places = places[starts_run(places)]
            again = np.random.PCG64([*seed, first + row + 1]).random_raw(len(places))
            these = words[row, places]
            words[row, places] = these[np.lexsort((again, these >> self._day_bits))]
        words &= (1 << self._day_bits) - 1
        return words


class _Dealt:
    """The days permuted among many events with one follow-up, in linear time.

    Each event draws a day, or else a blank. Days are drawn a little less often than they occur,
    and one that is still drawn too often is taken back from all who drew it. The days left over
    are shuffled among the blanks. No step tells one event from another, so every permutation is
    equally likely.
    """

    def __init__(self, day: np.ndarray) -> None:
        self._size, self._counts = len(day), np.bincount(day)
        aimed = (self._counts - _SPARE_DEVIATIONS * np.sqrt(self._counts)).clip(0)
        slots = (aimed * 2**16 / len(day)).astype(np.int64)
        slots = np.append(slots, 2**16 - slots.sum())
        self._table = np.repeat(np.arange(len(slots), dtype=np.min_scalar_type(len(slots))), slots)

    def draw(self, seed: list[int], first: int, count: int) -> Days:
        days, blank = np.empty((count, self._size), self._table.dtype), len(self._counts)
        for replicate, drawn in enumerate(days, first):
            bits = np.random.PCG64([*seed, replicate + 1])
            chance = np.asarray(bits.random_raw((self._size + 3) // 4), "<u8").view("<u2")
            self._table.take(chance[: self._size], out=drawn, mode="wrap")
            left = self._counts - np.bincount(drawn, minlength=blank + 1)[:blank]
            for day in np.flatnonzero(left < 0).tolist():
                drawn[drawn == day], left[day] = blank, self._counts[day]
            spare = np.repeat(np.arange(blank), left)
            np.random.RandomState(bits).shuffle(spare)  # whose stream, unlike Generator's, is fixed
            drawn[np.flatnonzero(drawn == blank)] = spare
        return days
