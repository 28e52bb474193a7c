"""How pure computation asks for parallel work without knowing where it runs."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers(Protocol):
    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        """Results in the order of `tasks`; `label` names the work on a progress bar.

        The function and tasks may be pickled to other machines and run twice. They must hold no
        person identifier, and each task carries its own seed.
        """


class InProcess:
    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        return [function(task) for task in tasks]


IN_PROCESS = InProcess()
