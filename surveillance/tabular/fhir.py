"""The resources of a FHIR bulk export as flat rows, one for each coding of each resource.

The columns are `patient`, `code`, `system`, `start` and `end`, then every element that is a plain
value, and the first code of every coded one.
"""

import gzip
import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from surveillance.errors import InputError, SourceError
from surveillance.tabular.sheets import Sheet

ENDING = re.compile(r"\.ndjson(\.gz)?$", re.IGNORECASE)

Resource = Mapping[str, Any]

_TAKEN = ("effectiveDateTime", "effectivePeriod.start")
# Where each type has its date, by preference. R5 spells "occurence" so.
_STARTS = {
    "Condition": ("onsetDateTime", "onsetPeriod.start", "recordedDate"),
    "Immunization": ("occurrenceDateTime",),
    "MedicationAdministration": (*_TAKEN, "occurenceDateTime", "occurencePeriod.start"),
    "MedicationDispense": ("whenHandedOver", "whenPrepared"),
    "MedicationRequest": ("authoredOn",),
    "MedicationStatement": _TAKEN,
}
_ENDS = ("effectivePeriod.end", "occurencePeriod.end")
_CONCEPTS = ("code", "vaccineCode", "medicationCodeableConcept", "medication.concept")
_SUPPLIES = ("daysSupply", "dispenseRequest.expectedSupplyDuration")
_DAYS_IN = {"d": 1, "day": 1, "days": 1, "wk": 7, "week": 7, "weeks": 7, "mo": 30, "months": 30}
# Present even if no resource has them.
_PATIENT_COLUMNS = ("patient", "birthDate", "sex", "start", "end", "observed_to")
_RECORD_COLUMNS = (
    "patient", "code", "system", "start", "end",
    "status", "verificationStatus", "intent", "doNotPerform",
)  # fmt: skip
_PARTIAL_DATE = re.compile(r"\d{4}(-\d\d)?")


def files_by_type(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """Group a bulk export's files by type. Each holds one type, and may have any name."""
    found = defaultdict(list)
    for path in sorted(paths):
        kinds = (resource.get("resourceType") for _, resource in _lines(path))
        if kind := next((each for each in kinds if isinstance(each, str)), None):  # else a log
            found[kind].append(path)
    return dict(found)


def read_resources(kind: str, files: Mapping[str, Sequence[Path]]) -> Sheet:
    """Return the rows of one type. An error's row is the line, counted through its files."""
    medicines = {}
    if kind.startswith("Medication"):
        medicines = {str(r.get("id")): r for *_, r in _resources("Medication", files)}
    rows, lines = [], []
    for number, (place, resource) in enumerate(_resources(kind, files), 1):
        try:
            own = [_patient(resource)] if kind == "Patient" else _records(resource, medicines)
            plain = _plain_elements(resource)
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"{place}: this is no valid {kind}; correct or remove it") from None
        rows += [plain | row for row in own]
        lines += [number] * len(own)
    always = _PATIENT_COLUMNS if kind == "Patient" else _RECORD_COLUMNS
    header = list(dict.fromkeys([*always, *(name for row in rows for name in row)]))
    columns = [pa.array([row.get(name) for row in rows], pa.string()) for name in header]
    first, *others = files[kind]
    origin = f"{first} and {len(others):,} more" if others else str(first)
    return Sheet(origin, "FHIR", header, columns, lines.__getitem__)


def _resources(kind: str, files: Mapping[str, Sequence[Path]]) -> Iterator[tuple[str, Resource]]:
    for path in files.get(kind, ()):
        for place, resource in _lines(path):
            if resource.get("resourceType") != kind:
                raise InputError(f"{place}: this is no {kind}; give each type its own file")
            yield place, resource


def _lines(path: Path) -> Iterator[tuple[str, Resource]]:
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    number = 0
    try:
        with opener(path, "rb") as lines:
            for number, line in enumerate(lines, 1):
                if line.strip().removeprefix(b"\xef\xbb\xbf"):
                    if not isinstance(resource := json.loads(line), dict):
                        raise ValueError
                    yield f"{path}, line {number}", resource
    except (ValueError, RecursionError, EOFError, zlib.error):
        raise InputError(
            f"{path}, line {max(number, 1)}: each line must be one whole resource, as JSON in "
            "UTF-8; export the file again"
        ) from None
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror or error}") from None


def _at(resource: Any, *paths: str) -> Any:
    """Return the value at the first of these dotted paths that has one."""
    for path in paths:
        value = resource
        for name in path.split("."):
            value = None if value is None else value.get(name)
        if value is not None:
            return value
    return None


def _text(value: Any) -> str | None:
    return None if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _plain_elements(resource: Resource) -> dict[str, str | None]:
    row = {}
    for name, value in resource.items():
        first = value[0] if isinstance(value, list) and value else value
        if isinstance(first, dict):
            if codings := first.get("coding"):
                row[name] = _text(codings[0].get("code"))
        elif name not in ("id", "resourceType") and not isinstance(first, list):
            row[name] = _text(first)
    return row


def _patient(resource: Resource) -> dict[str, str | None]:
    born, died = _text(resource.get("birthDate")), _text(resource.get("deceasedDateTime"))
    if born and _PARTIAL_DATE.fullmatch(born):
        born += "-06-15" if len(born) == 4 else "-01"  # as such a birth date is completed
    if died and _PARTIAL_DATE.fullmatch(died):
        died = f"{died[:4]}|{died[5:]}|"  # a date in parts
    sex = {"male": "M", "female": "F"}.get(resource.get("gender", ""))
    return {"patient": _text(resource.get("id")), "sex": sex, "start": born, "end": died}


def _records(resource: Resource, medicines: Mapping[str, Resource]) -> list[dict[str, str | None]]:
    row = {
        "patient": _id_in(_at(resource, "subject.reference", "patient.reference")),
        "start": _whole_date(_at(resource, *_STARTS.get(resource["resourceType"], ()))),
        "end": _whole_date(_at(resource, *_ENDS)),
    }
    if (supply := _at(resource, *_SUPPLIES)) and supply.get("value") is not None:
        unit = str(_at(supply, "code", "unit") or "d").lower()
        if unit in _DAYS_IN:
            row["days_supply"] = str(float(supply["value"]) * _DAYS_IN[unit])
    concept = _at(resource, *_CONCEPTS)
    if named := _at(resource, "medicationReference.reference", "medication.reference.reference"):
        contained = {f"#{each.get('id')}": each for each in resource.get("contained", ())}
        concept = _at(contained.get(named) or medicines.get(_id_in(named) or ""), "code") or concept
    # One without a code keeps a row, and so is counted.
    codings = _at(concept, "coding") or [{}]
    pairs = dict.fromkeys((_text(each.get("code")), _text(each.get("system"))) for each in codings)
    return [{**row, "code": code, "system": system} for code, system in pairs]


def _whole_date(value: Any) -> str | None:
    """Return a full date, or None for a year or month alone, which fits no window."""
    return None if _PARTIAL_DATE.fullmatch(str(value)) else _text(value)


def _id_in(reference: str | None) -> str | None:
    """Return the id in `Patient/7`, `https://host/Patient/7/_history/2` or `urn:uuid:7`."""
    return reference and re.split("[/:]", reference.partition("/_history/")[0])[-1]
