"""A programme: one ordinary monitor for each exposure, outcome and subgroup."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from surveillance.protocol.monitor import Monitor


class Cell(NamedTuple):
    """A monitor's place in a programme. The subgroup is "" in a programme without any."""

    exposure: str
    outcome: str
    subgroup: str


@dataclass(frozen=True)
class Programme:
    name: str
    description: str
    # Each entry's label by its name, in the order written.
    exposures: Mapping[str, str]
    outcomes: Mapping[str, str]
    subgroups: Mapping[str, str]
    # A cell whose outcome and subgroup have nobody in common has no monitor.
    monitors: Mapping[Cell, Monitor]

    @cached_property
    def cells(self) -> dict[str, Cell]:
        """Each monitor's cell, by the monitor's name."""
        return {monitor.name: cell for cell, monitor in self.monitors.items()}

    @property
    def left_out(self) -> list[tuple[str, str]]:
        """The pairs of outcome and subgroup that have no monitor."""
        watched = {(cell.outcome, cell.subgroup) for cell in self.monitors}
        pairs = ((outcome, subgroup) for outcome in self.outcomes for subgroup in self.subgroups)
        return [pair for pair in pairs if pair not in watched]
