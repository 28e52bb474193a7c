"""The query behind each of the four tables: plain tables, a user's own, or OMOP CDM 5.3 and 5.4."""

from dataclasses import replace

import sqlalchemy as sa

from surveillance.settings.source import TABLES, SourceSettings
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.relations import (
    Definition,
    Stored,
    header_of,
    quoted,
    stored_name,
    subquery,
)
from surveillance.tabular.columns import find_column, need_column, plain_name

_OMOP_DEFAULTS = {
    "persons": "person",
    "observation_periods": "observation_period",
    "exposures": "drug_exposure",
    "events": "condition_occurrence",
}
# Code, start and end. Only CDM 5.4 has a procedure's end, so it is not read.
_OMOP_COLUMNS = {
    "drug_exposure": ("drug_concept_id", "drug_exposure_start_date", "drug_exposure_end_date"),
    "drug_era": ("drug_concept_id", "drug_era_start_date", "drug_era_end_date"),
    "condition_occurrence": ("condition_concept_id", "condition_start_date", "condition_end_date"),
    "condition_era": ("condition_concept_id", "condition_era_start_date", "condition_era_end_date"),
    "procedure_occurrence": ("procedure_concept_id", "procedure_date", ""),
    "measurement": ("measurement_concept_id", "measurement_date", ""),
    "observation": ("observation_concept_id", "observation_date", ""),
}
_COHORT_COLUMNS = ("cohort_definition_id", "cohort_start_date", "cohort_end_date")

# The birth date is a number like 19840131, since no two databases make a date in the same way.
# An unknown month or day is 0.
_OMOP_PERSONS = """\
SELECT p.*,
  {year_of_birth} * 10000 + COALESCE({month_of_birth}, 0) * 100
    + COALESCE({day_of_birth}, 0) AS birth_date,
  CASE {gender_concept_id} WHEN 8507 THEN 'M' WHEN 8532 THEN 'F' END AS sex
FROM {person} p"""
_WITH_DEATHS = """\
SELECT q.*, d.death_date FROM ({persons}) q
LEFT JOIN (SELECT person_id, MIN(death_date) AS death_date FROM {death} GROUP BY person_id) d
  ON d.person_id = q.person_id"""


def definitions(settings: SourceSettings, snapshot: Snapshot) -> dict[str, Definition]:
    dialect = snapshot.connection.dialect
    found = {name: _definition(name, settings, dialect) for name in TABLES}
    if settings.layout == "omop" and found["persons"].stored:
        found["persons"] = _omop_persons(found["persons"], settings, snapshot)
    return found


def _omop_persons(person: Definition, settings: SourceSettings, snapshot: Snapshot) -> Definition:
    assert person.stored
    dialect = snapshot.connection.dialect
    header, _ = header_of(snapshot, "persons", person)
    numbers = {}
    for column in ("year_of_birth", "month_of_birth", "day_of_birth", "gender_concept_id"):
        need_column(column, header, person.origin)
        # A CSV file's columns are all text, and may have NA for an unknown part.
        is_duckdb = snapshot.backend.name == "duckdb"
        numbers[column] = f"TRY_CAST(p.{column} AS INTEGER)" if is_duckdb else f"p.{column}"
    query = _OMOP_PERSONS.format(person=quoted(person.stored, dialect), **numbers)
    if written := settings.tables.get("death", "death"):
        stored = stored_name(written, person.stored[0])
        table = quoted(stored, dialect)
        death = Definition(f"SELECT * FROM {table}", f"table {written}", stored=stored)
        if not _holds_only_its_header(death, snapshot):
            query = _WITH_DEATHS.format(persons=query, death=table)
    return replace(person, query=query)


def _holds_only_its_header(death: Definition, snapshot: Snapshot) -> bool:
    """What loading an empty CSV file leaves when its header is taken for a row, as in Eunomia."""
    header, _ = header_of(snapshot, "death", death)
    if find_column("person_id", header, death.origin) is None:
        query = sa.select(sa.text("*")).select_from(subquery(death, "death")).limit(2)
        rows = snapshot.rows(query, f"reading {death.origin}")
        if len(rows) < 2 and all("personid" in map(plain_name, row) for row in rows):
            return True
    for column in ("person_id", "death_date"):
        need_column(column, header, death.origin)
    return False


def ancestor_table(settings: SourceSettings) -> Stored:
    written = settings.tables.get("concept_ancestor", "concept_ancestor")
    return stored_name(written, settings.schema_name)


def _definition(name: str, settings: SourceSettings, dialect: sa.Dialect) -> Definition:
    omop, renamed = settings.layout == "omop", settings.columns.get(name, {})
    if name in settings.queries:
        return Definition(settings.queries[name], f"the {name} query", renamed, has_concepts=omop)
    written = settings.tables.get(name, _OMOP_DEFAULTS[name] if omop else name)
    stored = stored_name(written, settings.schema_name)
    table = quoted(stored, dialect)
    plain = Definition(f"SELECT * FROM {table}", f"table {written}", renamed, stored)
    if not omop or name == "persons":
        return plain
    if name == "observation_periods":
        columns = {end: f"observation_period_{end}" for end in ("start_date", "end_date")}
        return replace(plain, renamed={**columns, **renamed})
    is_cohort = stored[1].lower() not in _OMOP_COLUMNS
    code, start, end = _COHORT_COLUMNS if is_cohort else _OMOP_COLUMNS[stored[1].lower()]
    columns = {"person_id": "subject_id" if is_cohort else "person_id", "code": code}
    if name == "events":
        columns["event_date"] = start
    else:
        columns.update(start_date=start, end_date=end, dose="")
    return replace(plain, renamed={**columns, **renamed}, has_concepts=not is_cohort)
