"""Observed time as segments of days, cut finer by each factor of the model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from surveillance.cases.days import Floats, Ints, Mask, day_of, key
from surveillance.cases.records import Periods
from surveillance.cases.timeline import Timeline

# Up to this many, every combination of levels is a cell, whether or not a segment is in it.
CELLS_WORTH_LISTING = 512


@dataclass(frozen=True)
class Factor:
    """A term of the model, constant within a segment.

    Without a `basis`, level 0 is the reference and level k has the parameter `names[k - 1]`.
    With one (levels × names), each level has that row of the design.
    """

    term: str  # "exposure", "age", "season" or "calendar"
    names: tuple[str, ...]
    basis: Floats | None = None

    @property
    def level_count(self) -> int:
        return len(self.names) + 1 if self.basis is None else len(self.basis)


@dataclass(frozen=True)
class Segments:
    """Disjoint runs of days, sorted by person and day. A cell is one row of `levels`."""

    person: Ints
    start: Ints
    end: Ints
    cell: Ints
    levels: Ints  # cells × factors
    factors: tuple[Factor, ...] = ()
    stratum: Ints | None = None  # None where each person is a stratum
    weight: Floats | None = None  # what each day counts for, if not 1

    @classmethod
    def whole(cls, periods: Periods) -> Self:
        cell = np.zeros(len(periods), dtype=np.int64)
        return cls(periods.person, periods.start, periods.end, cell, np.zeros((1, 0), np.int64))

    @property
    def stratum_or_person(self) -> Ints:
        return self.person if self.stratum is None else self.stratum

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else values * self.weight

    def keep(self, rows: Mask | Ints) -> Self:
        return replace(
            self,
            person=self.person[rows],
            start=self.start[rows],
            end=self.end[rows],
            cell=self.cell[rows],
            stratum=None if self.stratum is None else self.stratum[rows],
            weight=None if self.weight is None else self.weight[rows],
        )

    def cut(
        self, first: Ints, last: Ints, step_start: Callable[[Ints, Ints], Ints]
    ) -> tuple[Self, Ints]:
        """Cut at the steps of a step function; also return the step of each new segment.

        Segment i meets steps `first[i]` to `last[i]`, and `step_start(person, step)` is the day
        on which a step begins.
        """
        count = last - first + 1
        after = np.cumsum(count)
        begins = after - count
        parent = np.zeros(after[-1] if len(after) else 0, dtype=np.int64)
        parent[begins[1:]] = 1
        np.cumsum(parent, out=parent)
        step = (first - begins)[parent]
        step += np.arange(len(step))
        person, cell = self.person[parent], self.cell[parent]
        start = step_start(person, step)
        start[begins] = self.start
        end = np.empty_like(start)
        np.subtract(start[1:], 1, out=end[:-1])
        end[after - 1] = self.end
        stratum = None if self.stratum is None else self.stratum[parent]
        weight = None if self.weight is None else self.weight[parent]
        columns = person, start, end, cell, self.levels, self.factors, stratum, weight
        return type(self)(*columns), step

    def cut_by_timeline(self, timeline: Timeline) -> tuple[Self, Ints]:
        """Cut at a timeline's steps; also return its value in each new segment."""
        first, last = (
            np.searchsorted(timeline.keys, key(self.person, day), side="right") - 1
            for day in (self.start, self.end)
        )
        segments, step = self.cut(first, last, lambda _, step: day_of(timeline.keys[step]))
        return segments, timeline.values[step]

    def with_factor(self, factor: Factor, level: Ints) -> Self:
        """Refine the cells by a factor whose level in each segment is given."""
        size = factor.level_count
        cell = self.cell * size
        cell += level
        if len(self.levels) * size <= CELLS_WORTH_LISTING:
            codes = np.arange(len(self.levels) * size)
        else:
            codes, cell = renumber(cell, len(self.levels) * size)
        levels = np.column_stack([self.levels[codes // size], codes % size])
        return replace(self, cell=cell, levels=levels, factors=(*self.factors, factor))


def renumber(codes: Ints, limit: int) -> tuple[Ints, Ints]:
    """Do as `np.unique` with its inverse, without a sort where the range is small."""
    if limit > 4 * len(codes):
        return np.unique(codes, return_inverse=True)
    used = np.zeros(limit, dtype=bool)
    used[codes] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[codes]
