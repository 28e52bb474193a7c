"""What only large studies do gives the same results as the plain way."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from surveillance.cases import alike
from surveillance.cases.cleaning import clean
from surveillance.diagnostics.baseline import Baseline
from surveillance.diagnostics.checks import time_trend
from surveillance.diagnostics.examination import diagnose
from surveillance.likelihood import conditional, point
from surveillance.models import standard
from surveillance.reporting.strict_json import plain
from surveillance.tabular.columns import as_numbers
from tests.support.cohorts import fitted, frames, vaccinated
from tests.support.reference import assert_matches
from tests.support.studies import written
from validation.published import TODAY, design_of, records_of

WINDOWS = {"pre": (-3, -1), "risk": (0, 9)}


@pytest.fixture(scope="module")
def records():
    """Six histories in ages, on four birthdays, with one or two events each."""
    rng, people = np.random.default_rng(1), np.arange(400)
    birth = -30 * rng.integers(4, size=400)
    person = np.append(people, people[:80])
    events = person, birth[person] + rng.integers(100, 221, len(person))
    doses = people, birth + rng.choice([130, 160, 190], 400)
    made = records_of(birth + rng.choice([220, 260], 400), doses, events, birth)
    return replace(made, periods=replace(made.periods, start=birth + 100))


def results(records, design):
    checks = diagnose(records, design, TODAY, None)
    return plain([fitted(records, design).to_dict(), {k: v.to_dict() for k, v in checks.items()}])


@pytest.mark.parametrize("pools", [True, False])
@pytest.mark.parametrize(
    "keys",
    [
        {"age_cuts_days": [140, 200]},
        pytest.param({"calendar": "month", "risk_curve": {}}, marks=pytest.mark.long),
        {"season": "quarter", "first_event_only": True, "annual_incidence": 1},
    ],
)
def test_pools_batches_and_quick_profiles_change_nothing(monkeypatch, records, keys, pools):
    design = design_of(WINDOWS, **keys)
    with monkeypatch.context() as plainly:
        plainly.setattr(standard, "ages_come_last", lambda design: False)
        plainly.setattr(time_trend, "ages_come_last", lambda design: False)
        wanted = results(records, design)
    assert "internal error" not in str(wanted)
    monkeypatch.setattr(alike, "_CASES_WORTH_POOLING", 1 if pools else 1000)
    monkeypatch.setattr(standard, "_CASES_PER_BATCH", 150)
    monkeypatch.setattr(conditional, "_STRATA_WORTH_SAMPLING", 200)
    monkeypatch.setattr(conditional, "_STRATA_IN_A_SAMPLE", 100)
    for name, value in (
        ("_DENSE_ENTRIES", 0),
        ("_STRATA_PER_PART", 170),
        ("_STRATA_PER_BLOCK", 60),
    ):
        monkeypatch.setattr(point, name, value)
    assert_matches(results(records, design), wanted, 1e-6)


@pytest.mark.parametrize(("keys", "histories"), [({}, 6), ({"season": "month"}, 24)])
def test_dates_keep_cases_apart_only_where_the_model_has_them(
    monkeypatch, records, keys, histories
):
    monkeypatch.setattr(alike, "_CASES_WORTH_POOLING", 1)
    design = design_of(WINDOWS, **keys)
    series = clean(records, design, TODAY)
    pooled = alike.pooled(series, design)
    assert (len(pooled.persons), len(pooled.events)) == (histories, len(series.events))


def test_expected_months_by_the_shortcut(monkeypatch, records):

    design = design_of(WINDOWS, age_cuts_days=[140, 200])
    baseline = Baseline(clean(records, design, TODAY), design)
    quick = time_trend.monthly_counts(baseline)
    monkeypatch.setattr(time_trend, "ages_come_last", lambda design: False)
    assert np.array(quick) == pytest.approx(np.array(time_trend.monthly_counts(baseline)))


@pytest.mark.parametrize("ids", [["7", "007"], ["7", ""], ["7", "-7"], ["7", "9" * 19], ["7", "x"]])
def test_only_plain_integers_are_matched_as_numbers(ids):
    assert as_numbers(pa.array(ids)) is None
    assert as_numbers(pa.array(["0", "10", "9" * 18])).tolist() == [0, 10, 10**18 - 1]


_FIT = """
import sys
from jobs.cli import main
try:
    main()
finally:
    print(*sorted({"pandas", "scipy.optimize", "matplotlib"} & set(sys.modules)), file=sys.stderr)
"""


@pytest.mark.long
def test_a_fit_loads_pandas_only_for_what_needs_it(tmp_path):
    tables, design = frames(vaccinated(1, 50)), design_of(WINDOWS).written()

    def fit(*options):
        study = written(tmp_path, {"files": "."}, design)
        command = [sys.executable, "-c", _FIT, "fit", study, "--json", *options]
        return subprocess.run(command, capture_output=True, text=True, check=True)

    for name, frame in tables.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    from_text = fit()
    assert from_text.stderr.strip() == ""
    (tmp_path / "events.csv").unlink()
    events = tables["events"].astype({"code": "category"})
    events.to_stata(tmp_path / "events.dta", convert_dates={"event_date": "td"}, write_index=False)
    assert fit("--split-table", tmp_path / "rows.parquet").stdout == from_text.stdout
    assert pd.read_parquet(tmp_path / "rows.parquet").events.sum() == 50
