import math

import numpy as np
import pytest
from scipy import optimize, stats

from surveillance.diagnostics.dossier.negative_controls import Profiled, calibration_of
from surveillance.likelihood.curve import KNOTS, Curve
from surveillance.likelihood.systematic_error import calibrate, fit_systematic_error
from validation.calibration import TRUE_RI, Setting, run_once

AT = np.array(KNOTS)


def curve(value, slope, curvature):
    return Curve(np.column_stack([value - value[KNOTS.index(0)], slope, curvature + 0 * AT]))


def normal(mean, se):
    return curve(-(((AT - mean) / se) ** 2) / 2, (mean - AT) / se**2, -1 / se**2)


def poisson(observed, expected):
    mean = expected * np.exp(AT)
    return curve(observed * AT - mean, observed - mean, -mean)


def test_normal_likelihoods_give_the_random_effects_fit():
    random = np.random.default_rng(1)
    se = random.uniform(0.05, 0.3, 40)
    estimates = random.normal(0.4, np.hypot(0.3, se))
    wanted = optimize.minimize(
        lambda x: -stats.norm.logpdf(estimates, x[0], np.hypot(x[1], se)).sum(), [0, 0.2]
    ).x
    wanted[1] = abs(wanted[1])
    error = fit_systematic_error([normal(*pair) for pair in zip(estimates, se, strict=True)])
    assert (error.mean, error.spread) == pytest.approx(wanted, abs=0.01)

    ri, low, high = calibrate(normal(1.0, 0.1), error)
    assert math.log(ri) == pytest.approx(1 - wanted[0], abs=0.01)
    known_error_width = 2 * 1.96 * math.hypot(0.1, wanted[1])
    assert known_error_width < math.log(high / low) < 1.1 * known_error_width


def test_empty_windows_count():
    filled = 5 * [poisson(4, 2)]
    assert fit_systematic_error(filled).mean > 0.6
    assert abs(fit_systematic_error(filled + 5 * [poisson(0, 2)]).mean) < 0.3


def test_all_windows_empty_still_gives_a_finite_fit():
    error = fit_systematic_error(5 * [poisson(0, 0.3)])
    assert -1.5 < error.mean < 0
    ri, low, high = calibrate(poisson(0, 5), error)
    assert (ri, low) == (0, 0) and poisson(0, 5).estimate().high < high < math.inf


def test_five_usable_controls_are_needed():
    target, usable = Profiled(("E",), normal(1, 0.2)), Profiled(("N",), normal(0, 0.2))
    unusable = Profiled(("X",), reason="It has no events.")
    too_few = calibration_of(target, [*4 * [usable], unusable])
    assert not too_few["calibrated"] and "not calibrated" in too_few["summary"]
    enough = calibration_of(target, 5 * [usable])
    assert enough["calibrated"] and enough["maximum_likelihood"]["p"] < 1e-4


def test_a_planted_error_is_taken_out():
    target, fitted = run_once(Setting(0.7, 0, 6, 1000), 1)
    assert target.to_dict()["ci"][0] > TRUE_RI
    assert fitted["mean"] == pytest.approx(0.7, abs=0.15)
    assert fitted["ci"][0] < TRUE_RI < fitted["ci"][1]
