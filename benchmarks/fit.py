"""Clean, split and fit 100,000 cases, against peers that are handed the rows already split."""

import shutil
import subprocess
import tempfile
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
    if not shutil.which("Rscript"):
        raise SystemExit("this benchmark needs R with gnm; on Debian, install r-cran-gnm")
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder) / "fit.R", Path(folder) / "rows.csv"
        script.write_text(_GNM)
        rows.to_csv(data, index=False)
        printed = subprocess.run(["Rscript", script, data], stdout=subprocess.PIPE, check=True)
    seconds, *estimates = map(float, printed.stdout.split())
    return seconds, estimates


def by_pyfixest(rows: pd.DataFrame) -> tuple[float, list[float]]:
    """The faster of absorbing the age groups and estimating them."""

    def fit(formula: str) -> list[float]:
        options = {"vcov": "iid", "offset": "log_days", "separation_check": [], "lean": True}
        return list(pyfixest.fepois(formula, rows, **options).coef()[:3])

    formulas = ("events ~ C(window) | person + age", "events ~ C(window) + C(age) | person")
    return min(best_of(3, lambda formula=formula: fit(formula)) for formula in formulas)


def run() -> dict[str, Any]:
    cases = generate(100_000)
    rows, peers, ours = split_rows(cases), {}, float("inf")
    # Ours takes so little time that one busy moment could cover all of its runs; so in two rounds.
    for name, peer in (("gnm", by_gnm), ("pyfixest", by_pyfixest)):
        peers[name] = peer(rows)
        seconds, fit = best_of(10, lambda: split_and_fit(cases))
        ours = min(ours, seconds)
    for _, estimates in peers.values():
        np.testing.assert_allclose([e.log_ri for e in fit.estimates.values()], estimates, atol=1e-5)
    return {
        "rows": len(rows),
        "seconds": round(ours, 4),
        **{f"{name}_seconds": round(seconds, 2) for name, (seconds, _) in peers.items()},
        "times_faster": round(min(seconds for seconds, _ in peers.values()) / ours, 1),
    }
