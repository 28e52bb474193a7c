import pytest

from jobs.look_notices import _is_same

TOLD = {"key": "events_volume", "first": "2021-03-01"}


@pytest.mark.parametrize(
    ("other", "is_same"),
    [
        ({"first": "2021-04-26"}, True),
        ({"first": "2021-04-27"}, False),
        ({"first": "2021-01-03"}, False),
        ({"key": "events_silent"}, True),
        ({"key": "exposures_volume"}, False),
        ({"about": "other codes"}, False),
    ],
)
def test_a_fault_is_one_already_told_if_it_began_within_eight_weeks(other, is_same):
    assert _is_same(TOLD | other, TOLD) == is_same
