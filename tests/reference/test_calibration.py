"""The values of OHDSI EmpiricalCalibration 3.1.4, which are kept in ../shared/calibration."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from surveillance import binomial_maxsprt
from surveillance.likelihood.curve import GRID
from surveillance.likelihood.systematic_error import calibrated_p, likeliest_error
from tests.support.reference import CASES

FOLDER = CASES.parent / "calibration"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/calibration is absent")


def normal(estimate, se):
    return -(((GRID - estimate) / se) ** 2) / 2


@pytest.mark.parametrize("number", range(8))
def test_critical_values_under_systematic_error(number):
    row = pd.read_csv(FOLDER / "binomial_critical_values.csv").iloc[number]
    design = [int(row.events_per_look)] * int(row.looks), row.z
    bias = {"bias_mean": row.null_mean, "bias_sd": row.null_sd}
    found = binomial_maxsprt(*design, alpha=0.05, **bias)
    # Ours signals at the value, and so lies just above theirs, which must be exceeded.
    assert 0 < found.critical_value - row.critical_value < 1.1e-5
    assert found.type_i_error == pytest.approx(row.exact_alpha_if_greater, abs=1e-6)
    uncalibrated = binomial_maxsprt(*design, alpha=0.05).critical_value
    really = binomial_maxsprt(*design, critical_value=uncalibrated, **bias).type_i_error
    assert really == pytest.approx(row.exact_alpha_of_uncalibrated_value, abs=1e-6)


def test_the_null_of_real_estimates():
    table = pd.read_csv(FOLDER / "sccs.csv")
    curves = [normal(row.logRr, row.seLogRr) for row in table.itertuples()]
    null = likeliest_error(c for c, harm in zip(curves, table.groundTruth, strict=True) if not harm)
    assert null == pytest.approx((0.7922, 0.2834), abs=2e-4)
    p = calibrated_p(curves[table.groundTruth.argmax()], *null)
    assert round(2 * min(p, 1 - p), 3) == 0.839


def on_grid(profile):
    """Beyond its own points, a profile goes on falling, or stays level."""
    x, y = profile.log_rr.to_numpy(), profile.log_likelihood.to_numpy()
    slopes = np.diff(y) / np.diff(x)
    left, right = max(slopes[0], 0) * (GRID - x[0]), min(slopes[-1], 0) * (GRID - x[-1])
    return np.interp(GRID, x, y) + np.minimum(left, 0) + np.minimum(right, 0)


@pytest.mark.long
@pytest.mark.parametrize("period", range(1, 13))
def test_the_null_of_real_profiles(period):
    wanted = pd.read_csv(FOLDER / "eumaeus_reference.csv").set_index("period").loc[period]
    table = pd.read_csv(FOLDER / "eumaeus_negative_control_profiles.csv").query("period == @period")
    controls = [on_grid(profile) for _, profile in table.groupby("control")]
    ours, theirs = likeliest_error(controls), (wanted.null_mean, wanted.null_sd)
    assert ours == pytest.approx(theirs, abs=0.01)

    def fit(mean, sd):
        density = np.exp(normal(mean, sd))
        return np.log(np.exp([c - c.max() for c in controls]) @ density / density.sum()).sum()

    # The first period's null has no spread. In the others, ours is the better maximum.
    assert period == 1 or fit(*ours) >= fit(*theirs)

    # The outcome's own profile is not given, so a normal one with its peak stands in.
    outcome = normal(wanted.outcome_mle, wanted.outcome_mle / np.sqrt(2 * wanted.outcome_llr))

    def calibrated_ratio(curve):
        return min(0, ndtri(calibrated_p(curve, *theirs))) ** 2 / 2

    assert calibrated_ratio(outcome) == pytest.approx(wanted.outcome_calibrated_llr, abs=0.01)
    null = np.abs(GRID).argmin()
    plain = sum(curve[null:].max() - curve[null] > 1.353 for curve in controls)
    assert plain == wanted["controls_llr_above_1.353"]
    calibrated = sum(calibrated_ratio(curve) > 1.353 for curve in controls)
    assert calibrated == wanted["controls_calibrated_llr_above_1.353"]
