"""The status of each monitor of a programme."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

from surveillance.protocol.programme import Cell, Programme
from surveillance.reporting import numbers, words
from surveillance.reporting.problems import WAITING, problems_of, said_once
from surveillance.settings.configuration import Configuration
from surveillance.store.status import PROBLEMS, STATES, MonitorStatus, unregistered


@dataclass(frozen=True)
class ProgrammeStatus:
    programme: Programme
    statuses: dict[Cell, MonitorStatus]
    # Earlier versions whose signals are still open.
    earlier: dict[Cell, list[MonitorStatus]]

    @classmethod
    def of(
        cls,
        programme: Programme,
        stored: Iterable[MonitorStatus],
        today: date,
        configuration: Configuration,
    ) -> Self:
        """Collect the statuses. A monitor that the store lacks has one too, so no cell is blank."""
        found: dict[Cell, MonitorStatus] = {}
        earlier: dict[Cell, list[MonitorStatus]] = {}
        for status in stored:
            if cell := programme.cells.get(status.row.name):
                if status.row.version == programme.monitors[cell].version:
                    found[cell] = status
                elif status.open_signals:
                    earlier.setdefault(cell, []).append(status)
        overdue_days = configuration.service.overdue_days
        statuses = {
            cell: found.get(cell) or unregistered(monitor, today, overdue_days)
            for cell, monitor in programme.monitors.items()
        }
        return cls(programme, statuses, earlier)

    def versions(self, cell: Cell) -> list[MonitorStatus]:
        return [self.statuses[cell], *self.earlier.get(cell, ())]

    def has_signal(self, cell: Cell) -> bool:
        return cell in self.earlier or bool(self.statuses[cell].open_signals)

    def has_problem(self, cell: Cell) -> bool:
        """Whether a cell's monitor has a problem, or is withdrawn and so watches nothing."""
        return self.statuses[cell].has_problem or bool(self.statuses[cell].row.retired_at)

    def cells(self, subgroup: str | None = None) -> list[Cell]:
        return [cell for cell in self.statuses if subgroup in (None, cell.subgroup)]

    def signals(self, subgroup: str | None = None) -> int:
        return sum(map(self.has_signal, self.cells(subgroup)))

    def problems(self, subgroup: str | None = None) -> int:
        return sum(map(self.has_problem, self.cells(subgroup)))

    def problem_lines(self) -> list[str]:
        told = (
            (status.row.name, text)
            for status in self.statuses.values()
            for text in problems_of(status, also=(*WAITING, "withdrawn", "retired"))
        )
        return said_once(told, [self.programme])

    @cached_property
    def common_problems(self) -> set[str]:
        """The conditions that most of its monitors are in."""
        counts = Counter(one for status in self.statuses.values() for one in status.conditions)
        many = max(2, len(self.statuses) / 2)
        return {one for one in (*PROBLEMS, *WAITING) if counts[one] > many} - {"possible_harm"}

    def summary(self) -> str:
        states = Counter(
            "signal" if cell in self.earlier else status.state
            for cell, status in self.statuses.items()
        )
        parts = (f"{words.STATES[s].label.lower()} {states[s]:,}" for s in STATES if states[s])
        return f"{numbers.counted(len(self.statuses), 'monitor')} ({'; '.join(parts)})"
