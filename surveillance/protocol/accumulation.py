"""How a monitor's looks add up: each holds its own interval, or all the days so far."""

from collections.abc import Sequence
from enum import Enum
from typing import Any, TypeVar

Item = TypeVar("Item")


class Accumulation(Enum):
    INTERVAL = "interval"
    CUMULATIVE = "cumulative"

    def counted(self, looks: Sequence[Item]) -> Sequence[Item]:
        """Return the looks that together hold each event once."""
        return looks[-1:] if self is Accumulation.CUMULATIVE else looks

    def total(self, before: Any, look: Any) -> Any:
        """Return a count or a likelihood after a look, given its total before it."""
        return look if self is Accumulation.CUMULATIVE else before + look

    def gain(self, previous: float | None, look: float) -> float | None:
        """Return what a look adds to a count; None where it also holds the baseline."""
        if self is Accumulation.INTERVAL:
            return look
        return None if previous is None else look - previous
