"""`surveil fit` from CSV files to the checked result, against an earlier revision.

python -m benchmarks.whole_command [--against REVISION] [--copies 45 450] [--repeats 3]
"""

import argparse
import json
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import ROOT, by_turns, release, run_python, surveil

RELEASE = "cf5b0ca"
CASES = ROOT.parent / "shared" / "cases"
_IMPORTS = "import pandas, scipy.linalg"
# The release stops a fit within 1e-4 of a standard error, and its search for the power within 1e-4.
_TOLERANCE = 1e-4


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
    sides: dict[str, Any] = {
        "now": partial(surveil, "fit", study),
        "before": partial(surveil, "fit", study, tree=earlier),
    }
    if with_imports:
        sides["imports"] = partial(run_python, "-c", _IMPORTS)
    costs, results = by_turns(repeats, sides)
    costs["before_over_now"] = costs["before"].over(costs["now"])
    if with_imports:
        costs["now_over_imports"] = costs["now"].over(costs["imports"])
    return {
        "cases": results["now"]["cases"],
        "largest_difference": difference(results["now"], results["before"]),
        **{name: cost.rounded() for name, cost in costs.items()},
    }


def run(against: str = RELEASE, copies: tuple[int, ...] = (45, 450), repeats: int = 3) -> Any:
    if not CASES.is_dir():
        sys.exit("this benchmark needs the reference cases in ../shared")
    with tempfile.TemporaryDirectory() as folder, release(against) as earlier:
        results = {"tiny": compare(CASES / "itp" / "study.toml", earlier, 2 * repeats, True)}
        for count in copies:
            for kind in ("copies", "varied copies"):
                label = f"{count} {kind}"
                study = write_copies(Path(folder, label), count, kind != "copies")
                results[label] = compare(study, earlier, repeats if count < 100 else 1)
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=RELEASE, help="The git revision to compare with.")
    parser.add_argument("--copies", type=int, nargs="*", default=[45, 450])
    parser.add_argument("--repeats", type=int, default=3, help="Runs of the smaller studies.")
    print(json.dumps(run(**vars(parser.parse_args())), indent=2))
