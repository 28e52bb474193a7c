"""Describe what a source holds, so that a misread shows before a look is frozen."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any, get_args

from jobs.survey.mapping import refuse_bad_mapping
from surveillance.cases.attrition import ATTRITION_LABELS
from surveillance.cases.cleaning import clean
from surveillance.cases.records import Records, Request
from surveillance.cases.series import CaseSeries
from surveillance.protocol.codes import in_words
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.sources.extent import extent_losses, extent_of
from surveillance.sources.interface import CodedTable, Overview, Source, code_lists
from surveillance.sources.losses import losses

_EARLIEST_LIKELY = date(1880, 1, 1)
_NEVER_AHEAD = ("birth_date", "death_date", "event_date")
# Records lost for these reasons are faults of the data, where others follow from the design.
_FAULTS = {
    "event_records": (
        "events_without_date",
        "events_of_unknown_persons",
        "events_without_birth_date",
    ),
    "exposure_records": (
        "exposures_without_start",
        "exposures_ending_before_start",
        "exposures_with_negative_supply",
        "exposures_before_birth",
    ),
}
_FAULTY_SHARE = 0.05


def survey_source(
    source: Source,
    designs: Mapping[str, Design],
    today: date,
    also: Callable[[str, Records], None] = lambda name, records: None,
    monitors: Mapping[str, Monitor] | None = None,
) -> dict[str, Any]:
    """Describe the source and each design's cases, in JSON types.

    Cases are counted as a study would. `also` is called with each design's records.
    """
    refuse_bad_mapping(source, designs.values())
    overview = source.overview()
    lists = list(dict.fromkeys(each for design in designs.values() for each in code_lists(design)))
    counts = {table: _code_counts(source, table, lists) for table in get_args(CodedTable)}
    found, lost = {}, {}
    for name, records in _by_design(source, designs):
        monitor = (monitors or {}).get(name)
        extent = None if monitor else extent_of(source, records, designs[name], today)
        series = clean(records, designs[name], extent.last_day if extent else today)
        found[name] = _cases(series)
        # A monitor of an SCCS never sees the days before its own.
        first = min(monitor.first_day, today) if monitor and monitor.design.kind == "sccs" else None
        baseline = monitor.baseline_days if monitor else 0
        lost[name] = losses(source, records, designs[name], (first, today), baseline_days=baseline)
        lost[name] += extent_losses(extent, series, designs[name]) if extent else ()
        also(name, records)
    of_codes = dict.fromkeys(text for each in lists for text in source.code_warnings(*each))
    return {
        "place": overview.place,
        "people": overview.tables["persons"].people,
        "date_order": overview.date_order,
        "tables": {
            name: {
                "origin": table.origin,
                "form": table.form,
                "rows": table.rows,
                "people": table.people,
                "columns": list(table.columns),
                "dates": {
                    column: {"first": first.isoformat(), "last": last.isoformat()}
                    for column, (first, last) in table.dates.items()
                },
            }
            for name, table in overview.tables.items()
        },
        "codes": counts,
        "designs": {name: found[name] for name in designs},
        "missing_indexes": list(overview.missing_indexes),
        "warnings": [
            *overview.warnings,
            *_table_warnings(overview, today),
            *of_codes,
            *(
                f"{name}: {text}"
                for name in designs
                for each in lost[name]
                if (text := each.text()) not in of_codes
            ),
            *(f"{name}: {text}" for name in designs for text in _design_warnings(found[name])),
        ],
    }


def _code_counts(
    source: Source, table: CodedTable, lists: list[tuple[CodedTable, tuple[str, ...]]]
) -> dict[str, int]:
    codes = sorted({code for its_table, codes in lists if its_table == table for code in codes})
    return {in_words([code]): count for code, count in source.code_counts(table, codes).items()}


def _by_design(source: Source, designs: Mapping[str, Design]) -> Iterator[tuple[str, Records]]:
    """Yield each design's name and records, with one read for all designs of an outcome."""
    groups: dict[tuple[str, ...], dict[str, Request]] = defaultdict(dict)
    for name, design in designs.items():
        request = Request.of(design)
        if request.concurrent:  # its count can fail where reading cases does not
            yield name, source.read(request)
        else:
            groups[request.outcome][name] = request
    for outcome, requests in groups.items():
        exposures = {code for request in requests.values() for code in request.exposure}
        attributes = {name for request in requests.values() for name in request.attributes}
        prior = {code for request in requests.values() for code in request.prior}
        shared = source.read(
            Request(
                outcome,
                tuple(sorted(exposures)),
                attributes=tuple(sorted(attributes)),
                prior=tuple(sorted(prior)),
            )
        )
        for name in requests:
            yield name, shared


def _cases(series: CaseSeries) -> dict[str, Any]:
    return {
        "cases": len(series.persons),
        "events": len(series.events),
        "exposed_cases": {
            name: len(set(rows.person.tolist())) for name, rows in series.exposures.items()
        },
        "attrition": dict(series.attrition),
    }


def _table_warnings(overview: Overview, today: date) -> Iterator[str]:
    people = overview.tables["persons"].people
    for name, table in overview.tables.items():
        if not table.rows:
            yield f"{name} has no rows"
        elif people and table.people > people:
            yield f"{name} names more people than persons holds; are the identifiers the same?"
        for column, (first, last) in table.dates.items():
            if first < _EARLIEST_LIKELY:
                yield (
                    f"{name}.{column} goes back to the year {first.year}; "
                    "if that stands for an unknown date, leave it empty"
                )
            if column in _NEVER_AHEAD and today < last < date(9000, 1, 1):
                yield f"{name}.{column} has dates in the future, up to the year {last.year}"


def _design_warnings(found: Mapping[str, Any]) -> Iterator[str]:
    attrition = found["attrition"]
    if attrition["event_records"] and not found["cases"]:
        yield "every outcome record is left out, so there is no case"
    for exposure, count in found["exposed_cases"].items():
        if found["cases"] and not count:
            yield f"no case has the exposure {exposure}"
    for total, reasons in _FAULTS.items():
        for reason in reasons:
            if attrition[reason] > _FAULTY_SHARE * attrition[total]:
                label = ATTRITION_LABELS[reason].lower()
                yield f"{label} make up {attrition[reason] / attrition[total]:.0%} of those read"
