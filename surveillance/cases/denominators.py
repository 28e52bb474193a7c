"""How many people, cases or not, are in each window on each day."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Denominators:
    """Counts for one concurrent design, over the days of a request."""
