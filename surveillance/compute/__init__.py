"""Where parallel work runs: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol

from surveillance.compute.local import LocalPool
from surveillance.settings.compute import ComputeSettings
from surveillance.workers import Result, Task, Workers

# Given a label and a total, yields a function to call with each amount of work that is done.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


def no_progress(label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda done: None)


class Pool(Protocol):
    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        """Yield each task's position and result, as they finish."""

    def close(self) -> None: ...


class _PoolWorkers:
    def __init__(self, pool: Pool, progress: Progress) -> None:
        self._pool, self._progress = pool, progress

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        results = {}
        with self._progress(label, len(tasks)) as advance:
            for position, result in self._pool.run(function, tasks):
                results[position] = result
                advance(1)
        return [results[position] for position in range(len(tasks))]


@contextmanager
def open_workers(settings: ComputeSettings, progress: Progress = no_progress) -> Iterator[Workers]:
    """Open the configured workers. No process or connection starts until there is work."""
    pool: Pool
    if settings.scheduler:
        from surveillance.compute.cluster import ClusterPool

        pool = ClusterPool(settings.scheduler)
    else:
        pool = LocalPool(settings.cores)
    try:
        yield _PoolWorkers(pool, progress)
    finally:
        pool.close()
