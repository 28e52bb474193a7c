"""`surveil fit` from CSV files to the checked result, against an earlier revision.

python -m benchmarks.whole_command [--against REVISION] [--copies 45 450] [--repeats 3]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.timing import in_own_process

RELEASE = "cf5b0ca"
ROOT = Path(__file__).parents[1]
CASES = ROOT.parent / "shared" / "cases"
_IMPORTS = "import pandas, scipy.linalg"
# The release stops a fit within 1e-4 of a standard error, and its search for the power within 1e-4.
_TOLERANCE = 1e-4


class Cost(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    peak_megabytes: float


def write_copies(folder: Path, copies: int, varied: bool) -> Path:
    """The two-vaccines case, many times over.

    Cases with the same history are fitted as one, which flatters exact copies. If `varied`, each
    copy's doses move by up to a week and its ends of observation by up to four months,
    so that few are alike.
    """
    folder.mkdir()
    random = np.random.default_rng(1)
    for path in sorted((CASES / "data" / "convulsions").glob("*.csv")):
        rows = pd.read_csv(path)
        table = pd.concat([rows] * copies, ignore_index=True)
        table["person_id"] += np.repeat(np.arange(copies), len(rows)) * rows.person_id.max()
        moves = {
            "exposures": {"start_date": (-7, 8)},
            "observation_periods": {"start_date": (-120, 1), "end_date": (0, 121)},
        }
        for column, days in moves.get(path.stem, {}).items() if varied else ():
            dates = table[column].to_numpy("datetime64[D]") + random.integers(*days, len(table))
            table[column] = dates.astype(str)
        table.to_csv(folder / path.name, index=False)
    study = (CASES / "two-vaccines" / "study.toml").read_text()
    (folder / "study.toml").write_text(study.replace("../data/convulsions", "."))
    return folder / "study.toml"


def measured(tree: Path, *arguments: Any) -> tuple[Cost, bytes]:
    """A child's peak memory is at least this process's, which therefore holds no data."""
    began, environment = time.perf_counter(), {**os.environ, "PYTHONPATH": str(tree)}
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=tree, env=environment, stdout=subprocess.PIPE) as child:
        assert child.stdout
        printed = child.stdout.read()
        _, status, used = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{' '.join(command)} failed in {tree}")
    wall = time.perf_counter() - began
    return Cost(used.ru_utime + used.ru_stime, wall, used.ru_maxrss * 1024 / 1e6), printed


def difference(now: Any, before: Any, place: str = "") -> float:
    """The largest among the earlier revision's numbers. All else but summaries must be equal."""
    if isinstance(before, dict):
        keys = before.keys() - {"summary"}
        return max((difference(now[k], before[k], f"{place}.{k}") for k in keys), default=0)
    if isinstance(before, list):
        return max((difference(*pair, place) for pair in zip(now, before, strict=True)), default=0)
    gap = abs(now - before) / max(1, abs(before)) if isinstance(before, float) else now != before
    assert gap <= _TOLERANCE, (place, now, before)
    return float(gap)


def compare(study: Path, earlier: Path, repeats: int, with_imports: bool = False) -> dict[str, Any]:
    """The sides take turns, and each figure is the lowest of its runs."""
    fit = "-m", "jobs.cli", "fit", study, "--json"
    sides = {"now": (ROOT, *fit), "before": (earlier, *fit)}
    sides |= {"imports": (ROOT, "-c", _IMPORTS)} if with_imports else {}
    rounds = [{name: measured(*side) for name, side in sides.items()} for _ in range(repeats)]
    result = json.loads(rounds[0]["now"][1])
    gap = difference(result, json.loads(rounds[0]["before"][1]))
    costs = {name: Cost(*np.min([each[name][0] for each in rounds], axis=0)) for name in sides}

    def rounded(values: Any) -> dict[str, float]:
        return dict(zip(Cost._fields, np.round(values, 2).tolist(), strict=True))

    ratios = {"before_over_now": np.divide(costs["before"], costs["now"])}
    if with_imports:
        ratios["now_over_imports"] = np.divide(costs["now"], costs["imports"])
    return {
        "cases": result["cases"],
        "largest_difference": gap,
        **{k: rounded(v) for k, v in (costs | ratios).items()},
    }


def run(against: str = RELEASE, copies: tuple[int, ...] = (45, 450), repeats: int = 3) -> Any:
    if not CASES.is_dir():
        sys.exit("this benchmark needs the reference cases in ../shared")
    with tempfile.TemporaryDirectory() as name:
        folder, earlier = Path(name), Path(name) / "earlier"
        earlier.mkdir()
        archive = subprocess.run(["git", "archive", against], cwd=ROOT, stdout=subprocess.PIPE)
        if archive.returncode:
            sys.exit(f"git has no revision {against}")
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        for tree in (ROOT, earlier):  # as an installation does
            measured(tree, "-m", "compileall", "-q", "jobs", "surveillance")
        results = {"tiny": compare(CASES / "itp" / "study.toml", earlier, 2 * repeats, True)}
        for count in copies:
            for kind in ("copies", "varied copies"):
                label = f"{count} {kind}"
                study = in_own_process(write_copies, folder / label, count, kind != "copies")
                results[label] = compare(study, earlier, repeats if count < 100 else 1)
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=RELEASE, help="The git revision to compare with.")
    parser.add_argument("--copies", type=int, nargs="*", default=[45, 450])
    parser.add_argument("--repeats", type=int, default=3, help="Runs of the smaller studies.")
    print(json.dumps(run(**vars(parser.parse_args())), indent=2))
