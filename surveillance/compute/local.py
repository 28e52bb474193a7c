"""Parallel work on this machine's cores."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from threadpoolctl import threadpool_limits

from surveillance.errors import SurveilError
from surveillance.workers import available_cores

# Starting a process that loads SciPy takes about a second, so short work stays in this one.
_SECONDS_WORTH_A_POOL = 3.0


class LocalPool:
    def __init__(self, cores: int | None) -> None:
        self._cores = cores or available_cores()
        if os.name == "nt":  # which cannot wait for more processes
            self._cores = min(self._cores, 61)
        self._executor: ProcessPoolExecutor | None = None

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        done, began = 0, time.monotonic()
        while done < len(tasks) and not self._worth_sharing(done, len(tasks) - done, began):
            yield done, _single_threaded(function, tasks[done])
            done += 1
        if done < len(tasks):
            yield from self._shared(function, tasks, done)

    def _worth_sharing(self, done: int, left: int, began: float) -> bool:
        if self._cores == 1 or left == 1:
            return False
        if self._executor:
            return True
        return done > 0 and (time.monotonic() - began) / done * left > _SECONDS_WORTH_A_POOL

    def _shared(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], first: int
    ) -> Iterator[tuple[int, Any]]:
        # Spawned, not forked: the daemon has threads and open connections.
        self._executor = self._executor or ProcessPoolExecutor(
            self._cores, multiprocessing.get_context("spawn"), initializer=_prepare_worker
        )
        try:
            positions = {
                self._executor.submit(_single_threaded, function, tasks[position]): position
                for position in range(first, len(tasks))
            }
            for future in as_completed(positions):
                yield positions[future], future.result()
        except BrokenProcessPool:
            self.close()
            raise SurveilError(
                "a worker process died, perhaps for lack of memory; try fewer [compute] cores"
            ) from None

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(cancel_futures=True)
        self._executor = None


def _single_threaded(function: Callable[[Any], Any], task: Any) -> Any:
    with threadpool_limits(1):
        return function(task)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
