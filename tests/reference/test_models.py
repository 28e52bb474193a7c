import tomllib

import pytest

from tests.support.command import surveil
from tests.support.reference import CASES, assert_matches, cases_with, expected, needs_cases

pytestmark = needs_cases
WITH_MODEL = [
    case
    for case in cases_with("study.toml")
    if "model" in tomllib.loads((CASES / case / "study.toml").read_text())["design"]
]


@pytest.mark.parametrize("case", WITH_MODEL)
def test_reference_case(case):
    found, wanted = surveil("fit", CASES / case / "study.toml", "--json").json(), expected(case)
    assert_matches(found, wanted["result"], wanted["tolerance"])
    if case == "event-dependent-observation":
        # R SCCS 1.7 on the same data; its gamma fit for age stops at a lower maximum.
        weibull_age, weibull, gamma_age, gamma = found["mixtures"]
        assert weibull_age["chosen"]
        values = [each["log_likelihood"] for each in (weibull_age, weibull, gamma)]
        assert values == pytest.approx([-640.667, -648.953, -648.994], abs=2e-3)
        assert gamma_age["log_likelihood"] > -667.254
