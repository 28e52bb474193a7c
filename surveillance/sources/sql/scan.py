"""Fetch a scan's rows: the events near a dose first, then the other tables by identifier."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from surveillance.scanning.follow_up import ScanRecords, ScanRequest
from surveillance.settings.source import SourceSettings
from surveillance.sources.assembly import FurtherColumns
from surveillance.sources.person_numbers import in_order
from surveillance.sources.sql.cases import fetch_rows, select_rows, with_other_tables
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.combining import comparable_ids
from surveillance.sources.sql.day_columns import DayColumn, sortable_day
from surveillance.sources.sql.filters import Condition
from surveillance.sources.sql.scan_days import adds_days, days_after
from surveillance.tabular.columns import as_text

Column = sa.ColumnElement[Any]


def read_exposed(settings: SourceSettings, request: ScanRequest) -> ScanRecords:
    catalogue, columns = Catalogue(settings), request.columns
    wanted = FurtherColumns.of(columns)
    with catalogue.open():
        is_dose = catalogue.may_have_code("exposures", request.scan.exposure)
        query = _events_query(catalogue, request, is_dose, wanted.events)
        events = fetch_rows(catalogue, catalogue["events"], wanted.events, [query])
        stored = events.columns["person_id"].unique()
        people = in_order(as_text(stored))
        ids = pa.concat_arrays([people.filter(pc.not_equal(people, "")), stored]).unique()
        diagnoses = request.scan.diagnoses or ()
        records = with_other_tables(catalogue, columns, events, people, ids, diagnoses)
        return replace(request.answer(records), dose_records=_dose_records(catalogue, request))


def _dose_records(catalogue: Catalogue, request: ScanRequest) -> int:
    relation = catalogue["exposures"]
    is_dose = catalogue.has_code("exposures", request.scan.exposure)
    [written], counts = catalogue.tally(relation, ["start_date"], is_dose)
    table = relation.raw_table(catalogue.snapshot, {"start_date": written})
    return int(counts[request.holds(table.parse("start_date", catalogue.dates.days))].sum())


def _events_query(
    catalogue: Catalogue, request: ScanRequest, is_dose: Condition, further: tuple[str, ...]
) -> sa.Select[Any]:
    events, exposures, snapshot = catalogue["events"], catalogue["exposures"], catalogue.snapshot
    holder, patient = comparable_ids(snapshot, exposures, events)
    rows = select_rows(catalogue, events, further)
    start = sortable_day(exposures, "start_date", is_dose, snapshot, catalogue.dates)
    day = sortable_day(events, "event_date", sa.true(), snapshot, catalogue.dates)
    dialect = snapshot.connection.dialect
    if not (start and day and adds_days(dialect, start.is_text or day.is_text)):
        # Only parsing tells which dates in another spelling are near a dose.
        exposed = exposures.select(holder).where(is_dose).correlate(None)
        return rows.where(patient.in_(exposed))
    doses = exposures.select(holder.label("person")).where(is_dose)
    return near_doses(rows, patient, day, doses, start, request)


def near_doses(
    rows: sa.Select[Any],
    patient: Column,
    day: DayColumn,
    doses: sa.Select[Any],
    start: DayColumn,
    request: ScanRequest,
) -> sa.Select[Any]:
    """Keep the `rows` of events that `ScanRequest.answer` would. `doses` selects their `person`."""
    (first, last), clean = request.scan.days, request.scan.clean_period
    given = (
        doses.add_columns(
            days_after(start.value, first).label("opens"),
            days_after(start.value, last + 1).label("closed"),
        )
        .where(start.within(request.first_dose, request.last_dose))
        .distinct()
        .subquery("doses")
    )
    when = days_after(day.value, 0) if day.is_text else day.value
    # The join implies these bounds, but only stated ones let an index on the date serve.
    earliest = request.first_dose and request.first_dose + timedelta(first)
    in_range = day.within(earliest, request.last_dose + timedelta(last))
    followed = (patient == given.c.person) & (when >= given.c.opens) & (when < given.c.closed)
    cases = (
        rows.with_only_columns(
            given.c.person,
            days_after(sa.func.min(given.c.opens), -clean).label("since"),
            sa.func.max(given.c.closed).label("closed"),
        )
        .join(given, followed)
        .where(in_range)
        .group_by(given.c.person)
        .subquery("followed")
    )
    near = (when >= cases.c.since) & (when < cases.c.closed)
    return rows.join(cases, patient == cases.c.person).where(near | day.value.is_(None))
