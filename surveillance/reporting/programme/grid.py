"""The grid of one subgroup, and the geometry of its forest plot."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from surveillance.protocol.programme import Cell
from surveillance.reporting import numbers, words
from surveillance.reporting.dossier.charts import RatioAxis
from surveillance.reporting.programme.standing import ProgrammeStatus
from surveillance.store.status import MonitorStatus

# A few wild early estimates must not squeeze all the others.
_WIDEST = RatioAxis(0.08, 35)


class Square(NamedTuple):
    cell: Cell
    badges: list[words.Badge]
    ri: float | None
    low: float
    high: float
    link: str | None
    status: MonitorStatus

    @property
    def estimate(self) -> str:
        return numbers.ratio(self.ri)

    @property
    def interval(self) -> str:
        return numbers.interval(self.low, self.high)


@dataclass(frozen=True)
class Grid:
    standing: ProgrammeStatus
    subgroup: str
    link: Callable[[Cell], str | None]

    @cached_property
    def rows(self) -> list[tuple[str, list[Square | None]]]:
        """Outcomes in the order written, each with a square for each exposure."""
        programme = self.standing.programme
        return [
            (
                label,
                [self._square(Cell(each, outcome, self.subgroup)) for each in programme.exposures],
            )
            for outcome, label in programme.outcomes.items()
        ]

    @cached_property
    def said_above(self) -> list[words.Badge]:
        """The problems that are stated above the grid, and shown in a square by a symbol alone."""
        return [words.STATES[one] for one in self.standing.common_problems]

    def _square(self, cell: Cell) -> Square | None:
        if not (status := self.standing.statuses.get(cell)):
            return None
        conditions = (["signal"] if cell in self.standing.earlier else []) + status.conditions
        last = status.last_look
        figures = words.shown_estimate(last) if last else (None, math.nan, math.nan)
        badges = [words.STATES[one] for one in dict.fromkeys(conditions)]
        return Square(cell, badges, *figures, self.link(cell), status)

    def forest(self, exposures: Iterable[str]) -> list[tuple[str, list[tuple[str, Square]]]]:
        labels = self.standing.programme.exposures
        columns = {name: column for column, name in enumerate(labels)}
        return [
            (labels[name], [(o, one) for o, row in self.rows if (one := row[columns[name]])])
            for name in exposures
        ]

    @cached_property
    def axis(self) -> RatioAxis:
        squares = (one for _, row in self.rows for one in row if one and one.ri is not None)
        values = [(one.ri, (one.low, one.high)) for one in squares if one.ri != math.inf]
        fitted = RatioAxis.around([{"ri": ri, "ci": limits} for ri, limits in values])
        return RatioAxis(max(fitted.low, _WIDEST.low), min(fitted.high, _WIDEST.high))

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The axis ticks, few enough for a phone."""
        wide = self.axis.high / self.axis.low > 50
        values = (0.1, 1, 10) if wide else (0.2, 0.5, 1, 2, 5, 10)
        return [(self.axis.place(one), f"{one:g}") for one in values if self.axis.holds(one)]
