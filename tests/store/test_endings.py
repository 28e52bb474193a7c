"""What the last estimate of an ended MaxSPRT rules out."""

from types import SimpleNamespace

import pytest

from surveillance.store.endings import ruled_out


@pytest.mark.parametrize(
    ("ri", "low", "high", "limit"),
    [
        (1.5, 1.0, 2.2, 2.2),
        (1.5, 1.01, 2.2, None),  # it shows a harm
        (1.5, 0.7, 3.0, None),  # it leaves room for the harm that was sought
        (0.0, 0.0, 0.96, 1.845),  # no event in the window: the exact limit
        (0.0, 0.0, 1.6, None),
        (None, None, None, None),
    ],
)
def test_what_is_ruled_out_when_three_is_sought(ri, low, high, limit):
    look = SimpleNamespace(ri=ri, ri_low=low, ri_high=high)
    assert ruled_out({}, look, 3.0) == pytest.approx(limit)
