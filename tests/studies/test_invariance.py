"""No result depends on the order of tables, rows or people, or on the week in which time begins."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveillance.cases.records import Request
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from surveillance.studies.fitting import fit_study
from tests.cases.people import day, frames, person
from tests.cases.strategies import confirmations, covered_days, designs

_NAMES_A_DATE = (
    *("study_start", "study_end", "exclude_dates", "stratum_year_from", "season"),
    *("age_cuts_years", "min_age_years", "max_age_years"),
)


def population(random):
    """Enough people for finite estimates. Half of the doses share a day with another."""

    def days(most):
        return random.integers(-20, 130, random.integers(1, most + 1)).tolist()

    def one():
        starts = days(3)
        exposures = [
            (start, start + int(random.integers(0, 30)), None, code)
            for code in "ABC"
            for start in (starts if random.random() < 0.5 else days(2))
        ]
        periods = [(int(random.integers(-60, 0)), 50), (int(random.integers(45, 60)), None)]
        birth = int(random.integers(-500, -70))
        death = days(1)[0] if random.random() < 0.1 else None
        return person(days(3), periods, exposures, birth, death, days(2))

    return [one() for _ in range(60)]


@st.composite
def other_methods(draw):
    method = draw(
        st.sampled_from(
            [
                {"kind": "case-crossover"},
                {"kind": "sequence-symmetry"},
                {"model": "event-dependent-exposure"},
                {"model": "semiparametric"},
            ]
        )
    )
    windows = [{"name": "risk", "from": draw(st.integers(0, 1)), "to": draw(st.integers(5, 20))}]
    shared = {"series": ["A", "B"], "windows": windows}
    tables = [{"name": code.lower(), "codes": [code], **shared} for code in "AB"]
    options = {"unobserved_during": covered_days(), "require": confirmations}
    keys = draw(st.fixed_dictionaries({}, optional={**options, "run_in_days": st.integers(0, 30)}))
    return {"outcome": ["X"], "exposure": tables, **method, **keys}


def as_concurrent(design):
    refused = "stratum", "stratum_year_from", "baseline_rates", "season", "calendar"
    kept = {key: design[key] for key in design if key not in (*refused, "observe_past_death")}
    return {**kept, "kind": "concurrent"} if design["kind"] == "scri" else design


def results(tables, written, today):
    design, source = Design.parse(written, "design"), FrameSource(tables)
    fit = fit_study(source.read(Request.of(design)), design, today, source.population)
    found = {"cases": fit.cases, "events": fit.events, **fit.attrition}
    for name, estimate in fit.estimates.items():
        found |= {name: estimate.log_ri, f"{name} se": estimate.se, f"{name} n": estimate.events}
    return found


def shuffled(tables, random):
    numbers = random.permutation(len(tables["persons"]) + 1)
    return {
        name: table.assign(person_id=numbers[list(table["person_id"])]).iloc[
            random.permutation(len(table))
        ]
        for name, table in tables.items()
    }


def shifted(tables, by):
    def moved(table):
        dates = (name for name in table if name.endswith("_date"))
        return table.assign(**{name: [on and on + by for on in table[name]] for name in dates})

    return {name: moved(table) for name, table in tables.items()}


def compare(seed, written, weeks):
    random = np.random.default_rng(seed)
    tables, today = frames(population(random)), day(120)
    wanted = pytest.approx(results(tables, written, today), abs=1e-5, nan_ok=True)
    reordered = {**written, "exposure": written["exposure"][::-1]}
    assert results(shuffled(tables, random), reordered, today) == wanted
    if written.get("calendar", "week") == "week" and not written.keys() & {*_NAMES_A_DATE}:
        by = timedelta(weeks=weeks)
        assert results(shifted(tables, by), written, today + by) == wanted


@pytest.mark.parametrize("examples", [3, pytest.param(200, marks=pytest.mark.long)])
def test_order_and_a_shift_by_whole_weeks_change_nothing(examples):
    any_design = designs() | designs().map(as_concurrent) | other_methods()
    inputs = st.integers(0, 1000), any_design, st.integers(-4000, 200)
    settings(max_examples=examples)(given(*inputs)(compare))()
