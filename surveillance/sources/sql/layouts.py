"""The query behind each of the four tables: plain tables, a user's own, or OMOP CDM 5.3 and 5.4."""

from dataclasses import replace

import sqlalchemy as sa

from surveillance.settings.source import TABLES, SourceSettings
from surveillance.sources.sql.relations import Definition, quoted, stored_name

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
}
_COHORT_COLUMNS = ("cohort_definition_id", "cohort_start_date", "cohort_end_date")

# The birth date is a number like 19840131, since no two databases make a date in the same way.
_OMOP_PERSONS = """\
SELECT p.*, d.death_date,
  p.year_of_birth * 10000 + COALESCE(NULLIF(p.month_of_birth, 0), 1) * 100
    + COALESCE(NULLIF(p.day_of_birth, 0), 1) AS birth_date,
  CASE p.gender_concept_id WHEN 8507 THEN 'M' WHEN 8532 THEN 'F' END AS sex
FROM {person} p
LEFT JOIN (SELECT person_id, MIN(death_date) AS death_date FROM {death} GROUP BY person_id) d
  ON d.person_id = p.person_id"""


def definitions(settings: SourceSettings, dialect: sa.Dialect) -> dict[str, Definition]:
    return {name: _definition(name, settings, dialect) for name in TABLES}


def ancestor_table(settings: SourceSettings, dialect: sa.Dialect) -> str:
    written = settings.tables.get("concept_ancestor", "concept_ancestor")
    return quoted(stored_name(written, settings.schema_name), dialect)


def _definition(name: str, settings: SourceSettings, dialect: sa.Dialect) -> Definition:
    omop, renamed = settings.layout == "omop", settings.columns.get(name, {})
    if name in settings.queries:
        return Definition(settings.queries[name], f"the {name} query", renamed, has_concepts=omop)
    written = settings.tables.get(name, _OMOP_DEFAULTS[name] if omop else name)
    stored = stored_name(written, settings.schema_name)
    table = quoted(stored, dialect)
    plain = Definition(f"SELECT * FROM {table}", f"table {written}", renamed, stored)
    if not omop:
        return plain
    if name == "persons":
        death = quoted((stored[0], "death"), dialect)
        return replace(plain, query=_OMOP_PERSONS.format(person=table, death=death))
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
