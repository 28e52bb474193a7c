"""The interface by which computation asks for parallel work without knowing where it runs."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_THREADS = 4  # beyond this, memory and the GIL set the pace


class Workers(Protocol):
    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        """Return results in the order of `tasks`. `label` names the work on a progress bar.

        The function and tasks may be pickled to other machines and run twice. They must hold no
        person identifier, and each task carries its own seed.
        """


class InProcess:
    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        return [function(task) for task in tasks]


IN_PROCESS = InProcess()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
    """Map in threads, for array computations during which NumPy and SciPy release the GIL.

    Tasks are drawn only a few ahead, so a generator can read the next while these are worked on.
    """
    if isinstance(tasks, Sequence) and len(tasks) == 1:
        return [function(tasks[0])]
    pool, started = _threads(os.getpid()), []
    for task in tasks:
        started.append(pool.submit(function, task))
        if len(started) > _MOST_THREADS:
            started[-1 - _MOST_THREADS].result()
    return [each.result() for each in started]


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Return the thread pool, cached by process: a task can be shorter than a thread's start."""
    return ThreadPoolExecutor(min(available_cores(), _MOST_THREADS), "surveil-arrays")
