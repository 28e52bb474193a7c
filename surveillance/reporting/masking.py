"""Mask counts that are small enough to identify a person."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class Bounds(NamedTuple):
    """The range that is disclosed for a count."""

    low: int
    high: int

    @property
    def is_exact(self) -> bool:
        return self.low == self.high


@dataclass(frozen=True)
class Masking:
    min_cell_count: int

    def hides(self, count: float) -> bool:
        return 0 < count < self.min_cell_count

    def value(self, count: int) -> int | str:
        """Return the count, or text such as "<5", for JSON and CSV."""
        return f"<{self.min_cell_count}" if self.hides(count) else count

    def text(self, count: int) -> str:
        return f"<{self.min_cell_count}" if self.hides(count) else f"{count:,}"

    def bounds(self, count: int) -> Bounds:
        return Bounds(1, self.min_cell_count - 1) if self.hides(count) else Bounds(count, count)

    def band(self, count: int) -> Bounds:
        """Return the range of `min_cell_count` values that holds a count, such as 10 to 14."""
        low = count - count % self.min_cell_count
        return Bounds(low, low + self.min_cell_count - 1) if low else self.bounds(count)

    def sum_bounds(self, total: int, parts: Iterable[Bounds]) -> Bounds:
        """Return a total's bounds: a range where the exact total would reveal a masked part.

        That is so near either end of what the parts allow. Three parts of "<5" that add up to 3
        are 1 each, so every total from 3 to 6 reads "3 to 6".
        """
        low, high = map(sum, zip(Bounds(0, 0), *parts, strict=True))
        width = max(0, self.min_cell_count - 2)
        if total <= low + width:
            return Bounds(low, min(high, low + width))
        return Bounds(high - width, high) if total >= high - width else Bounds(total, total)

    def shown(self, bounds: Bounds) -> int | str:
        """Return the count, "<5", or a range such as "12 to 15", for JSON."""
        if self.hides(bounds.low) and self.hides(bounds.high):
            return self.value(bounds.high)
        return bounds.low if bounds.is_exact else f"{bounds.low:,} to {bounds.high:,}"


EXACT = Masking(0)
