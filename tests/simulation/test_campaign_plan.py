import pytest

from tests.support.command import surveil
from tests.support.site import monitor, toml

CAMPAIGN = {"population": 2_000_000, "events_per_100k": 20, "uptake": [[70, 0.5]]}


@pytest.fixture
def plan(tmp_path):
    def run(*flags, **keys):
        written = monitor(sprt=None, cusum=None, interval="4 weeks", looks="cumulative")
        written |= {"maxsprt": {"alpha": 0.05, "max_expected": 100}, "baseline_days": 365, **keys}
        settings = {"source": {"files": "."}, "compute": {"cores": 1}, "monitor": [written]}
        path = tmp_path / "surveillance.toml"
        path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in settings.items()))
        return surveil("plan", "harm", "-c", path, *flags)

    return run


@pytest.mark.long
def test_the_kinds_of_look_are_compared_and_max_expected_is_suggested(plan):
    found = plan("--runs", 10, "--ri", 4, "--dose-gap-days", 21, "--json", campaign=CAMPAIGN).json()
    # The second dose takes the last week of the first one's 28 days.
    assert found["max_expected"] == round(2e6 * 0.5 * 20e-5 * 49 / 365.25)
    assert "set max_expected = 27" in found["warnings"][0]
    kinds = {(kind["kind"], kind["looks"]): kind for kind in found["kinds"]}
    assert len(kinds) == 5 and kinds["sccs", "cumulative"]["configured"]
    (null, early), (_, late) = (
        kinds[key]["tests"]["maxsprt"] for key in (("sccs", "cumulative"), ("scri", "interval"))
    )
    assert (null["median_day"], null["doses_given"], early["signal"]["value"]) == (None, None, 1)
    assert early["median_day"] < late["median_day"]
    first, second = (min(1, (early["median_day"] - gap) / 71) for gap in (0, 21))
    assert early["doses_given"] == pytest.approx((first + second) / 2, abs=0.01)


@pytest.mark.long
def test_a_campaign_from_flags_prints_tables_and_draws(plan, tmp_path):
    flags = "--population", 500_000, "--events-per-100k", 50, "--uptake", "20:0.1,50:0.6"
    ran = plan(*flags, "--runs", 10, "--ri", 3, "--chart", tmp_path / "plan.png")
    assert ran.status == 0 and "Doses given by then" in ran.out and "Concurrent" in ran.out
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "is planned from its campaign"),
        (("--population", 10), "events_per_100k: this key is required"),
        (("--population", 10, "--events-per-100k", 1, "--uptake", "9:0.5,5:0.6"), "days must rise"),
        (("--population", 10, "--events-per-interval", 1, "--coverage", 1), "not both"),
    ],
)
def test_a_campaign_that_is_not_whole_is_refused(plan, flags, message):
    ran = plan(*flags)
    assert ran.status == 2 and message in ran.err
