"""Parallel work on a Dask cluster, which runs a task again if its worker dies."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from surveillance.errors import InputError, SurveilError

_CONNECT_SECONDS = 15
_SECONDS_WITHOUT_WORKERS = 60


class ClusterPool:
    def __init__(self, scheduler: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "[compute] scheduler needs Dask; install this package with its `dask` extra"
            ) from None
        self._dask, self._scheduler = distributed, scheduler
        self._client: Any = None

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        from distributed.client import FutureCancelledError

        try:
            self._client = self._client or self._dask.Client(
                self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
            )
            # Wrapped, so that Dask does not look inside tasks for its own keys and graphs.
            waiting = {
                self._client.submit(_Call(function, task).run, pure=False): position
                for position, task in enumerate(tasks)
            }
            while waiting:
                for future in self._finished(list(waiting)):
                    yield waiting.pop(future), future.result()
        except (OSError, FutureCancelledError, self._dask.KilledWorker) as error:
            self.close()
            raise SurveilError(
                f"the Dask cluster at {self._scheduler} is unreachable, has no workers or lost "
                f"the work ({type(error).__name__}); fix it, or remove [compute] scheduler"
            ) from None

    def _finished(self, futures: list[Any]) -> list[Any]:
        try:
            with self._client.as_current():
                return self._dask.wait(futures, 5, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            self._client.wait_for_workers(1, timeout=_SECONDS_WITHOUT_WORKERS)
            return []

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


class _Call:
    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self._function, self._task = function, task

    def run(self) -> Any:
        return self._function(self._task)
