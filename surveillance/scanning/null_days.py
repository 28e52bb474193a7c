"""The days of a null replicate. These streams are a stored format: looks are verified by them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from surveillance.cases.runs import starts_run
from surveillance.protocol.scan import Scan
from surveillance.scanning.tally import Tally

Words = NDArray[np.uint32]


@dataclass(frozen=True)
class NullDays:
    """Each look has one stream, of which replicate r takes the r-th stretch, 32 bits an event.

    So a replicate is the same in whichever task it falls, and a later look only adds to it.
    """

    seed: int
    looks: tuple["_Uniform | _Permuted", ...]

    @classmethod
    def of(cls, tally: Tally, scan: Scan) -> "NullDays":
        kind = _Uniform if scan.condition_on == "node" else _Permuted
        edges = np.cumsum(tally.look_sizes)[:-1]
        looks = zip(np.split(tally.day, edges), np.split(tally.followed, edges), strict=True)
        return cls(scan.seed, tuple(kind(day, followed) for day, followed in looks))

    def draw(self, first: int, count: int) -> Words:
        """Replicates × events."""
        parts = [
            look.draw([self.seed, number], first, count) for number, look in enumerate(self.looks)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _words(seed: list[int], first: int, count: int, size: int) -> Words:
    """NumPy keeps PCG64's bits the same in every release."""
    pairs = (size + 1) // 2
    raw = np.random.PCG64(seed).advance(first * pairs).random_raw((count, pairs))
    return np.asarray(raw, "<u8").view("<u4")[:, :size]


class _Uniform:
    """Each event on a uniform day of its follow-up."""

    def __init__(self, day: np.ndarray, followed: np.ndarray) -> None:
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
