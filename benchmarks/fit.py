"""Clean, split and fit 100,000 cases, against peers that are handed the rows already split."""

import math
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyfixest

from benchmarks.cases import DESIGN, TODAY, generate, split_and_fit
from benchmarks.timing import best_of
from surveillance.cases.cleaning import clean
from surveillance.cases.records import Records
from surveillance.cases.splitting import split
from surveillance.cases.table import segment_of

_FORMULAS = ("events ~ C(window) | person + age", "events ~ C(window) + C(age) | person")
_GNM = """
suppressMessages(library(gnm))
rows <- read.csv(commandArgs(TRUE)[1])
for (name in c("person", "window", "age")) rows[[name]] <- factor(rows[[name]])
seconds <- Inf
for (attempt in 1:3) seconds <- min(seconds, system.time(
  fit <- gnm(events ~ window + age + offset(log_days), eliminate = person, family = poisson,
             data = rows, verbose = FALSE))[["elapsed"]])
cat(seconds, format(coef(fit)[1:3], digits = 12))
"""


def split_rows(cases: Records) -> pd.DataFrame:
    """One row for each person, window and age group: the fewest that a peer can be given."""
    series = clean(cases, DESIGN, TODAY)
    segments = split(series, DESIGN)
    window, age = segments.levels[segments.cell].T
    rows = pd.DataFrame({"person": segments.person, "window": window, "age": age})
    rows["days"] = segments.end - segments.start + 1
    rows["events"] = np.bincount(segment_of(segments, series.events), minlength=len(rows))
    rows = rows.groupby(["person", "window", "age"], as_index=False).sum()
    return rows.assign(log_days=np.log(rows.pop("days")))


def by_gnm(rows: pd.DataFrame) -> tuple[float, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder) / "fit.R", Path(folder) / "rows.csv"
        script.write_text(_GNM)
        rows.to_csv(data, index=False)
        printed = subprocess.run(["Rscript", script, data], stdout=subprocess.PIPE, check=True)
    seconds, *estimates = map(float, printed.stdout.split())
    return seconds, estimates


def by_pyfixest(rows: pd.DataFrame, formula: str) -> list[float]:
    options = {"vcov": "iid", "offset": "log_days", "separation_check": [], "lean": True}
    return list(pyfixest.fepois(formula, rows, **options).coef()[:3])


def run() -> dict[str, Any]:
    """pyfixest counts with the faster of absorbing the age groups and estimating them."""
    cases = generate(100_000)
    rows, wanted = split_rows(cases), [e.log_ri for e in split_and_fit(cases).estimates.values()]
    result: dict[str, Any] = {"rows": len(rows)}
    for name, clock in (("cpu", time.process_time), ("wall", time.perf_counter)):
        ours = peer = math.inf
        # Ours takes so little time that one busy moment could cover all its runs; so by turns.
        for formula in _FORMULAS * 2:
            seconds, estimates = best_of(1, partial(by_pyfixest, rows, formula), clock)
            np.testing.assert_allclose(wanted, estimates, atol=1e-5)
            peer = min(peer, seconds)
            ours = min(ours, best_of(5, lambda: split_and_fit(cases), clock)[0])
        result[name] = {
            "seconds": round(ours, 4),
            "pyfixest_seconds": round(peer, 2),
            "times_faster": round(peer / ours, 1),
        }
    result["gnm_wall_seconds"] = "not run: it needs R with gnm (Debian's r-cran-gnm)"
    if shutil.which("Rscript"):
        result["gnm_wall_seconds"], estimates = by_gnm(rows)
        np.testing.assert_allclose(wanted, estimates, atol=1e-5)
    return result
