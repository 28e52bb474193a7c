"""Exposures with a strength or a measurement, against a Poisson regression on every day."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import surveillance
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from tests.cases import people
from tests.support.cohorts import frames, vaccinated
from tests.support.command import surveil
from tests.support.studies import fit_json, in_files, written


def design(windows=((0, 14),), keys=None, **exposure):
    listed = people.design_of(*windows, exposure={"codes": ["X"], **exposure}, **keys or {})
    return listed | {"outcome": ["Y"]}


@pytest.fixture(scope="module")
def tables():
    tables = frames(vaccinated(1, 150, days=60))
    tables["exposures"]["mg"] = np.random.default_rng(1).choice([2.5, 10, 40], 150)
    return tables


def day_by_day(tables):
    """Cases × days of amounts on days 0 to 14, and each case's event as a column."""
    start, event = (
        (tables[name][column] - pd.Timestamp(0)).dt.days.to_numpy()
        for name, column in (("exposures", "start_date"), ("events", "event_date"))
    )
    lag = np.arange(1, 61) - start[:, None]
    return ((lag >= 0) & (lag <= 14)) * tables["exposures"].mg.to_numpy()[:, None], event - 1


@pytest.mark.parametrize("per", [1, 10, 0.01, 1000])
def test_a_strength_maximises_the_daily_likelihood(tables, per):
    amounts, event = day_by_day(tables)
    on_the_day = amounts[np.arange(150), event]

    def log_likelihood(log_ri):
        return (log_ri / per * on_the_day - np.log(np.exp(log_ri / per * amounts).sum(1))).sum()

    found = surveillance.fit(design(strength="mg", per=per), tables).estimates["a.w0"]
    top, nudge = log_likelihood(found.log_ri), found.se / 100
    sides = [log_likelihood(found.log_ri + side * nudge) - top for side in (-1, 1)]
    assert sides == pytest.approx([-0.5e-4] * 2, rel=0.01)
    falls = [top - log_likelihood(math.log(limit)) for limit in found.profile_ci]
    assert falls == pytest.approx([1.92073] * 2, abs=1e-4)
    assert found.events == np.count_nonzero(on_the_day)


@pytest.mark.parametrize("keys", [{}, {"model": "semiparametric"}])
def test_one_strength_for_all_is_the_plain_window(tables, keys):
    same = tables | {"exposures": tables["exposures"].assign(mg=500)}
    plain = surveillance.fit(design(keys=keys), tables)
    scaled = surveillance.fit(design(keys=keys, strength="mg", per=250), same)
    assert np.square(scaled.estimates["a.w0"].profile_ci) == pytest.approx(
        plain.estimates["a.w0"].profile_ci, rel=1e-5
    )
    assert scaled.diagnostics == plain.diagnostics
    assert not scaled.attributable


def test_days_without_an_amount_are_left_out_and_said():
    cases = [people.person([on], exposures=[(10,), (50,)]) for on in (12, 52, 80, 81)]
    tables = people.frames(cases)
    tables["exposures"]["mg"] = [1, None] * 4
    result = surveillance.fit(people.design_of(exposure={"strength": "mg"}), tables)
    assert result.estimates["a.w0"].ri == pytest.approx((1 / 10) / (2 / 80))
    assert result.attrition["exposures_without_amount"] == 4
    assert result.attrition["events_outside_windows"] == 1
    assert "no amount" in result.notes[0]


@pytest.mark.parametrize(
    ("event", "why"),
    [(12, "is infinite, as every event falls where its case's amount is highest"), (50, "is 0")],
)
def test_a_slope_without_a_finite_estimate_is_explained(event, why):
    tables = people.frames([people.person([event], exposures=[(10,)])] * 3)
    tables["exposures"]["mg"] = 5
    keys = people.design_of((0, 14), exposure={"strength": "mg"})
    assert any(note.startswith(f"a.w0 {why}") for note in surveillance.fit(keys, tables).notes)


def test_a_measurement_averages_a_day_and_leaves_out_days_without_one():
    cases = [people.person([on], exposures=[(10,), (10,), (20,)]) for on in (10, 10, 20, 70)]
    tables = people.frames(cases)
    tables["exposures"]["value"] = [1, 3, 0] * 4
    result = surveillance.fit(people.design_of((0, 0), exposure={"measurement": "value"}), tables)
    assert result.estimates["a.w0"].ri == pytest.approx(math.sqrt(2))
    assert result.estimates["a.w0"].events == 3
    assert "without a measurement" in result.notes[0]
    assert result.diagnostics["day_zero"].status == "not_evaluated"


@pytest.mark.long
def test_files_a_database_and_the_dossier_agree(tables, tmp_path):
    keys = design(strength="mg", per=10)
    study = in_files(tmp_path, tables, keys)
    from_files = fit_json(study)["estimates"]["a.w0"]
    assert "That of a is per 10 of mg" in surveil("fit", study).out
    dossier = surveil("report", study, "--json").json()
    assert dossier["estimate"]["ri"] == pytest.approx(from_files["ri"])
    assert dossier["window_days"].endswith("per 10 of mg")
    assert "failed" not in [row["status"] for row in dossier["sensitivity"]]
    with closing(sqlite3.connect(tmp_path / "source.sqlite")) as database:
        for name, frame in tables.items():
            frame.to_sql(name, database, index=False)
    from_database = fit_json(written(tmp_path, {"url": "sqlite:///source.sqlite"}, keys))
    assert from_database["estimates"]["a.w0"]["ri"] == pytest.approx(from_files["ri"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("10 mg", "row 1, column mg: the value is not a number"),
        ("1,000", "thousands separator"),
        (1e-5, "set per = 1e-06"),
    ],
)
def test_amounts_that_cannot_be_used(tables, values, message):
    faulty = tables | {"exposures": tables["exposures"].assign(mg=values)}
    with pytest.raises(InputError, match=message):
        surveillance.fit(design(strength="mg"), faulty)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (design(per=10), "per needs strength"),
        (design(strength="mg", by_dose=True), "remove by_dose"),
        (design(((0, 0), (1, 1)), measurement="mg"), "one window"),
        (design(keys={"kind": "case-crossover"}, strength="mg"), "takes no strength"),
        (design(keys={"risk_curve": {}}, strength="mg"), "without strength"),
    ],
)
def test_designs_without_a_meaning(keys, message):
    with pytest.raises(InputError, match=message):
        Design.parse(keys, "design")


def test_a_monitor_takes_no_amount():
    assert "cannot use strength" in Design.parse(design(strength="mg"), "").refusal_as_monitor()
