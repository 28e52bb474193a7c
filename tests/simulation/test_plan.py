import math
from dataclasses import asdict

import pytest

from surveillance.errors import InputError
from surveillance.reporting.strict_json import dumps
from surveillance.simulation import runs, samples
from surveillance.simulation.boundaries import pool_for
from surveillance.simulation.plan.simulate import PlanOptions, plan_monitor
from tests.simulation.examples import AGE_GROUPS, SCRI, SPRT, design, monitor
from tests.support.command import surveil
from tests.support.reference import CASES, needs_cases

pytestmark = pytest.mark.long

CUSUM = {"relative_incidence": 3, "threshold": 2}


def plan(watched, workers=None, **options):
    options = PlanOptions.parse({"ri": [3], "interval": ["3 months"], **options}, "test")
    return plan_monitor(watched, options, None, *filter(None, [workers]))


def test_runs_and_the_chain_agree_and_a_sound_design_gets_no_warning():
    result = plan(monitor(SCRI, 8, sprt=SPRT, cusum=CUSUM), runs=2000, years=10)
    for performance in result.tests["sprt"].by_ri:
        signal = performance.signal
        assert signal.value == pytest.approx(performance.signal_ever.value, abs=3 * signal.se)
    harm = result.tests["cusum"].at(3)
    looks = harm.looks_to_decision
    assert looks.value == pytest.approx(harm.run_length_looks.value, abs=3 * looks.se)
    assert harm.run_length_years.value == pytest.approx(harm.run_length_looks.value / 4)
    assert result.tests["sprt"].at(1).signal_ever.value < 0.05
    assert result.expected_in_window == pytest.approx(8 / 3, rel=1e-3)
    assert [warning[:30] for warning in result.warnings] == ["The CUSUM gives a false signal"]


def test_the_planned_maxsprt_spends_most_of_its_alpha_and_no_more():
    result = plan(monitor(SCRI, 30, maxsprt={"alpha": 0.1, "max_events": 100}), runs=1200)
    null, harm = result.tests["maxsprt"].by_ri
    assert 0.06 < null.signal.value < 0.1 + 2 * null.signal.se
    assert (null.undecided.value, result.warnings) == (0, [])
    assert harm.signal.value > 0.99


def test_confounding_that_the_design_leaves_shows_as_false_signals():
    assumed = {"age_profile": [1, 1, 1, 9, *[1] * 9], "exposure_age_days": [440, 450]}
    result = plan(monitor(design(), 60, assumed), runs=100)
    assert result.tests["sprt"].at(1).signal_ever.value > 0.2
    assert "false signal" in result.warnings[0]


class Backwards:
    def map(self, function, tasks, label):
        assert len(tasks) > 2
        return [function(task) for task in tasks[::-1]][::-1]


def test_results_depend_on_the_seed_and_not_on_the_workers(monkeypatch):
    monkeypatch.setattr(samples, "WORK_PER_TASK", 1000)
    monkeypatch.setattr(runs, "WORK_PER_TASK", 50_000)
    watched = monitor(design(**AGE_GROUPS), 15, sprt=SPRT, maxsprt={"alpha": 0.1, "max_events": 30})
    first, backwards, reseeded = (
        dumps(asdict(plan(watched, workers, runs=12, years=1, seed=seed))["tests"])
        for workers, seed in ((None, 1), (Backwards(), 1), (None, 2))
    )
    assert first == backwards != reseeded


def test_without_exposure_ages_coverage_is_per_year():
    windows = [{"name": "risk", "from": 1, "to": "end"}]
    assumed = {"exposure_age_days": [], "age_days": None, "coverage": 0.002, "exposure_days": 31}
    pool = pool_for(monitor(design(windows), 1000, assumed), read=None)
    assert pool.expected_in_window == pytest.approx(1000 * 0.002 * 30 / 365.25, rel=0.03)
    with pytest.raises(InputError, match="state exposure_days"):
        pool_for(monitor(design(windows), 10), read=None)


def test_a_later_dose_needs_its_own_ages():
    written = design()
    written["exposure"][0]["by_dose"] = True
    with pytest.raises(InputError, match="exposure_age_days for each dose"):
        pool_for(monitor(written, 10, window="v.risk.dose2"), read=None)
    doses = {"exposure_age_days": [[380, 400], [500, 520]]}
    pool = pool_for(monitor(written, 10, doses, window="v.risk.dose2"), read=None)
    assert pool.expected_in_window == pytest.approx(10 * 0.9 * 21 / 365, rel=0.05)


@needs_cases
def test_the_sparse_itp_monitor_is_told_that_it_cannot_work_and_why(tmp_path):
    command = ["plan", "mmr-itp", "-c", CASES / "monitor-itp-sparse" / "surveillance.toml"]
    refused = surveil(*command)
    assert refused.status == 2
    assert "--events-per-interval" in refused.err
    stated = ["--events-per-interval", 3, "--coverage", 0.9, "--exposure-age-days", "380,550"]
    brief = ["--runs", 200, "--ri", 3, "--interval", "1 year", "--chart", tmp_path / "plan.svg"]
    ran = surveil(*command, *stated, *brief)
    assert "This design cannot work" in ran.err
    assert "3 months is short for the window and the time groups" in ran.err
    assert "With an interval of 1 year" in ran.err
    assert "Run length, years" in ran.out
    assert "<svg" in (tmp_path / "plan.svg").read_text()


def test_a_simulated_folder_is_planned_from_its_history_without_a_store(tmp_path):
    folder = tmp_path / "population"
    assert surveil("simulate", folder, "--people", 8000).status == 0
    before = set(folder.iterdir())
    command = ["plan", "simulated", "-c", folder / "surveillance.toml"]
    result = surveil(*command, "--runs", 20, "--ri", 2, "--interval", "1 year", "--json").json()
    assert result["assumptions"]["from"] == "history"
    assert result["tests"]["sprt"]["boundaries"]["upper"] == pytest.approx(math.log(95))
    assert [other["looks"] for other in result["other_intervals"]] == [5]
    assert set(folder.iterdir()) == before
    for flags, message in (
        (["--coverage", 0.5], "events_per_interval: this key is required"),
        (["--interval", "often"], "not an interval"),
        (["--chart", "plan.txt"], "must end in .png"),
        (["--runs", 10**6, "--years", 50], "exceed the limit"),
    ):
        ran = surveil(*command, *flags)
        assert (ran.status, message in ran.err) == (2, True), ran.err
