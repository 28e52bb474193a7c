import json

import numpy as np
import pytest

import surveillance
from tests.cases import people
from tests.support.cohorts import fitted, frames, vaccinated
from tests.support.command import surveil
from tests.support.studies import in_files
from validation.published import design_of
from validation.risk_curve import SHAPES, covered, simulated_curve


@pytest.fixture(scope="module")
def records():
    return vaccinated(1, 1500, ri=4)


@pytest.mark.long
@pytest.mark.parametrize("shape", ["No effect", "A hump of 4 at day 14"])
def test_the_band_covers_a_known_shape(shape):
    held = [covered(simulated_curve(seed, SHAPES[shape], 300), SHAPES[shape]) for seed in range(50)]
    assert 0.91 < np.mean(held) < 0.995


@pytest.mark.parametrize("days", [{}, {"from": -20, "to": 130}])
def test_the_curve_finds_the_risk_whatever_the_window(records, days):
    curve = fitted(records, design_of({"risk": (20, 25)}, risk_curve=days)).risk_curve
    first, last = curve.missed[0]
    assert first <= 0 and 14 <= last < 20
    assert np.interp([7, 30], curve.day, curve.ri) == pytest.approx([4, 1], rel=0.3)


def test_a_sharp_edge_does_not_fault_the_right_window(records):
    curve = fitted(records, design_of({"risk": (0, 14)}, risk_curve={"from": -20})).risk_curve
    assert curve.raised[0][0] < 0
    assert not curve.missed


def test_a_day_belongs_to_the_later_dose():
    days = [*range(100), *list(range(30, 40)) * 4, *list(range(10, 20)) * 4]
    tables = people.frames([people.person([day], exposures=[(10,), (30,)]) for day in days])
    curve = surveillance.fit(people.design_of(risk_curve={"to": 29}), tables).risk_curve
    assert curve.events == 50 + 80
    assert np.interp([4, 25], curve.day, curve.ri) == pytest.approx([5, 1], rel=0.2)


@pytest.mark.parametrize(("day", "words"), [(90, "fall on the"), (5, "fall outside the")])
def test_too_few_events_give_a_note_and_no_curve(day, words):
    cases = [people.person([day + n], [(0, day + 30)], [(0,)]) for n in range(8)]
    result = surveillance.fit(people.design_of(risk_curve={}), people.frames(cases))
    assert result.risk_curve is None
    assert any(words in note for note in result.notes)


@pytest.mark.long
def test_the_command_draws_it(records, tmp_path):
    study = in_files(tmp_path, frames(records), design_of({"w": (0, 14)}, risk_curve={}).written())
    ran = surveil("fit", study, "--risk-curve", tmp_path / "curve.svg")
    assert "Smooth risk curve of x" in ran.out
    assert "Days from the start of x" in (tmp_path / "curve.svg").read_text()


def test_a_dossier_says_that_the_window_is_too_short(records, tmp_path):
    study = in_files(tmp_path, frames(records), design_of({"risk": (0, 6)}).written())
    page = tmp_path / "page.html"
    curve = surveil("report", study, "--json", "-o", page).json()["risk_curve"]
    assert "No risk window holds days 7 to 1" in json.dumps(curve["sentences"])
    assert curve["tested_days"] == [0, 6]
    assert "events" not in curve
    assert "<polyline" in page.read_text()
