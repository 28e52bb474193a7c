"""The data models, each declared once for both files and databases."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

TABLES = ("persons", "observation_periods", "exposures", "events")

Values = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Table:
    """One of a model's tables."""

    name: str
    # Its columns behind each of ours, of which the first that is filled counts. An event's date is
    # a `start_date` here, as most tables can serve as events or as exposures.
    columns: Values = field(default_factory=dict)
    only: Values = field(default_factory=dict)  # the rows with one of these values in each column
    unless: Values = field(default_factory=dict)
    has_concepts: bool = False  # its codes stand for their descendants too
    code_prefix: str = ""
    on_request: bool = False  # read only if [source.tables] names it


@dataclass(frozen=True)
class Layout:
    title: str
    tables: Mapping[str, tuple[Table, ...]]  # those that together make each of ours
    deaths: Table | None = None
    # Whether a table may be absent, or lie in several whose names begin alike.
    finds_tables: bool = True
    unread: tuple[str, ...] = ()  # its other tables whose names begin like one of these
    choices: tuple[Table, ...] = ()  # what else `tables.events` and `tables.exposures` may name
    any_other: Table | None = None  # how they read a name that is none of those
    end_of_data: Table | None = None
    vocabulary: str | None = None  # the table of each concept's descendants
    sex: tuple[str, Mapping[str, str]] | None = None  # a column, and what its values stand for
    # A table, the column that links an event to it, and its column that `where` may then name.
    visits: tuple[str, str, str] | None = None

    @property
    def own_tables(self) -> list[Table]:
        own = [table for tables in self.tables.values() for table in tables]
        return own + [table for table in (self.deaths, self.end_of_data) if table]

    @property
    def table_keys(self) -> tuple[str, ...]:
        """The keys that `[source.tables]` may have."""
        names = [table.name.lower() for table in self.own_tables]
        names += filter(None, (self.vocabulary, self.visits and self.visits[0]))
        return tuple(dict.fromkeys((*TABLES, *names)))


def _table(
    name: str, person: str, only: Values | None = None, **columns: str | tuple[str, ...]
) -> Table:
    listed = {ours: (its,) if isinstance(its, str) else its for ours, its in columns.items()}
    return Table(name, {"person_id": (person,), **listed}, only or {})


def _four(*parts: Table | tuple[Table, ...]) -> dict[str, tuple[Table, ...]]:
    listed = (part if isinstance(part, tuple) else (part,) for part in parts)
    return dict(zip(TABLES, listed, strict=True))


def _omop(name: str, domain: str, start: str, end: str = "") -> Table:
    code, ends = f"{domain}_concept_id", (end,) if end else ()
    table = _table(name, "person_id", code=code, start_date=start, end_date=ends, dose=())
    return replace(table, has_concepts=True)


STANDARD = Layout("the standard tables", _four(*map(Table, TABLES)), finds_tables=False)

_COHORT = _table(
    "cohort", "subject_id", code="cohort_definition_id",
    start_date="cohort_start_date", end_date="cohort_end_date", dose=(),
)  # fmt: skip
OMOP = Layout(
    "the OMOP CDM",
    _four(
        _table("person", "person_id"),
        _table(
            "observation_period", "person_id",
            start_date="observation_period_start_date", end_date="observation_period_end_date",
        ),
        (
            _omop("drug_exposure", "drug", "drug_exposure_start_date", "drug_exposure_end_date"),
            replace(_COHORT, code_prefix="cohort:", on_request=True),
        ),
        _omop("condition_occurrence", "condition", "condition_start_date", "condition_end_date"),
    ),
    deaths=_table("death", "person_id", death_date="death_date"),
    finds_tables=False,
    choices=(
        _omop("drug_era", "drug", "drug_era_start_date", "drug_era_end_date"),
        _omop("condition_era", "condition", "condition_era_start_date", "condition_era_end_date"),
        _omop("procedure_occurrence", "procedure", "procedure_date"),  # only CDM 5.4 has its end
        _omop("measurement", "measurement", "measurement_date"),
        _omop("observation", "observation", "observation_date"),
    ),
    any_other=_COHORT,
    vocabulary="concept_ancestor",
    sex=("gender_concept_id", {"8507": "M", "8532": "F"}),
    visits=("visit_occurrence", "visit_occurrence_id", "visit_concept_id"),
)  # fmt: skip

SENTINEL = Layout(
    "the Sentinel model",
    _four(
        _table("demographic", "PatID", birth_date="Birth_Date"),
        _table(
            "enrollment", "PatID", {"MedCov": ("Y",), "DrugCov": ("Y",)},
            start_date="Enr_Start", end_date="Enr_End",
        ),
        (
            # Version 8 renamed NDC to Rx.
            _table(
                "dispensing", "PatID", code=("Rx", "NDC"), start_date="RxDate", days_supply="RxSup"
            ),
            _table("procedure", "PatID", code="PX", start_date="ADate"),
        ),
        _table("diagnosis", "PatID", code="DX", start_date="ADate"),
    ),
    deaths=_table("death", "PatID", death_date="DeathDt"),
)  # fmt: skip

PCORNET = Layout(
    "the PCORnet model",
    _four(
        _table("DEMOGRAPHIC", "PATID", birth_date="BIRTH_DATE"),
        _table("ENROLLMENT", "PATID", start_date="ENR_START_DATE", end_date="ENR_END_DATE"),
        (
            _table(
                "IMMUNIZATION", "PATID", {"VX_STATUS": ("CP",)},
                code="VX_CODE", start_date="VX_ADMIN_DATE",
            ),
            _table(
                "DISPENSING", "PATID",
                code="NDC", start_date="DISPENSE_DATE", days_supply="DISPENSE_SUP",
            ),
        ),
        _table("DIAGNOSIS", "PATID", code="DX", start_date=("ADMIT_DATE", "DX_DATE")),
    ),
    deaths=_table("DEATH", "PATID", death_date="DEATH_DATE"),
    unread=("DEATH_CAUSE",),
    choices=(_table("PROCEDURES", "PATID", code="PX", start_date=("PX_DATE", "ADMIT_DATE")),),
)  # fmt: skip

CONCEPTION = Layout(
    "the ConcePTION model",
    _four(
        _table("PERSONS", "person_id", sex="sex_at_instance_creation"),
        _table(
            "OBSERVATION_PERIODS", "person_id", start_date="op_start_date", end_date="op_end_date"
        ),
        (
            _table(
                "VACCINES", "person_id", code=("vx_atc", "vx_type"),
                start_date=("vx_admin_date", "vx_record_date"), dose="vx_dose",
            ),
            _table(
                "MEDICINES", "person_id", code="medicinal_product_atc_code",
                start_date=("date_dispensing", "date_prescription"),
                days_supply="presc_duration_days",
            ),
        ),
        _table("EVENTS", "person_id", code="event_code", start_date="start_date_record"),
    ),
    end_of_data=Table("CDM_SOURCE", {"end_date": ("recommended_end_date",)}),
)  # fmt: skip


def _fhir(resource: str, *statuses: str) -> Table:
    """Declare a FHIR resource, with the columns that `tabular/fhir.py` makes."""
    only = {"status": statuses} if statuses else {}
    return _table(resource, "patient", only, code="code", start_date="start", end_date="end")


_TAKEN = ("completed", "on-hold", "stopped")
FHIR = Layout(
    "a FHIR bulk export",
    _four(
        _table("Patient", "patient", birth_date="birthDate", death_date="end"),
        _table("Patient", "patient", start_date="start", end_date="observed_to"),
        (
            _fhir("Immunization", "completed"),
            _fhir("MedicationAdministration", "in-progress", *_TAKEN),
            _fhir("MedicationDispense", "completed"),
            replace(
                _fhir("MedicationRequest", "active", "ended", *_TAKEN),
                unless={"doNotPerform": ("true",), "intent": ("proposal", "plan", "option")},
            ),
            _fhir("MedicationStatement", "active", "recorded", *_TAKEN),
        ),
        replace(_fhir("Condition"), unless={"verificationStatus": ("refuted", "entered-in-error")}),
    ),
)

LAYOUTS = {
    "standard": STANDARD,
    "omop": OMOP,
    "sentinel": SENTINEL,
    "pcornet": PCORNET,
    "conception": CONCEPTION,
    "fhir": FHIR,
}
