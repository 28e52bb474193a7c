import pytest

from surveillance.api.planning import sample_size
from tests.support.command import surveil

DAYS = {"risk_days": 21, "observation_days": 365}
FLAGS = ["sample-size", "--risk-days", 21, "--observation-days", 365]


@pytest.mark.parametrize(("exposed", "events"), [(1, 110), (0.75, 143)])
def test_the_values_of_whitaker_2009(exposed, events):
    assert surveil(*FLAGS, "--ri", 2.5, "--exposed", exposed, "--json").json()["events"] == events


def test_power_and_detectable_effect_invert_the_sample_size():
    fewer, enough = (sample_size(**DAYS, ri=2.5, events=n, exposed=0.75) for n in (142, 143))
    assert fewer.power < 0.8 <= enough.power
    fewer, enough = (sample_size(**DAYS, events=n, exposed=0.75) for n in (142, 143))
    assert fewer.ri > 2.5 >= enough.ri


def test_efficiency_falls_through_one_at_the_equal_number_of_controls():
    def efficiency(controls):
        return sample_size(**DAYS, ri=2, exposed=0.4, controls=controls).efficiency_vs_case_control

    result = sample_size(**DAYS, ri=2, exposed=0.4)
    equal = int(result.controls_for_equal_efficiency)
    assert efficiency(equal) > 1 > efficiency(equal + 1)
    assert efficiency(10**6) == pytest.approx(result.efficiency_vs_cohort, abs=1e-5)
    assert sample_size(**DAYS, ri=2).efficiency_vs_cohort == pytest.approx(1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "give ri"),
        (["--ri", 1], "no effect"),
        (["--ri", "nan"], "ri:"),
        (["--ri", 2, "--exposed", 75], "exposed:"),
        (["--ri", 2, "--risk-days", 365], "must be fewer"),
        (["--ri", 2, "--events", 9, "--power", 0.9], "leave out one"),
    ],
)
def test_a_question_without_an_answer_is_refused(flags, message):
    ran = surveil(*FLAGS, *flags)
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_too_few_events_detect_nothing():
    flags = ["sample-size", "--risk-days", 300, "--observation-days", 365, "--events", 1]
    assert surveil(*flags, "--json").json()["ri"] is None
    assert "no relative incidence" in surveil(*flags).out
