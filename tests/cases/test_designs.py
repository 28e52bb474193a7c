"""The keys by which real studies choose their events, days and doses."""

import warnings

import numpy as np
import pytest

import surveillance
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.settings.code_lists import ParsingContext
from surveillance.sources.frames import FrameSource
from surveillance.sources.sql import headcount
from surveillance.studies.fitting import fit_study
from tests.cases import naive
from tests.cases.people import day, design_of, frames, person
from tests.sources.samples import source
from tests.support.databases import load_frames

RISK = {"name": "risk", "from": 1, "to": 10}
CONTROL = {"name": "control", "from": 11, "to": 20, "control": True}
RATES = {"age_days": [0], "rate": [1]}
CENSORING = {"model": "event-dependent-exposure"}
SYMMETRY = {"kind": "sequence-symmetry"}


def scri(exposure=None, **keys):
    exposure = {"windows": [RISK, CONTROL], **(exposure or {})}
    return design_of(exposure=exposure, **{"kind": "scri", **keys})


def fitted(opened, written):
    design = Design.parse(written, "design")
    return fit_study(opened.read(Request.of(design)), design, day(400), opened.population)


def study(persons, written):
    """The result, and all that it warns of."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = surveillance.fit(written, frames(persons)).to_dict()
    return result, " ".join([*(str(each.message) for each in said), *result["notes"]])


def monitor(design, **keys):
    test = {"cusum": {"relative_incidence": 2, "threshold": 3}, "window": "a.risk"}
    return {"name": "m", "start": day(0), "interval": "30 days", "design": design, **test, **keys}


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (design_of(exclude_dates=[day(0), day(5)]), "give pairs"),
        (design_of(exclude_dates=[[day(5), day(0)]]), "earlier day first"),
        (design_of(stratum_year_from="02-29"), "every year has"),
        (design_of(stratum_year_from="W01-1"), "every year has"),
        (design_of(require={"to": 3}), "as exposure or as events"),
        (design_of(require={"events": "P", "from": 4, "to": 3}), "is after"),
        (design_of(observe_during={"codes": "P", "table": "events", "from": 1}), "never holds"),
        (design_of(observe_during={"codes": "P", "until": 3}), "unknown key 'until'"),
        (design_of(baseline_rates={"age_days": [5, 5], "rate": [1, 2]}), "must rise"),
        (design_of(baseline_rates={"path": "r.csv"}), "write it like"),
        (design_of(baseline_rates=RATES, model="semiparametric"), "remove baseline_rates"),
        (design_of(baseline_rates=RATES, kind="case-crossover"), "remove baseline_rates"),
        (scri(baseline_rates=RATES, kind="concurrent"), "replace baseline_rates"),
        (scri(stratum_year_from="09-01"), 'set stratum = "person"'),
        (design_of(stratum_year_from="09-01", **CENSORING), "remove stratum_year_from"),
        (design_of(observe_during=["C"], **CENSORING), "planned end"),
        (design_of(exposure={"end_at_next_dose": True}, **SYMMETRY), "mirror image"),
        (design_of(exposure={"end_at_next_dose": True, "series": "B"}, **CENSORING), "every dose"),
    ],
)
def test_what_has_no_meaning_is_refused(written, words):
    with pytest.raises(InputError, match=words):
        Design.parse(written, "design")


def test_a_stored_protocol_gives_the_same_design(tmp_path):
    (tmp_path / "rates.csv").write_text("age_days,rate\n35,7.5\n0,5\n")
    written = design_of(
        baseline_rates={"file": "rates.csv"},
        observe_during={"codes": ["c.1"], "match": "loose", "to": "end+7"},
        unobserved_during="H",
        exclude_dates=[[day(5), day(9)], [day(0), day(4)]],
        require={"events": {"codes": ["P*"], "except": ["P1"]}, "to": 30},
    )
    design = Design.parse(written, "design", ParsingContext(tmp_path))
    assert design.written()["baseline_rates"] == {"age_days": [0, 35], "rate": [5, 7.5]}
    assert design.exclude_dates == ((day(0), day(9)),)
    assert Design.parse(design.written(), "stored") == design


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age_days,rate\n0,1\n7,0\n", "row 3, column rate"),
        ("age_days,rate\n0,1\n7,\n", "row 3, column rate"),
        ("age_days,rate\n0.5,1\n", "row 2, column age_days"),
        ("age_days,rate\n0,1\n0,2\n", "another rate already"),
        ("age_days,rate\n", "no rates"),
        ("weeks,rate\n0,1\n", "no column 'age_days'"),
    ],
)
def test_a_faulty_file_of_rates_is_refused_with_its_place(tmp_path, text, words):
    (tmp_path / "rates.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        Design.parse(design_of(baseline_rates={"file": "rates.csv"}), "d", ParsingContext(tmp_path))


def test_rates_must_cover_the_ages_that_are_compared():
    persons = [person([55], exposures=[(50,)], birth=0), person([65], exposures=[(50,)], birth=0)]
    result, _ = study(persons, scri(baseline_rates={"age_days": [51, 61], "rate": [1, 4]}))
    assert result["estimates"]["a.risk"]["ri"] == pytest.approx(4, abs=1e-4)
    with pytest.raises(InputError, match="add a row for age 0, or set min_age_days = 52"):
        study(persons, scri(baseline_rates={"age_days": [52], "rate": [1]}))


@pytest.mark.parametrize("looks", ["interval", "cumulative"])
def test_a_look_waits_for_the_record_that_confirms_an_event(looks):
    design = design_of(exposure={"windows": [RISK]}, require={"exposure": ["B"], "to": 14})
    confirmed, late = (person([25], exposures=[(20,), (on, None, None, "B")]) for on in (39, 40))
    written, tables = monitor(design, looks=looks), frames([confirmed, late, person([3])])
    assert len(surveillance.run_monitor(written, tables, day(43))) == 0
    assert list(surveillance.run_monitor(written, tables, day(44))["events"]) == [1]


@pytest.mark.parametrize(
    ("design", "days"),
    [
        (scri(unobserved_during={"codes": ["C"], "from": -7}), 7),
        (scri({"end_at_next_dose": True}), 1),
    ],
)
def test_a_look_waits_for_records_that_reach_back(design, days):
    assert Monitor.parse(monitor(design), "monitor").days_read_ahead == days


def test_a_negative_control_needs_no_confirmation():
    keys = {"negative_controls": [[str(at)] for at in range(30)], "looks": "cumulative"}
    keys["maxsprt"] = {"alpha": 0.05, "max_expected": 9, "systematic_error": True}
    written = monitor(scri(require={"events": ["P"], "to": 3}), **keys)
    assert {each.require for each in Monitor.parse(written, "monitor").controls} == {None}


def test_interval_looks_hold_each_event_of_a_visit_once():
    random = np.random.default_rng(1)
    persons = [
        person([at + after], [(0, 400)], [(at,), (at, None, None, "B"), (at + gap,)])
        for at, after, gap in random.integers([1, 1, 5], [100, 50, 40], (150, 3)).tolist()
    ]
    design = scri({"end_at_next_dose": True})
    design["exposure"].append({"name": "b", "codes": ["B"], "windows": [{**RISK, "to": 45}]})
    with warnings.catch_warnings(action="ignore"):
        looks = surveillance.run_monitor(monitor(design), frames(persons), day(300))
    assert looks["events"].sum() == fitted(FrameSource(frames(persons)), design).events > 120


def test_control_days_after_another_brand_are_warned_of():
    persons = [person([on], exposures=[(0,), (15, None, None, "B")]) for on in (5, 12, 18)]
    words = "60% of the control days of a come after"
    assert words in study(persons, scri({"series": ["B"]}))[1]
    assert (
        "control days of" not in study(persons, scri({"series": "B", "end_at_next_dose": True}))[1]
    )


@pytest.mark.parametrize(
    ("windows", "is_warned"),
    [
        ([(0, 9), (10, 29), (30, "end")], True),
        ([(0, "end"), (10, "end"), (30, "end")], False),
        ([(0, 9), (10, 29)], False),  # days since a short course began, which is no mistake
    ],
)
def test_a_stage_that_outlives_its_treatment_is_warned_of(windows, is_warned):
    persons = [person([on], exposures=[(0, 14)]) for on in (5, 12, 60)]
    assert ("75% of the days of a.w1" in study(persons, design_of(*windows))[1]) == is_warned


def test_a_record_without_an_end_that_narrows_observation_is_said():
    persons = [person([5], exposures=[(0,), (50, None, None, "C")])]
    result, said = study(persons, design_of(unobserved_during=["C"]))
    assert result["attrition"]["covering_records_without_end"] == 1
    assert "first day only" in said


def test_events_too_recent_to_be_confirmed_are_said():
    written = design_of(require={"events": ["P"], "to": 30})
    opened = FrameSource(frames([person([5], [(0, None)], [(0,)], priors=[9])]))
    assert f"set study_end = {day(370)}" in " ".join(fitted(opened, written).notes)
    assert "study_end" not in " ".join(fitted(opened, {**written, "study_end": day(370)}).notes)


@pytest.mark.parametrize(("fatal_from", "status"), [(200, "pass"), (0, "fail")])
def test_an_scri_is_checked_for_deaths_in_its_windows_only(fatal_from, status):
    random = np.random.default_rng(2)
    persons = [
        person([on], [(0, 364)], [(dose,)], death=on + 2 if on >= fatal_from else None)
        for on, dose in random.integers(0, [360, 100], (600, 2)).tolist()
    ]
    assert study(persons, scri())[0]["diagnostics"]["observation_end"]["status"] == status


@pytest.fixture(scope="module")
def newcomers():
    """Their first records pile up when their observation begins."""
    random, persons = np.random.default_rng(3), []
    for entry, exposure, event, stay in random.integers(0, 150, (150, 4)).tolist():
        exposures = [(entry + exposure**2 // 150,), (300,), (stay, stay + 9, None, "C")]
        events = [entry + event**2 // 150] * (event % 3 > 0)
        persons.append(person(events, [(entry, entry + 120)], exposures))
    return persons


@pytest.mark.parametrize("in_database", [False, pytest.param(True, marks=pytest.mark.long)])
def test_symmetry_takes_first_records_on_observed_days_only(newcomers, in_database, tmp_path):
    written = design_of((1, 40), run_in_days=20, unobserved_during=["C"], **SYMMETRY)
    exposures, events = [], []
    for one in newcomers:
        observed = naive.observed_days(one, written, day(0), day(400))
        exposures.append(first if (first := one["exposures"][0][1]) in observed else None)
        events.append(next((on for on in one["events"] if on in observed), None))

    def after_and_before(pairs):
        lags = [(event - start).days for start, event in pairs if start and event]
        return sum(1 <= lag <= 40 for lag in lags), sum(-40 <= lag <= -1 for lag in lags)

    opened = FrameSource(frames(newcomers))
    if in_database:
        load_frames(frames(newcomers), url := f"sqlite:///{tmp_path}/source.sqlite")
        opened = source(url=url)
    found = fitted(opened, written).estimates["a.w0"]
    pairs = after_and_before(zip(exposures, events, strict=True))
    assert (found.events, found.sequence.events_before) == pairs
    after, before = after_and_before((start, event) for start in exposures for event in events)
    assert found.sequence.null_ratio == pytest.approx(after / before)


def test_symmetry_in_a_database_that_cannot_count(newcomers, tmp_path, monkeypatch):
    load_frames(frames(newcomers), url := f"sqlite:///{tmp_path}/source.sqlite")
    monkeypatch.setattr(headcount, "can_count", lambda _: False)
    fit = fitted(source(url=url), design_of((1, 40), **SYMMETRY))
    assert "cannot count who is observed" in " ".join(fit.notes)
    with pytest.raises(InputError, match=r"with run_in_days, .* export the tables"):
        fitted(source(url=url), design_of((1, 40), run_in_days=20, **SYMMETRY))


def test_two_tables_of_event_dependent_exposure_equal_one_by_dose():
    """Dose 1 is brand A and dose 2 brand B, and the first window runs past the second dose."""
    random, persons = np.random.default_rng(4), []
    for on, dose, gap in random.integers([0, 0, 10], [100, 60, 30], (400, 3)).tolist():
        doses = [(dose,), (dose + gap, None, None, "B")]
        persons.append(person([on], exposures=[each for each in doses if each[0] <= on]))
    keys, opened = {"series": ["A", "B"], "end_at_next_dose": True}, FrameSource(frames(persons))
    one = design_of((0, 20), exposure={"codes": ["A", "B"], "by_dose": True}, **CENSORING)
    two = design_of((0, 20), exposure=keys, **CENSORING)
    two["exposure"].append({**two["exposure"][0], "name": "b", "codes": ["B"]})
    by_dose, by_brand = (
        [value for each in fitted(opened, w).estimates.values() for value in (each.log_ri, each.se)]
        for w in (one, two)
    )
    assert by_brand == pytest.approx(by_dose, abs=1e-6)
