"""Fetch the cases' rows: their events first, then the other tables by identifier."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from surveillance.cases.days import Mask
from surveillance.cases.records import Records, Request
from surveillance.protocol.codes import rule_of
from surveillance.sources.assembly import FurtherColumns, assemble, coded_rows
from surveillance.sources.births import birth_time_column
from surveillance.sources.dates import DateReader
from surveillance.sources.person_numbers import in_order
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.day_columns import sortable_day
from surveillance.sources.sql.filters import of_people
from surveillance.sources.sql.relations import Relation
from surveillance.sources.tables import OPTIONAL, REQUIRED, RawTable, readable
from surveillance.tabular.columns import as_text, column_of


def read_cases(catalogue: Catalogue, request: Request) -> Records:
    """Read a request's records, inside `catalogue.open()`."""
    outcomes = catalogue.descendants("events", request.events)
    wanted = FurtherColumns.of(request)
    events = _events(catalogue, request, wanted.events)
    entry, book = coded_rows(events, wanted.events)
    is_outcome = replace(book, descendants=outcomes).matching(request.outcome)[entry]
    people, as_stored = _cases(events, is_outcome, request, catalogue.dates)
    if request.prior:
        # They are read anew, so that a record in both lists comes once.
        history = _of_people(catalogue, "events", wanted.events, as_stored, request.events)
        events = _with_nameless(history, events, catalogue)
    records = with_other_tables(catalogue, request, events, people, as_stored, request.events)
    return replace(
        records,
        exposures=records.exposures.take(
            records.exposure_codes.matching(request.exposure)[records.exposures.code]
        ),
        events=records.events.take(
            records.event_codes.matching(request.events)[records.events.code]
        ),
    )


def with_other_tables(
    catalogue: Catalogue,
    request: Request,
    events: RawTable,
    people: pa.Array,
    as_stored: pa.Array,
    event_codes: tuple[str, ...],
) -> Records:
    """Fetch the other tables of the people whose events have been fetched."""
    wanted, tables = FurtherColumns.of(request), {"events": events}
    for name in ("persons", "observation_periods", "exposures"):
        codes = request.exposure if name == "exposures" else None
        tables[name] = _of_people(catalogue, name, getattr(wanted, name), as_stored, codes)
    records = assemble(tables, people, as_text, catalogue.dates, wanted)
    exposures = catalogue.descendants("exposures", request.exposure)
    outcomes = catalogue.descendants("events", event_codes)
    wants_descendants = any(rule_of(code).descendants for code in (*request.exposure, *event_codes))
    warnings = catalogue.vocabulary_warnings() if wants_descendants else []
    return replace(
        records,
        exposure_codes=replace(records.exposure_codes, descendants=exposures),
        event_codes=replace(records.event_codes, descendants=outcomes),
        doubts=(*records.doubts, *((text,) for text in warnings)),
        empty_tables=tuple(
            name for name in REQUIRED if not len(tables[name]) and not catalogue.has_rows(name)
        ),
    )


def _of_people(
    catalogue: Catalogue,
    name: str,
    further: Sequence[str],
    ids: pa.Array,
    codes: tuple[str, ...] | None,
) -> RawTable:
    relation = catalogue[name]
    query = select_rows(catalogue, relation, further)
    if codes is not None:
        query = query.where(catalogue.may_have_code(name, codes))
    batches = (query.where(some) for some in of_people(relation, ids, catalogue.snapshot))
    with catalogue.snapshot.backend.finding_people(relation, catalogue.snapshot):
        return fetch_rows(catalogue, relation, further, batches)


def _events(catalogue: Catalogue, request: Request, further: Sequence[str]) -> RawTable:
    relation = catalogue["events"]
    is_outcome = catalogue.may_have_code("events", request.outcome)
    query, person = select_rows(catalogue, relation, further), relation["person_id"]
    day = None
    if request.first_day or request.last_day:
        day = sortable_day(relation, "event_date", is_outcome, catalogue.snapshot, catalogue.dates)
    if not day:
        # Dates in another spelling are all fetched, since only parsing tells which are in range.
        return fetch_rows(catalogue, relation, further, [query.where(is_outcome)])
    in_range = is_outcome & day.within(request.first_day, request.last_day)
    cases = relation.select(person).where(in_range).correlate(None)
    history = query.where(is_outcome, person.in_(cases))
    return fetch_rows(
        catalogue, relation, further, [history, query.where(in_range, person.is_(None))]
    )


def _with_nameless(history: RawTable, outcomes: RawTable, catalogue: Catalogue) -> RawTable:
    """Add the outcome records without an identifier, which are still to be counted."""
    named = pc.not_equal(as_text(history.columns["person_id"]), "")
    nameless = pc.equal(as_text(outcomes.columns["person_id"]), "")
    columns = {
        name: pa.concat_arrays([column.filter(named), outcomes.columns[name].filter(nameless)])
        for name, column in history.columns.items()
    }
    return catalogue["events"].raw_table(catalogue.snapshot, columns)


def _cases(
    events: RawTable, is_outcome: Mask, request: Request, dates: DateReader
) -> tuple[pa.Array, pa.Array]:
    """Return the cases' identifiers trimmed, and in every form that other tables may hold."""
    first, last = request.day_range
    days = events.parse("event_date", dates.days)
    stored = events.columns["person_id"].filter(is_outcome & (days >= first) & (days <= last))
    trimmed = as_text(stored)
    people = in_order(trimmed)
    padded = stored.filter(pc.not_equal(stored, trimmed)).unique()
    return people, pa.concat_arrays([people.filter(pc.not_equal(people, "")), padded])


def _wanted(relation: Relation, further: Sequence[str]) -> list[str]:
    names = [name for name in (*REQUIRED[relation.name], *OPTIONAL[relation.name]) if name != "sex"]
    if relation.name == "persons":
        further = readable(further, relation.headings)
        names += filter(None, [birth_time_column([*relation.headings], relation.definition.origin)])
    names += map(relation.column_for, further)
    return [name for name in dict.fromkeys(names) if name in relation.headings]


def select_rows(catalogue: Catalogue, relation: Relation, further: Sequence[str]) -> sa.Select[Any]:
    own = _wanted(relation, further if relation.name == "persons" else ())
    columns = (
        (relation.fetched if name in own else relation.as_compared)(name, catalogue.snapshot)
        for name in _wanted(relation, further)
    )
    return relation.select(*(column.label(f"c{n}") for n, column in enumerate(columns)))


def fetch_rows(
    catalogue: Catalogue, relation: Relation, further: Sequence[str], queries: Iterable[Any]
) -> RawTable:
    results = [catalogue.snapshot.columns(query, relation.reading) for query in queries]
    columns = {
        name: pa.concat_arrays([column_of([]), *(result[n] for result in results)])
        for n, name in enumerate(_wanted(relation, further))
    }
    return relation.raw_table(catalogue.snapshot, columns)
