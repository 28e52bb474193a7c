import pytest

import surveillance
from surveillance.errors import InputError
from surveillance.protocol.monitor import Monitor
from tests.support.cohorts import frames, vaccinated
from validation.published import design_of

RISK = {"risk": (0, 14)}


@pytest.mark.parametrize(
    ("windows", "keys", "message"),
    [
        (RISK, {"age_cuts_days": [5], "age_spline_df": 3}, "not both"),
        (RISK, {"season": "month", "season_spline_df": 3}, "not both"),
        (RISK, {"model": "semiparametric", "age_cuts_years": [1]}, "remove age_cuts_years"),
        (RISK, {"control_periods": 2}, 'needs kind = "case-crossover"'),
        (RISK, {"kind": "case-crossover", "season": "month"}, "remove season"),
        (RISK, {"kind": "case-crossover", "period_days": 10}, "at least 15"),
        ({"on": (0, "end")}, {"kind": "case-crossover"}, "needs period_days"),
        ({"pre": (-7, -1)}, {"kind": "sequence-symmetry"}, "no window before"),
        (RISK, {"kind": "sequence-symmetry", "model": "semiparametric"}, "remove model"),
        ({"w": (0, "forever")}, {"model": "event-dependent-exposure"}, "windows that end"),
        (RISK, {"model": "event-dependent-observation", "observe_past_death": True}, "remove obs"),
        (RISK, {"compare": [["x.risk"]]}, "two or more"),
        (RISK, {"compare": [["x.risk", "x.rsk"]]}, "did you mean 'x.risk'"),
        (RISK, {"second_outcome": "Y*"}, "no event in common"),
        (RISK, {"effect_modifier": "person_id"}, "forms no groups"),
        (RISK, {"subgroup": "F"}, "write it like"),
    ],
)
def test_meaningless_combinations_are_refused(windows, keys, message):
    with pytest.raises(InputError, match=message):
        design_of(windows, **keys)


def monitor(**keys):
    return {
        "name": "m",
        "start": "1970-01-01",
        "interval": "100 days",
        "window": "x.risk",
        "cusum": {"relative_incidence": 3, "threshold": 3},
        "design": design_of(RISK, **keys).written(),
    }


@pytest.mark.parametrize(
    ("keys", "alternative"),
    [
        ({"kind": "case-crossover"}, "scri"),
        ({"kind": "sequence-symmetry"}, "scri"),
        ({"model": "event-dependent-exposure"}, "observe_from"),
        ({"model": "event-dependent-observation"}, "observe_past_death"),
        ({"effect_modifier": "sex"}, "subgroup"),
        ({"second_outcome": "Z"}, "its own monitor"),
        ({"bootstrap": {}}, "remove the key"),
    ],
)
def test_a_monitor_refuses_with_an_alternative(keys, alternative):
    with pytest.raises(InputError, match=f"a monitor cannot use .*{alternative}"):
        Monitor.parse(monitor(**keys), "monitor")


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "semiparametric"},
        {"age_spline_df": 4, "season_spline_df": 2},
        {"subgroup": {"sex": "F"}},
        {"observe_from": "exposure", "observe_past_death": True},
    ],
)
def test_a_monitor_takes_every_true_likelihood(keys):
    tables = frames(vaccinated(1, 300, ri=4, births=60), sex=["F", "M"] * 150)
    looks = surveillance.run_monitor(monitor(**keys), tables, as_of="1970-08-01")
    assert list(looks.cusum_decision) == ["signal", "signal"]
    assert looks.events.sum() <= (150 if "subgroup" in keys else 300)


def test_a_subgroup_survives_being_stored():
    design = design_of(RISK, subgroup={"sex": "F", "region": [2, "1"]})
    assert design.written()["subgroup"] == {"region": ["1", "2"], "sex": ["F"]}
    assert design.variant() == design
