"""The tree-temporal scan: whole commands beside the last release, a plain scan, and scale.

`python -m benchmarks.scan KIND...` only compares those kinds with the release.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.timing import ROOT, by_turns, release, surveil

REFERENCE = ROOT / "tests" / "reference" / "data" / "scan" / "large"
REPLICATES, DAYS = 999, 56
_RUNS, _PLAIN_REPLICATES = 3, 3
KINDS = {
    "node": 'condition_on = "node"',
    "node-and-time": 'condition_on = "node-and-time"',
    "censored": 'condition_on = "node"',
    "fixed-window": "risk = [1, 14]",
}


def write_source(folder: Path, events: pd.DataFrame, censored_share: float = 0) -> None:
    """Each event gets its own person."""
    random, person = np.random.default_rng(2), np.arange(len(events))
    dose = np.datetime64("2022-01-01") + random.integers(0, 300, len(events))
    day = events["day"].to_numpy()
    is_censored = random.random(len(day)) < censored_share
    last = np.where(is_censored, random.integers(1, DAYS, len(day)), 400)
    day = np.where(is_censored, np.ceil(day * last / DAYS).astype(int), day)
    folder.mkdir()
    for name, columns in {
        "persons": {"birth_date": "1980-01-01"},
        "observation_periods": {"start_date": "2019-01-01", "end_date": dose + last},
        "exposures": {"code": "V", "start_date": dose},
        "events": {"code": events["leaf"].to_numpy(), "event_date": dose + day},
    }.items():
        pd.DataFrame({"person_id": person, **columns}).to_csv(folder / f"{name}.csv", index=False)


def tenfold(events: pd.DataFrame) -> pd.DataFrame:
    more = pd.concat([events] * 9)
    more["day"] = np.random.default_rng(4).integers(1, DAYS + 1, len(more))
    return pd.concat([events, more])


def write_scan(folder: Path, source: str, keys: str, replicates: int = REPLICATES) -> Path:
    path = folder / "scan.toml"
    path.write_text(
        f'[source]\nfiles = "{source}"\n[compute]\ncores = 1\n[scan]\nexposure = ["V"]\n'
        f'tree = "tree.csv"\ndays = [1, {DAYS}]\nreplicates = {replicates}\n{keys}\n'
    )
    return path


def plain_scan(tree: pd.DataFrame, events: pd.DataFrame, kind: str) -> tuple[float, float]:
    """Every window of every node, in NumPy: the highest LLR, and seconds a replicate."""
    number = pd.Series(np.arange(len(tree)), tree["node"])
    below = tree.dropna()
    edges = np.ones(len(below)), (number[below["parent"]], number[below["node"]])
    step = sparse.csr_array(edges, (len(tree), len(tree)))
    reach = level = sparse.eye_array(len(tree), format="csr")
    while (level := level @ step).nnz:
        reach = reach + level
    leaf, days = number[events["leaf"]].to_numpy(), events["day"].to_numpy()
    reach = reach[np.flatnonzero(reach @ np.bincount(leaf, minlength=len(tree)) >= 2)]
    windows = [
        (end - width, end)
        for end in range(1, DAYS + 1)
        for width in range(2, DAYS // 2 + 1)
        if width <= end <= 5 * width
    ]

    def highest(day: np.ndarray) -> float:
        cells = np.bincount(day * len(tree) + leaf, minlength=(DAYS + 1) * len(tree))
        running = np.ascontiguousarray((reach @ cells.reshape(DAYS + 1, -1).T).T).cumsum(axis=0)
        by_time = kind == "node-and-time"
        shares = np.bincount(day).cumsum() / len(day) if by_time else np.arange(DAYS + 1) / DAYS
        total, best = len(day) if by_time else running[-1], 0.0
        for before, end in windows:
            c, u = running[end] - running[before], running[-1] * (shares[end] - shares[before])
            with np.errstate(divide="ignore", invalid="ignore"):
                rest = np.where(c < total, (total - c) * np.log((total - c) / (total - u)), 0)
                best = (c * np.log(c / u) + rest).max(initial=best, where=(c > u) & (c >= 2))
        return float(best)

    random, began = np.random.default_rng(3), time.process_time()
    for _ in range(_PLAIN_REPLICATES):
        by_time = kind == "node-and-time"
        highest(random.permutation(days) if by_time else random.integers(1, DAYS + 1, len(days)))
    seconds = (time.process_time() - began) / _PLAIN_REPLICATES
    return highest(days), seconds


def check_alike(now: list[dict[str, Any]], release: list[dict[str, Any]], kind: str) -> None:
    """Only node-and-time replicates are drawn otherwise than in the release."""
    for ours, theirs in zip(now, release, strict=True):
        assert all(ours[key] == theirs[key] for key in theirs.keys() - {"p", "nested_in"}), ours
        p = (ours["p"] + theirs["p"]) / 2
        error = np.sqrt(2 * p * (1 - p) / REPLICATES) if kind == "node-and-time" else 0
        assert abs(ours["p"] - theirs["p"]) <= 4 * error, (ours, theirs)


def run(*only: str) -> dict[str, Any]:
    tree, events = pd.read_csv(REFERENCE / "tree.csv"), pd.read_csv(REFERENCE / "days.csv.gz")
    results: dict[str, Any] = {"replicates": REPLICATES}
    with tempfile.TemporaryDirectory() as name, release() as earlier:
        folder = Path(name)
        tree.to_csv(folder / "tree.csv", index=False)
        write_source(folder / "whole", events)
        write_source(folder / "censored", events, censored_share=0.3)
        for kind in only or KINDS:
            keys = KINDS[kind]
            source = "censored" if kind == "censored" else "whole"
            path = write_scan(folder, source, keys)
            sides = {
                "now": partial(surveil, "scan", path),
                "release": partial(surveil, "scan", path, tree=earlier),
            }
            costs, found = by_turns(_RUNS, sides)
            check_alike(found["now"]["clusters"], found["release"]["clusters"], kind)
            costs["release_over_now"] = costs["release"].over(costs["now"])
            ours: dict[str, Any] = {}
            if kind.startswith("node") and not only:
                highest, seconds = plain_scan(tree, events, kind)
                assert abs(highest - found["now"]["clusters"][0]["llr"]) < 1e-5, "the scans differ"
                ours["plain_cpu_seconds_extrapolated"] = round(seconds * REPLICATES)
                ours["times_faster"] = round(seconds * REPLICATES / costs["now"].cpu_seconds, 1)
                write_source(folder / kind, tenfold(events))
                costs["tenfold"], _ = surveil("scan", write_scan(folder, kind, keys))
                costs["tenfold_over_now"] = costs["tenfold"].over(costs["now"])
            results[kind] = ours | {side: cost.rounded() for side, cost in costs.items()}
    return results


if __name__ == "__main__":
    print(json.dumps(run(*sys.argv[1:]), indent=2))
