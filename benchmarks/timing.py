"""Measuring time and memory, of this checkout or of an earlier revision. Linux only."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")

ROOT = Path(__file__).parents[1]
LAST_RELEASE = "43a6bf5"

# A child's peak memory starts at its parent's, so a bare interpreter stands between the two.
_MEASURE = """
import json, os, sys, time
report, *arguments = sys.argv[1:]
began = time.perf_counter()
child = os.posix_spawn(sys.executable, [sys.executable, *arguments], os.environ)
_, status, used = os.wait4(child, 0)
cost = time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6
with open(report, "w") as file:
    json.dump(cost, file)
sys.exit(status != 0)
"""
_CALL = """
import importlib, pathlib, pickle, sys
path = pathlib.Path(sys.argv[1])
module, name, arguments = pickle.loads(path.read_bytes())
path.write_bytes(pickle.dumps(getattr(importlib.import_module(module), name)(*arguments)))
"""


class Cost(NamedTuple):
    """Of a whole process, from the interpreter's start, with the children that it waited for."""

    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float

    def rounded(self) -> dict[str, float]:
        return {name: round(value, 2) for name, value in self._asdict().items()}

    def over(self, other: "Cost") -> "Cost":
        """The ratio of each figure to the other's."""
        return Cost(*(ours / theirs for ours, theirs in zip(self, other, strict=True)))


def best_of(
    repeats: int, work: Callable[[], Result], clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Result]:
    """The shortest time in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = clock()
        result = work()
        seconds.append(clock() - began)
    return min(seconds), result


def processor_seconds(server_pid: int | None = None) -> float:
    """So far, of this process and of a server's children, living or ended."""
    if server_pid is None:
        return time.process_time()
    time.sleep(1)  # for the last session to end
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has just ended
            _, parent, *fields = path.read_text().rpartition(")")[2].split()
            if int(parent) == server_pid:
                ticks += int(fields[9]) + int(fields[10])
            elif int(path.parent.name) == server_pid:
                ticks += int(fields[11]) + int(fields[12])
    return time.process_time() + ticks / os.sysconf("SC_CLK_TCK")


def run_python(*arguments: object, tree: Path = ROOT) -> tuple[Cost, bytes]:
    """Run `python ARGUMENTS` with the product in `tree`. Returns its cost and what it printed."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (tree, ROOT)))}
    with tempfile.NamedTemporaryFile() as report:
        command = [sys.executable, "-S", "-c", _MEASURE, report.name, *map(str, arguments)]
        child = subprocess.run(command, cwd=tree, env=environment, stdout=subprocess.PIPE)
        if child.returncode:
            sys.exit(f"a measured process failed in {tree}")
        return Cost(*json.load(report)), child.stdout


def surveil(*arguments: object, tree: Path = ROOT) -> tuple[Cost, Any]:
    """Run `surveil ARGUMENTS --json`. Returns its cost and its result."""
    cost, printed = run_python("-m", "jobs.cli", *arguments, "--json", tree=tree)
    return cost, json.loads(printed)


def in_own_process(
    function: Callable[..., Result], *arguments: Any, tree: Path = ROOT
) -> tuple[Cost, Result]:
    """Call a benchmark's function in a new process. Its module must import against `tree`."""
    module = sys.modules[function.__module__].__spec__  # `python -m` calls it `__main__`
    assert module
    with tempfile.NamedTemporaryFile() as file:
        path = Path(file.name)
        path.write_bytes(pickle.dumps((module.name, function.__name__, arguments)))
        cost, _ = run_python("-c", _CALL, path, tree=tree)
        return cost, pickle.loads(path.read_bytes())


@contextmanager
def release(revision: str = LAST_RELEASE) -> Iterator[Path]:
    """The product at a git revision, as a `tree`. The benchmarks remain this checkout's."""
    packages = "jobs", "surveillance", "migrations"
    archive = subprocess.run(
        ["git", "archive", revision, *packages, "config"], cwd=ROOT, stdout=subprocess.PIPE
    )
    if archive.returncode:
        sys.exit(f"git has no revision {revision}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for tree in (ROOT, Path(folder)):  # as an installation does
            run_python("-m", "compileall", "-q", *packages, tree=tree)
        yield Path(folder)


def by_turns(
    repeats: int, sides: Mapping[str, Callable[[], tuple[Cost, Result]]]
) -> tuple[dict[str, Cost], dict[str, Result]]:
    """Each side's lowest figures and last result. Taking turns shares a busy spell among them."""
    rounds = [{name: side() for name, side in sides.items()} for _ in range(repeats)]
    costs = {name: [each[name][0] for each in rounds] for name in sides}
    lowest = {name: Cost(*map(min, zip(*costs[name], strict=True))) for name in sides}
    return lowest, {name: result for name, (_, result) in rounds[-1].items()}
