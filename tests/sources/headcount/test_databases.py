"""Counting in a database whose records are untidy, and what it lets out."""

import re
from datetime import date

import pandas as pd
import pytest
from hypothesis import Phase, given, settings

from surveillance.cases import denominators
from surveillance.cases.records import Request
from surveillance.errors import InputError, SourceError
from surveillance.protocol.design import Design
from surveillance.sources.dose_counts import DoseCounter
from surveillance.sources.frames import FrameSource
from surveillance.sources.sql import database
from surveillance.sources.sql.backends.postgresql import PortablePostgreSQL
from surveillance.sources.sql.headcount import columns, people
from surveillance.studies.fitting import fit_study
from tests.cases.people import day
from tests.sources.headcount.populations import (
    CONTROL,
    FIRST,
    LAST,
    RISK,
    counted,
    design_of,
    frames,
    naive_counts,
    person,
    populations,
)
from tests.sources.samples import source
from tests.support.databases import load_frames

pytestmark = pytest.mark.long

PERSONS = [
    person(0, (14, 20), birth=-350, events=[15]),
    person((3, None, 2, "A", 9), sex="M", birth=-336, death=25),
    person(13, (20, None, None, "B"), sex=None, periods=[(0, 17), (19, None)]),
]
DESIGN = design_of(
    {**RISK, "to": "end+3"}, CONTROL, exposure={"by_dose": True}, match=["sex"], age_cuts_years=[1]
)
DATES = ("birth_date", "death_date", "start_date", "end_date", "event_date")


def respelled(spelling):
    tables = frames(PERSONS)
    for table in tables.values():
        for name in set(DATES) & set(table):
            table[name] = [on and on.strftime(spelling) for on in table[name]]
    return tables


@pytest.mark.parametrize(
    ("spelling", "kind"),
    [
        ("%Y-%m-%d", "text"),
        ("%Y-%m-%d 23:30:00", "text"),
        ("%Y-%m-%d 23:30:00", "timestamp"),
        ("%d/%m/%Y", "text"),
        (" %d %b %Y", "char(20)"),
        ("%Y%m%d", "integer"),
        ("%Y%m%d", "double precision"),
    ],
)
def test_dates_in_any_spelling(url, spelling, kind):
    load_frames(respelled(spelling), url, dict.fromkeys(DATES, kind))
    assert counted(source(url=url), DESIGN) == naive_counts(PERSONS, DESIGN)


def test_endless_dates(url):
    tables = frames([person(0), person(0)])
    tables["observation_periods"][["start_date", "end_date"]] = [
        ["-infinity", "infinity"],
        ["0001-01-01", "9999-12-31"],
    ]
    tables["persons"]["birth_date"] = ["0001-01-01", "1990-01-01"]
    load_frames(tables, url)
    written = design_of(RISK, {**CONTROL, "to": "forever"}, age_cuts_years=[50])
    found = counted(source(url=url), written, None, None)
    assert found == counted(FrameSource(tables), written, None, None)
    assert found[LAST, (0, ()), ()] == found[LAST, (1, ()), ()] == 1


@pytest.mark.parametrize(
    ("ids", "types"),
    [
        (["1", "2", "3"], {"persons.person_id": "text", "exposures.person_id": "numeric(9, 1)"}),
        (["7", "007", "7a"], {"person_id": "char(9)"}),
        (["a", "A", "a'%s"], {"person_id": "text"}),
        ([f"00000000-0000-0000-0000-00000000000{n}" for n in "abc"], {"person_id": "uuid"}),
    ],
)
def test_identifiers_of_any_type(url, ids, types):
    tables = frames(PERSONS)
    for table in tables.values():
        table["person_id"] = [ids[number - 1] for number in table["person_id"]]
    load_frames(tables, url, types)
    assert counted(source(url=url), DESIGN) == naive_counts(PERSONS, DESIGN)


def test_those_who_could_be_no_case_are_not_counted(url):
    tables = frames([*PERSONS, *[person(0)] * 3])
    persons = tables["persons"]
    persons.loc[3, "birth_date"] = None
    tables["persons"] = pd.concat([persons.drop(index=4), persons[:1]])
    for table in tables.values():
        table["person_id"] = table["person_id"].astype(str).replace("6", "")
    load_frames(tables, url, {"person_id": "text"})
    for opened in (source(url=url), FrameSource(tables)):
        assert counted(opened, DESIGN) == naive_counts(PERSONS, DESIGN)


def test_attributes_are_read_as_those_of_cases(url):
    tables = frames([person(0, sex=sex) for sex in ("F", " F", "f", "NA", "", None)])
    tables["persons"]["frail"] = ["t", "f"] * 3
    sex = "text COLLATE NOCASE" if url.startswith("sqlite") else "char(4)"
    load_frames(tables, url, {"sex": sex, "frail": "boolean"})
    written = design_of(match=["sex"], subgroup={"frail": ["t", "f"]})
    found = counted(source(url=url), written)
    on_day_1 = {group.values[0]: n for (on, group, _), n in found.items() if on == day(1)}
    assert on_day_1 == {"F": 2, "f": 1, "": 3}


@pytest.mark.parametrize(
    "codes",
    [
        {"codes": ["J07*"], "except": ["J07.B"]},
        {"codes": ["j07a", "j07c"], "match": "loose"},
        {"codes": ["J07*"], "where": {"setting": ["o'clinic:1", "100%"]}},
    ],
)
def test_code_lists_with_rules(url, codes):
    doses = [(at, None, None, code) for at, code in enumerate(["J07.A", "J07.B", " J07.C", "K"])]
    tables = frames([person(dose) for dose in doses])
    tables["exposures"]["setting"] = ["o'clinic:1", None, "100%", "100%"]
    load_frames(tables, url)
    for opened in (source(url=url), FrameSource(tables)):
        found = counted(opened, design_of(exposure={"codes": codes}))
        assert found == naive_counts([person(0), person(2)], design_of())


def test_omop_with_descendants_and_partly_known_births(url):
    births = [
        ((2019, 1, 5, None), date(2019, 1, 5)),
        ((2019, 1, 5, "2019-01-09 08:00:00"), date(2019, 1, 5)),
        ((2019, 2, None, None), date(2019, 2, 1)),
        ((2019, 1, None, "2019-01-31 08:00:00"), date(2019, 1, 31)),
        ((2019, 1, None, "2019-02-01 08:00:00"), date(2019, 1, 1)),
        ((2019, None, None, "2019-01-12 08:00:00"), date(2019, 1, 12)),
        ((2019, None, None, "2018-12-31 08:00:00"), date(2019, 3, 2)),  # the first record
        ((2018, None, None, None), date(2018, 6, 15)),
        ((None, None, None, "2019-01-20 08:00:00"), date(2019, 1, 20)),
    ]
    everyone = [{**person(0, 30), "birth": birth} for _, birth in births]
    everyone[0]["death"] = day(33)
    ids = pd.DataFrame({"person_id": range(len(births))})
    parts = ["year_of_birth", "month_of_birth", "day_of_birth", "birth_datetime"]
    cdm = {
        "person": ids.join(pd.DataFrame([written for written, _ in births], columns=parts)),
        "death": ids[:1].assign(death_date=day(33)),
        "observation_period": ids.assign(
            observation_period_start_date="2019-03-02", observation_period_end_date=day(99)
        ),
        "drug_exposure": pd.concat(
            ids.assign(drug_concept_id=concept, drug_exposure_start_date=day(on))
            for concept, on in ((10, 0), (11, 30), (12, 60))
        ).assign(drug_exposure_end_date=None),
        "concept_ancestor": pd.DataFrame(
            {"ancestor_concept_id": 10, "descendant_concept_id": [11]}
        ),
    }
    cdm["condition_occurrence"] = ids.assign(condition_concept_id=20, condition_start_date=day(5))
    cdm["person"]["gender_concept_id"] = 8532
    load_frames(cdm, url, {"birth_datetime": "timestamp"})
    keys = {"match": ["sex"], "age_cuts_days": [*range(305, 420), 580]}
    opened = source(url=url, layout="omop", date_format="unix-seconds")
    found = counted(opened, {**design_of(exposure={"codes": ["10"]}, **keys), "outcome": ["20"]})
    assert found == naive_counts(everyone, design_of(**keys))


def test_a_bad_value_of_someone_who_is_no_case_is_an_error(url):
    tables = respelled("%Y-%m-%d")
    tables["observation_periods"].loc[1, "end_date"] = "2020-02-30"
    load_frames(tables, url, {"end_date": "text"})
    with pytest.raises(InputError, match="observation_periods, row 2, column end_date"):
        counted(source(url=url), DESIGN)


def test_two_rows_of_one_person_must_agree(url):
    tables = frames(PERSONS)
    tables["persons"] = pd.concat([tables["persons"], tables["persons"][1:2].assign(sex="F")])
    load_frames(tables, url)
    with pytest.raises(InputError, match="keep one row for each person"):
        counted(source(url=url), DESIGN)


def test_a_case_that_the_count_misses_stops_the_analysis(postgres_url):
    load_frames(frames(PERSONS), postgres_url)
    only_at_first = "SELECT * FROM exposures WHERE current_setting('enable_nestloop') = 'on'"
    opened = source(url=postgres_url, queries={"exposures": only_at_first})
    design = Design.parse(DESIGN, "design")
    with pytest.raises(SourceError, match="counts nobody"):
        fit_study(opened.read(Request.of(design)), design, LAST, opened.population)


def fetched_values(monkeypatch):
    """Grows by every value that the database hands over."""
    values = []

    def watched(method, flatten):
        def run(*arguments):
            values.extend(flatten(answer := method(*arguments)))
            return answer

        return run

    snapshot = database.Snapshot
    by_row = watched(snapshot.rows, lambda rows: (value for row in rows for value in row))
    by_column = watched(snapshot.columns, lambda got: (v for one in got for v in one.to_pylist()))
    monkeypatch.setattr(snapshot, "rows", by_row)
    monkeypatch.setattr(snapshot, "columns", by_column)
    return values


def crowd(size):
    """One case; the others differ in their histories, and in nothing that is counted."""
    others = [person(0, (40 + at, None, None, "A"), birth=-9000) for at in range(size)]
    tables = frames([person(0, events=[5]), *others])
    for table in tables.values():
        table["person_id"] = [f"patient-{number}" for number in table["person_id"]]
    tables["persons"]["record"] = tables["persons"]["person_id"]
    return tables


def test_what_leaves_the_database_does_not_grow_with_its_people(url, monkeypatch):
    values, sizes = fetched_values(monkeypatch), []
    for size in (2, 50):
        load_frames(crowd(size), url)
        values.clear()
        found = counted(source(url=url), design_of(match=["sex"]), FIRST, day(30))
        assert found[day(5), (0, ("F",)), ("a.risk",)] == size + 1
        assert set(re.findall(r"patient-\d+", str(values))) == {"patient-1"}
        # SQLite's dates are text, of which each distinct one is checked.
        sizes.append(sum(not re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)) for value in values))
    assert sizes[0] == sizes[1]


def test_no_match_on_an_attribute_that_tells_people_apart(url, monkeypatch):
    load_frames(tables := crowd(20), url)
    for module in (denominators, people):
        monkeypatch.setattr(module, "MAX_MATCHED_SETS", 20)
    for opened in (source(url=url), FrameSource(tables)):
        with pytest.raises(InputError, match="over 20 sets, too many to compare within"):
            counted(opened, design_of(match=["record"]))
    monkeypatch.setattr(columns, "_MOST_VALUES", 20)
    values = fetched_values(monkeypatch)
    with pytest.raises(InputError, match="column record: people cannot be counted by over 20"):
        counted(source(url=url), design_of(match=["record"]))
    assert set(re.findall(r"patient-\d+", str(values))) == {"patient-1"}


def test_another_dialect_is_refused(postgres_url, monkeypatch):
    load_frames(frames(PERSONS), postgres_url)
    monkeypatch.setattr(database, "backend_for", lambda _: PortablePostgreSQL())
    with pytest.raises(InputError, match=r"takes PostgreSQL 13 .* export the tables to files"):
        counted(source(url=postgres_url), DESIGN)


def test_a_count_nested_in_an_omop_cohort(url):
    ids = pd.DataFrame({"person_id": [1, 2]})
    cdm = {
        "person": ids.assign(year_of_birth=1980, month_of_birth=1, day_of_birth=1),
        "death": ids[:0].assign(death_date=day(0)),
        "observation_period": ids.assign(
            observation_period_start_date=day(0), observation_period_end_date=day(99)
        ),
        "drug_exposure": ids.assign(
            drug_concept_id=10, drug_exposure_start_date=day(0), drug_exposure_end_date=day(0)
        ),
        "condition_occurrence": ids.assign(condition_concept_id=20, condition_start_date=day(5)),
        "concept_ancestor": pd.DataFrame(
            {"ancestor_concept_id": [10], "descendant_concept_id": 10}
        ),
        "cohort": pd.DataFrame({"subject_id": [1, 2], "cohort_definition_id": [12, 10]}).assign(
            cohort_start_date=day(4), cohort_end_date=day(13)
        ),
    }
    cdm["person"]["gender_concept_id"] = 8532
    load_frames(cdm, url)
    written = design_of(exposure={"codes": ["10"]}, observe_during=["cohort:12"], outcome=["20"])
    found = counted(source(url=url, layout="omop", tables={"cohort": "cohort"}), written)
    assert found == naive_counts([person(0, periods=[(4, 13)])], design_of())


@settings(max_examples=20, phases=[Phase.generate])
@given(persons=populations)
def test_doses_counted_in_one_join_are_those_counted_by_every_rule(url, persons):
    load_frames(tables := frames(persons), url)
    for keys in ({}, {"min_age_years": 1}, {"max_age_years": 0, "subgroup": {"sex": "F"}}):
        design = Design.parse(design_of(**keys), "design")
        in_sql, in_memory = (
            DoseCounter(one).by_day(design, "a.risk", FIRST, LAST).tolist()
            for one in (source(url=url), FrameSource(tables))
        )
        assert in_sql == in_memory
