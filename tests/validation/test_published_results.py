"""A quick subset of the scripts in validation/."""

import pytest

from validation import fonseca_2021, takeuchi_2018, whitaker_2018

pytestmark = pytest.mark.long


def test_whitaker_2018_in_its_most_biased_row():
    for cell in whitaker_2018.reproduce(1, 5, replicates=25):
        assert abs(cell.distance) < 3.5
        assert cell.mean_se == pytest.approx(cell.published_se, abs=0.003)


def test_takeuchi_2018_with_censoring_restriction_and_wrong_windows():
    settings = [setting for setting in takeuchi_2018.SETTINGS if setting.table in (7, 8)]
    assert max(abs(cell.distance) for cell in takeuchi_2018.reproduce(settings, 12)) < 3.5


def test_day_zero_inflates_the_estimate():
    without, with_day_zero = fonseca_2021.day_zero(7, 3, replicates=30)
    assert abs(without.value - 3) < 3.5 * without.error
    assert with_day_zero.value > 6


def test_the_extended_model_lessens_bias_from_deaths():
    standard, extended = fonseca_2021.deaths(0.6, replicates=2)
    assert abs(extended.value) < standard.value
