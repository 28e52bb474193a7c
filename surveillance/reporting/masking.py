"""Hide counts small enough to point to a person."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Masking:
    min_cell_count: int

    def hides(self, count: float) -> bool:
        return 0 < count < self.min_cell_count

    def value(self, count: int) -> int | str:
        """For JSON and CSV: the count, or text such as "<5"."""
        return f"<{self.min_cell_count}" if self.hides(count) else count

    def text(self, count: int) -> str:
        return f"<{self.min_cell_count}" if self.hides(count) else f"{count:,}"


EXACT = Masking(0)
