"""Each data model gives what the four standard tables give, from a folder and a database."""

import gzip
import json
import random
from datetime import date, timedelta

import pandas as pd
import pytest

from surveillance.cases.days import MISSING, to_day
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.protocol.code_tables import parse_codes
from surveillance.sources.frames import FrameSource
from tests.sources.samples import content, frames, source, write_csv
from tests.sources.test_omop import small_cdm, table
from tests.support.command import surveil
from tests.support.databases import load_frames

EVERYTHING = Request(("*",), ("*",), attributes=("sex",))
MODELS = ("sentinel", "pcornet", "conception")


def population(people):
    """The standard tables. `007` is a drug, `90686` a vaccine, and `I40.9` follows the vaccine."""
    rng, first = random.Random(1), date(2021, 1, 1)
    persons, periods, exposures, events = [], [], [], []
    for n in range(1, people + 1):
        dose, death = first + timedelta(rng.randrange(250)), None if n % 4 else date(2021, 12, 5)
        persons.append((n, date(1950, 1, 13) + timedelta(37 * n), "FM"[n % 2], death, ""))
        periods.append((n, date(2020, 1, 1), date(2021, 12, 31)))
        exposures += [(n, "90686", dose, None, None), (n, "007", first + timedelta(n), None, None)]
        events.append((n, "I40.9", dose + timedelta(rng.randint(2, 5 if n % 3 else 40))))
    return frames(persons=persons, observation_periods=periods, exposures=exposures, events=events)


def as_model(layout, tables):
    """With rows that the model's rules leave out, and columns that must not be mistaken."""
    persons, periods, exposures, events = tables.values()
    vaccines, drugs = (exposures[exposures.code == code] for code in ("90686", "007"))
    dead = persons.dropna(subset="death_date")

    def of(rows, key, **columns):
        named = {k: rows.get(v, v) if isinstance(v, str) else v for k, v in columns.items()}
        return pd.DataFrame({key: rows.person_id, **named})

    def digits(days):
        return days.map(lambda day: f"{day:%Y%m%d}")

    if layout == "sentinel":
        cover = of(periods, "PatID", Enr_Start="start_date", Enr_End="end_date", MedCov="Y")
        return {
            "demographic": of(persons, "PatID", Birth_Date="birth_date", Sex="sex"),
            "death": of(dead, "PatID", DeathDt="death_date"),
            "enrollment": pd.concat([cover.assign(DrugCov="Y"), cover.assign(DrugCov="N")]),
            "dispensing": of(drugs, "PatID", NDC="code", RxDate="start_date", RxSup=30, RxAmt=0.5),
            "procedure": of(vaccines, "PatID", PX="code", ADate="start_date", EncType="AV"),
            "diagnosis": of(events, "PatID", DX="code", ADate="event_date", EncType="IP"),
        }
    if layout == "pcornet":
        given = of(vaccines, "PATID", VX_CODE="code", VX_ADMIN_DATE="start_date", VX_DOSE=0.5)
        later = dead.death_date + timedelta(9)
        return {
            "DEMOGRAPHIC": of(persons, "PATID", BIRTH_DATE="birth_date", SEX="sex"),
            "DEATH": pd.concat(
                [of(dead, "PATID", DEATH_DATE=d) for d in (later, None, "death_date")]
            ),
            "DEATH_CAUSE": of(dead, "PATID", DEATH_CAUSE="I21"),
            "ENROLLMENT": of(
                periods, "PATID", ENR_START_DATE="start_date", ENR_END_DATE="end_date"
            ),
            "IMMUNIZATION": pd.concat([given.assign(VX_STATUS=s) for s in ("CP", "ND", None)]),
            "DISPENSING": of(
                drugs, "PATID", NDC="code", DISPENSE_DATE="start_date", DISPENSE_SUP=30
            ),
            "DIAGNOSIS": of(events, "PATID", DX="code", ADMIT_DATE="event_date", DX_DATE=None),
        }
    parts = {
        f"{part}_of_{event}": getattr(pd.to_datetime(persons[f"{event}_date"]).dt, part)
        for event in ("birth", "death")
        for part in ("day", "month", "year")
    }
    is_dated, when = vaccines.person_id % 2 == 0, digits(vaccines.start_date)
    found = of(events, "person_id", event_code="code", start_date_record=digits(events.event_date))
    return {
        "CDM_SOURCE": table("recommended_end_date", ("20211231",)),
        "PERSONS": of(persons, "person_id", sex_at_instance_creation="sex", **parts),
        "OBSERVATION_PERIODS": of(
            periods, "person_id", op_start_date="20200101", op_end_date="20211231"
        ),
        "VACCINES": of(
            vaccines, "person_id", vx_atc="code", vx_type="Flu",
            vx_admin_date=when.where(is_dated), vx_record_date=when.where(~is_dated, "20300101"),
        ),
        "MEDICINES": of(
            drugs, "person_id", medicinal_product_atc_code="code", date_dispensing="NA",
            date_prescription=digits(drugs.start_date), presc_duration_days=30,
        ),
        "EVENTS_GP": found[:3],
        "EVENTS_HOSP": found[3:].iloc[:, ::-1].assign(meaning_of_event="primary"),
    }  # fmt: skip


def load(model, url):
    types = {"vx_admin_date": "text", "vx_record_date": "bigint", "recommended_end_date": "text"}
    types |= {"op_start_date": "bigint", "op_end_date": "text"}
    types |= dict.fromkeys(("ADate", "RxDate", "DeathDt", "ADMIT_DATE", "DX_DATE"), "date")
    load_frames({f'"{name.lower()}"': rows for name, rows in model.items()}, url, types)
    return url


def assert_same(opened, tables):
    records = opened.read(EVERYTHING)
    assert content(records) == content(FrameSource(tables).read(EVERYTHING))
    assert sorted(records.exposures.supply) == [0] * 8 + [30] * 8
    assert opened.population(EVERYTHING).people == 8
    overview = opened.overview()
    assert overview.tables["exposures"].rows == 16
    assert not [text for text in overview.warnings if "has no" in text]
    return overview


@pytest.mark.parametrize("layout", MODELS)
def test_a_model_in_a_database(layout, url):
    opened = source(url=load(as_model(layout, population(8)), url), layout=layout)
    overview = assert_same(opened, population(8))
    if layout == "pcornet":
        assert (
            "16 left out of IMMUNIZATION for their VX_STATUS" in overview.tables["exposures"].form
        )
    assert opened.complete_through() == (date(2021, 12, 31) if layout == "conception" else None)
    with pytest.raises(InputError, match=f'set layout = "{layout}"'):
        source(url=url).read(EVERYTHING)


@pytest.mark.parametrize("key", ["files", pytest.param("url", marks=pytest.mark.long)])
@pytest.mark.parametrize("layout", MODELS)
def test_a_model_in_a_folder(layout, key, tmp_path):
    write_csv(tmp_path, as_model(layout, population(8)))
    place = {key: f"duckdb:///{tmp_path}" if key == "url" else str(tmp_path)}
    assert_same(source(**place, layout=layout), population(8))
    study = (
        '[design]\noutcome = ["x"]\nexposure = [{name = "v", codes = ["V"], windows = [WINDOW]}]'
    )
    study = study.replace("WINDOW", '{name = "risk", from = 1, to = 7}')
    (tmp_path / "study.toml").write_text(f'[source]\n{key} = "{place[key]}"\n{study}')
    ran = surveil("check", "-c", tmp_path / "study.toml")
    assert ran.status == 2 and f'set layout = "{layout}"' in " ".join(ran.err.split())


def test_absent_tables_are_told_and_a_bad_value_is_placed_in_its_own_file(tmp_path):
    model = as_model("sentinel", population(8))
    del model["death"], model["dispensing"]
    model["diagnosis_2"] = model["diagnosis"][:2].assign(EncType="AV")
    write_csv(tmp_path, model)
    opened = source(files=tmp_path, layout="sentinel")
    assert "has no dispensing, death" in opened.overview().warnings[0]
    [inpatient] = parse_codes({"codes": "I40.9", "where": {"EncType": "IP"}})
    assert opened.code_counts("events", [inpatient, "I40.9"]) == {inpatient: 8, "I40.9": 10}
    quiet = source(files=tmp_path, layout="sentinel", tables={"death": "", "dispensing": ""})
    assert quiet.overview().warnings == ()
    with pytest.raises(InputError, match="no table of events has a column 'typo'"):
        source(files=tmp_path, layout="sentinel", columns={"events": {"code": "typo"}}).overview()
    write_csv(tmp_path, {"diagnosis_2": model["diagnosis_2"].assign(ADate=["2021-01-01", "soon"])})
    with pytest.raises(InputError, match=r"diagnosis_2.csv, row 3, column ADate"):
        source(files=tmp_path, layout="sentinel").read(EVERYTHING)
    (tmp_path / "procedure.csv").unlink()
    with pytest.raises(InputError, match="has no table dispensing or procedure"):
        source(files=tmp_path, layout="sentinel").read(EVERYTHING)


SERVICE = """
[[monitor]]
name = "{kind}"
start = 2021-01-04
interval = "26 weeks"
lag_days = 0
window = "v.risk"
sprt = {{ relative_incidence = 2, alpha = 0.001, beta = 0.001 }}
design.kind = "{kind}"
design.outcome = ["I40.9"]

[[monitor.design.exposure]]
name = "v"
codes = ["90686"]
windows = [
  {{ name = "risk", from = 1, to = 7 }},
  {{ name = "control", from = 8, to = 42, control = true }},
]
"""
SCAN = '[scan]\nexposure = ["90686"]\ntree = "icd10"\ndays = [1, 42]\nreplicates = 99\n'


@pytest.mark.long
@pytest.mark.parametrize("layout", MODELS)
def test_a_model_runs_monitors_and_a_scan_from_postgresql(layout, postgres_url, tmp_path):
    def results(name, keys):
        (folder := tmp_path / name).mkdir()
        head = f"[compute]\ncores = 1\n[source]\n{keys}\n"
        (folder / "scan.toml").write_text(head + SCAN)
        monitors = "".join(SERVICE.format(kind=kind) for kind in ("scri", "concurrent"))
        (config := folder / "surveillance.toml").write_text(head + monitors)
        assert surveil("check", "-c", config).status == 0
        assert surveil("once", "-c", config, "--as-of", "2021-07-10").status == 0
        [scri], [concurrent] = (
            surveil("looks", kind, "-c", config, "--json").json() for kind in ("scri", "concurrent")
        )
        scanned = surveil("scan", folder / "scan.toml", "--json").json()
        return scri["sprt"], concurrent["sprt"], scanned["clusters"]

    tables = population(120)
    wanted = results("standard", f'files = "{write_csv(tmp_path, tables)}"')
    load(as_model(layout, tables), postgres_url)
    assert results(layout, f'url = "{postgres_url}"\nlayout = "{layout}"') == wanted
    assert wanted[0]["decision"] == wanted[1]["decision"] == "signal"
    assert wanted[2][0]["node"] == "I40.9"


def test_births_and_deaths_in_parts_whatever_the_date_format(url, tmp_path):
    tables = frames(events=[(n, "780", "2012-03-20") for n in (1, 2, 3)])
    tables["persons"] = table(
        "person_id birth_year birth_month birth_day year_of_death month_of_death day_of_death",
        (1, 1984, 3, 2, 2020, 2, 7),
        (2, 1984, 3, None, 2020, 2, None),
        (3, 1984, None, None, None, None, None),
    )
    load_frames(tables, url)
    places = {"url": url}, {"files": write_csv(tmp_path, tables)}
    for opened in (*(source(**place, date_format="sas") for place in places), FrameSource(tables)):
        records = opened.read(Request(("780",), ("MMR",)))
        births = date(1984, 3, 2), date(1984, 3, 1), date(1984, 6, 15)
        deaths = to_day(date(2020, 2, 7)), to_day(date(2020, 2, 29)), MISSING
        assert list(records.persons.birth) == list(map(to_day, births))
        assert tuple(records.persons.death) == deaths
        assert [doubt[1] for doubt in records.doubts] == [1]
    tables["persons"].loc[0, "birth_month"] = 13
    with pytest.raises(InputError, match=r"row 1, column birth_year.*make no date"):
        FrameSource(tables).read(Request(("780",), ("MMR",)))


def test_years_are_no_counts_of_days_unless_the_column_holds_other_numbers(url):
    for other, birth in ((1975, date(1940, 6, 15)), (9000, date(1965, 4, 24))):
        load_frames({**frames(), "persons": table("person_id yob", (1, 1940), (2, other))}, url)
        opened = source(url=url, date_format="sas", columns={"persons": {"birth_date": "yob"}})
        assert list(opened.read(Request(("780",), ("MMR",))).persons.birth) == [to_day(birth)]


def test_omop_events_of_one_care_setting_and_cohorts_as_records(url):
    cdm = small_cdm()
    cdm["condition_occurrence"]["visit_occurrence_id"] = [7, 8, None]
    cdm["visit_occurrence"] = table("visit_occurrence_id visit_concept_id", (7, 9202), (8, 9201))
    load_frames(cdm, url)
    opened = source(url=url, layout="omop", tables={"cohort": "cohort"})
    inpatient = parse_codes({"codes": 20, "where": {"visit_concept_id": [9201, 9203]}})
    request = Request(inpatient, ("10",), date(1970, 1, 1), date(1970, 12, 31))
    assert content(opened.read(request))["events"] == [(0, "21", 10)]
    assert opened.population(request).people_with_outcome == 1
    assert list(opened.code_counts("events", inpatient).values()) == [1]
    found = content(opened.read(Request(("20",), ("10", "cohort:20"))))["exposures"]
    assert found == [(0, "11", 1, 2, 0), (2, "cohort:20", 20, 21, 0)]
    [told] = source(url=url, layout="omop").code_warnings("exposures", ["cohort:20"])
    assert "cohort in [source.tables]" in told


def coded(*codes):
    return {"coding": [{"system": "urn:example", "code": code} for code in codes]}


def write_export(folder):
    one, two = (
        {"reference": "https://example.org/Patient/a/_history/2"},
        {"reference": "urn:uuid:b"},
    )
    given = {"patient": one, "vaccineCode": coded("140")}
    drug = {
        "subject": two,
        "status": "completed",
        "medicationReference": {"reference": "Medication/m"},
    }
    export = {
        "Patient": [
            {"id": "a", "birthDate": "1970-01-02", "gender": "female",
             "deceasedDateTime": "1971-02"},
            {"id": "b", "birthDate": "1970", "gender": "unknown"},
        ],
        "Immunization": [
            {**given, "status": "completed", "occurrenceDateTime": "1970-01-11T23:30:00-05:00"},
            {**given, "status": "not-done", "occurrenceDateTime": "1970-01-12"},
        ],
        "ImmunizationRecommendation": [{"patient": one}],
        "Medication": [{"id": "m", "code": coded("197361")}],
        "MedicationDispense": [
            {**drug, "whenHandedOver": "1970-01-21", "daysSupply": {"value": 4, "code": "wk"}}
        ],
        "MedicationRequest": [{**drug, "authoredOn": "1970-01-20", "doNotPerform": True}],
        "Condition": [
            {"subject": one, "code": coded("G61.0", "40956001"), "recordedDate": "1970-01-31"},
            {"subject": two, "code": coded("E11"), "onsetDateTime": "1969",
             "recordedDate": "1970-03-01"},
            {"subject": two, "code": coded("I21"), "verificationStatus": coded("refuted")},
        ],
    }  # fmt: skip
    for number, (kind, resources) in enumerate(export.items()):
        lines = "".join(json.dumps({"resourceType": kind, **each}) + "\n" for each in resources)
        (folder / f"{number}.ndjson.gz").write_bytes(gzip.compress(lines.encode()))
    return folder


@pytest.mark.parametrize("key", ["files", pytest.param("url", marks=pytest.mark.long)])
def test_a_fhir_export(key, tmp_path):
    place = {key: f"duckdb:///{tmp_path}" if key == "url" else tmp_path}
    write_export(tmp_path)
    records = source(**place, layout="fhir").read(EVERYTHING)
    assert content(records) == {
        "persons": [(0, True, 1, to_day(date(1971, 2, 28)), "F"), (1, True, 165, MISSING, "")],
        "periods": [(0, 1, MISSING), (1, 165, MISSING)],
        "exposures": [(0, "140", 10, MISSING, 0), (1, "197361", 20, MISSING, 0)],
        "events": [(0, "40956001", 30), (0, "G61.0", 30), (1, "E11", MISSING)],
        "empty": (),
    }
    assert list(records.exposures.supply) == [0, 28]
    with pytest.raises(InputError, match='set layout = "fhir"'):
        source(**place).read(EVERYTHING)
    if key == "url":
        query = (
            "SELECT patient AS person_id, '1970-01-05' AS start_date, NULL AS end_date FROM patient"
        )
        opened = source(**place, layout="fhir", queries={"observation_periods": query})
        assert list(opened.read(EVERYTHING).periods.start) == [4, 4]
    (tmp_path / "more.ndjson").write_text('{"resourceType": "Condition"}\n{"subject": "NHS-')
    with pytest.raises(InputError, match=r"more.ndjson, line 2: each line must be") as raised:
        source(**place, layout="fhir").read(EVERYTHING)
    assert "NHS" not in str(raised.value)
