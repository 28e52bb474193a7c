"""One pass over monitors, here or in the last release. It imports only what both have."""

import time
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.timing import ROOT, in_own_process, processor_seconds
from jobs.looks import take_due_looks
from jobs.service import Service, open_store
from surveillance.settings.configuration import Configuration
from surveillance.store import looks, monitors


class Pass(NamedTuple):
    seconds: float
    results: dict[str, list[tuple[int, int, float]]]  # cases, events and CUSUM increment
    cpu_seconds: float


def one_pass(settings: dict[str, Any], as_of: date, server_pid: int | None = None) -> Pass:
    """From reading the source to recording the looks. With its pid, PostgreSQL's CPU counts."""
    configuration = Configuration.parse(settings, "benchmark")
    with closing(open_store(configuration)) as store:
        service = Service(configuration, store, as_of=as_of)
        service.register()
        cpu_began, began = processor_seconds(server_pid), time.perf_counter()
        taken = take_due_looks(service)
        seconds = time.perf_counter() - began
        cpu_seconds = processor_seconds(server_pid) - cpu_began
        assert not taken.failures, taken.failures
        with store.reading() as connection:
            results = {
                row.name: [
                    (look.row.cases, look.row.events, look.steps["cusum"].increment)
                    for look in looks.history(connection, row.id)
                ]
                for row in monitors.monitor_rows(connection)
            }
    return Pass(seconds, results, cpu_seconds)


def against_release(
    earlier: Path, server: Any, settings: dict[str, Any], as_of: date, repeats: int = 1
) -> dict[str, float]:
    """The lowest CPU seconds of a first pass on each side, the `PostgresServer`'s included."""

    def first_pass(tree: Path) -> Pass:
        fresh = {**settings, "store": {"url": server.new_database()}}
        return in_own_process(one_pass, fresh, as_of, server.pid, tree=tree)[1]

    rounds = [(first_pass(ROOT), first_pass(earlier)) for _ in range(repeats)]
    ours, theirs = zip(*rounds, strict=True)
    for name, results in theirs[0].results.items():
        assert results, f"{name} took no look"
        np.testing.assert_allclose(ours[0].results[name], results, rtol=0, atol=1e-4)
    now, before = (min(one.cpu_seconds for one in side) for side in (ours, theirs))
    figures = {"cpu_seconds": now, "release_cpu_seconds": before, "times_faster": before / now}
    return {name: round(value, 2) for name, value in figures.items()}
