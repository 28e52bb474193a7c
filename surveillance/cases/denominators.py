"""How many people, cases or not, are in each window on each day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from surveillance.cases.days import Ints, key
from surveillance.cases.runs import starts_run
from surveillance.errors import InputError
from surveillance.protocol.design import Design

MAX_MATCHED_SETS = 10_000

# The estimates whose windows a person is in, in the order of the exposures: ("mmr.risk",), or
# ("dtp.risk.dose2", "opv.risk"). People who are in a control window only have ().
Cell = tuple[str, ...]


class Group(NamedTuple):
    """People who are compared with each other."""

    age: int = 0  # how many of the design's age cuts they have passed
    values: tuple[str, ...] = ()  # of the attributes in `match`


@dataclass(frozen=True)
class Denominators:
    """The people of each group in each cell, as a step function of the day."""

    first_day: int
    last_day: int
    groups: tuple[Group, ...]
    cells: tuple[Cell, ...]
    steps: Ints  # rising keys of (group × len(cells) + cell, day)
    people: Ints  # from each step to the next
    design: Design | None = None  # that they were counted for, if any

    @classmethod
    def from_daily(
        cls, first_day: int, people: Ints, cells: Sequence[Cell], groups: Sequence[Group] = ()
    ) -> Self:
        """Build it from `people` as days × cells, or with `groups` as days × groups × cells."""
        groups = groups or [Group()]
        daily = np.reshape(people, (len(people), len(groups), len(cells))).astype(np.int64)
        change = np.diff(daily, axis=0, prepend=0, append=0)
        day, group, cell = np.nonzero(change)
        days = first_day, first_day + len(daily) - 1
        return cls.from_changes(
            days, groups, cells, (group, cell, first_day + day, change[day, group, cell])
        )

    @classmethod
    def from_changes(
        cls,
        days: tuple[int, int],
        groups: Sequence[Group],
        cells: Sequence[Cell],
        changes: tuple[Ints, Ints, Ints, Ints],
        design: Design | None = None,
    ) -> Self:
        """Build it from changes: group, cell, day and people gained. All who enter also leave.

        A group or cell may be listed more than once, and then its changes add up.
        """
        group, cell, day, gained = changes
        distinct_groups, distinct_cells = sorted(set(groups)), sorted(set(cells))
        pair = _places(groups, distinct_groups)[group] * len(distinct_cells)
        pair += _places(cells, distinct_cells)[cell]
        keys = key(pair, day)
        order = np.argsort(keys)
        keys, running = keys[order], np.cumsum(gained[order])
        settled = np.roll(starts_run(keys), -1)
        # The first step lies before every day, so that each day has one.
        steps, people = np.append(0, keys[settled]), np.append(0, running[settled])
        return cls(*days, tuple(distinct_groups), tuple(distinct_cells), steps, people, design)

    def on(self, day: Ints, groups: Sequence[Group], group: Ints) -> Ints:
        """Return in row i the people of `groups[group[i]]` in each cell on `day[i]`."""
        known = _places(groups, self.groups)[group]
        pair = np.maximum(known, 0)[:, None] * len(self.cells) + np.arange(len(self.cells))
        step = np.searchsorted(self.steps, key(pair, day[:, None]), side="right") - 1
        return self.people[step] * (known >= 0)[:, None]

    def columns_of(self, cells: Sequence[Cell]) -> Ints:
        """Return each cell's column in the result of `on`, or -1 if nobody is ever in it."""
        return _places(cells, self.cells)


def _places(items: Sequence[Group | Cell], among: Sequence[Group | Cell]) -> Ints:
    place = {item: number for number, item in enumerate(among)}
    return np.array([place.get(item, -1) for item in items], dtype=np.int64)


def limit_matched_sets(count: int, design: Design) -> None:
    """Refuse so many matched sets that the counts would be rows of single people."""
    if count > MAX_MATCHED_SETS:
        raise InputError(
            f"match: {', '.join(design.match)} divide the source's people into over "
            f"{MAX_MATCHED_SETS:,} sets, too many to compare within; match on wider groups"
        )
