import pytest

from validation.soak import FAULTS, soak


@pytest.mark.long
def test_a_short_storm_loses_nothing():
    figures = soak(len(FAULTS), seed=1)
    assert figures["faults"].keys() == set(FAULTS)
    assert figures["looks"] == 156 + 36 + 78 + 36 + 10 + 36
    assert figures["findings_and_endings_times_recipients"] >= 8
