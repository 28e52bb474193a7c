"""A feed's totals, added up in the database. Of a large PostgreSQL table, a sample is read."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from surveillance.cases.code_book import CodeBook
from surveillance.cases.days import MISSING, Ints, to_day
from surveillance.cases.records import Periods
from surveillance.sources.dates import DateReader
from surveillance.sources.feed import FeedCounts, FeedRequest, Traced, counted_by_day, trace
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.day_columns import DayColumn, sort_as_dates, sortable_day, text_day
from surveillance.sources.sql.filters import Condition, of_people
from surveillance.sources.sql.layouts import has_concepts
from surveillance.sources.sql.relations import Relation
from surveillance.sources.values import BadValue
from surveillance.tabular.columns import as_text, column_of

_DATED_BY = {"events": "event_date", "exposures": "start_date"}
_TRACED = 150  # of the days in question, and as many of the other days
_ALL_TRACED_UP_TO = 2_000
_LEAST_PART = 0.2


def feed_in_database(catalogue: Catalogue, request: FeedRequest) -> FeedCounts:
    """Count a feed's records, inside `catalogue.open()`."""
    snapshot, column = catalogue.snapshot, _DATED_BY[request.table]
    whole, share = catalogue[request.table], 1.0
    wanted: Condition = sa.true()
    if request.codes is not None:
        wanted = _of_codes(catalogue, whole, request.codes)
    elif request.may_sample:
        share = snapshot.backend.share_to_read(whole, snapshot)
    relation = snapshot.backend.sample(whole, share)
    sortable, written, totals = _by_day(catalogue, relation, wanted)
    days = _days(written, catalogue.dates)
    counts = replace(counted_by_day(days, totals.cast("int64").to_numpy()), share=share)
    if not request.inspect:
        return counts
    total = int(counts.volume.count.sum())
    inside = int(counts.daily(*map(to_day, request.inspect)).sum())
    # A part of the sample may hold enough records to draw from.
    part = min(1.0, max(8 * _TRACED / max(1, inside), _LEAST_PART)) if share < 1 else 1.0
    if part < 1:
        relation = snapshot.backend.sample(whole, share * part)
        sortable = sortable_day(relation, column, wanted, snapshot, catalogue.dates)
    sizes = part * inside, part * total
    chosen = _chosen(catalogue, relation, wanted, sortable, request.inspect, *sizes)
    present = _codes(catalogue, whole, share) if request.codes is None else ()
    return replace(counts, codes=present, traced=_trace(catalogue, relation, chosen))


def _of_codes(catalogue: Catalogue, whole: Relation, patterns: tuple[str, ...]) -> Condition:
    """With its codes spelt as they are stored, a count by day needs the index and not the table."""
    is_text = whole.kinds["code"] == "text" and not has_concepts(whole.name, catalogue.settings)
    if not is_text or (listed := catalogue.indexed_codes(whole.name)) is None:
        return catalogue.has_code(whole.name, patterns)
    stored = listed.drop_null()
    is_wanted = CodeBook(tuple(pc.utf8_trim(stored, " ").to_pylist())).matching(patterns)
    return catalogue.snapshot.backend.among(whole["code"], stored.filter(is_wanted).to_pylist())


def _by_day(
    catalogue: Catalogue, relation: Relation, wanted: Condition
) -> tuple[DayColumn | None, pa.Array, pa.Array]:
    """Return the dates' column if it sorts, and the dates as written with the records of each."""
    snapshot, column = catalogue.snapshot, _DATED_BY[relation.name]

    def grouped(day: sa.ColumnElement[Any]) -> tuple[pa.Array, pa.Array]:
        rows = relation.select(day.label("day")).where(wanted).subquery()
        query = sa.select(rows.c.day, sa.func.count()).group_by(rows.c.day)
        written, totals = snapshot.columns(query, relation.reading)
        return written, totals

    if relation.kinds[column] in ("date", "timestamp"):
        sortable = sortable_day(relation, column, wanted, snapshot, catalogue.dates)
        return sortable, *grouped(relation.fetched(column, snapshot))
    # Text is most often 2024-01-31, which the same pass through the table can show.
    written, totals = grouped((as_iso := text_day(relation, column)).value)
    if sort_as_dates(written, catalogue.dates):
        return as_iso, written, totals
    return None, *grouped(relation.fetched(column, snapshot))


def _codes(catalogue: Catalogue, whole: Relation, share: float) -> tuple[str, ...]:
    snapshot = catalogue.snapshot
    # A sample would miss the codes of a rare outcome.
    codes = catalogue.indexed_codes(whole.name)
    if codes is None:
        relation = snapshot.backend.sample(whole, share)
        query = relation.select(relation.fetched("code", snapshot)).distinct()
        [codes] = snapshot.columns(query, relation.reading)
    return tuple(as_text(codes).unique().to_pylist())


def _days(written: pa.Array, dates: DateReader) -> Ints:
    """Parse dates, with MISSING for a bad one: it fails only the monitors that read it."""
    try:
        return dates.days(written)
    except BadValue:
        if (half := len(written) // 2) == 0:
            return np.array([MISSING])
        return np.concatenate([_days(written[:half], dates), _days(written[half:], dates)])


def _chosen(
    catalogue: Catalogue,
    relation: Relation,
    wanted: Condition,
    day: DayColumn | None,
    days: tuple[date, date],
    inside: float,
    total: float,
) -> list[sa.Select[Any]]:
    """Return queries for a random sample of records to trace: of `total`, `inside` in `days`."""
    snapshot = catalogue.snapshot
    names = ["person_id", _DATED_BY[relation.name]]
    names += (
        ["end_date"] if relation.name == "exposures" and "end_date" in relation.headings else []
    )
    query = relation.select(*(relation.fetched(n, snapshot).label(n) for n in names)).where(wanted)
    if total <= _ALL_TRACED_UP_TO:
        return [query]
    if (draw := snapshot.backend.random()) is None:
        parts = [day.within(*days), day.value < day.constant(days[0])] if day else [sa.true()]
        return [query.where(part).limit(_TRACED) for part in parts]
    chance: Any = _TRACED / max(1, total - inside if day else total / 2)
    if day and inside:
        chance = sa.case((day.within(*days), _TRACED / inside), else_=chance)
    return [query.where(draw < chance)]


def _trace(catalogue: Catalogue, relation: Relation, chosen: list[sa.Select[Any]]) -> Traced:
    snapshot, dates = catalogue.snapshot, catalogue.dates

    def fetch(table: Relation, queries: list[sa.Select[Any]], count: int) -> list[pa.Array]:
        results = [snapshot.columns(query, table.reading) for query in queries]
        return [pa.concat_arrays([column_of([]), *(r[n] for r in results)]) for n in range(count)]

    ids, *written = fetch(relation, chosen, len(chosen[0].selected_columns))
    people = as_text(ids).unique()
    as_stored = pa.concat_arrays([people, ids.drop_null()]).unique()
    as_stored = as_stored.filter(pc.not_equal(as_stored, ""))

    def numbers(of: pa.Array) -> Ints:
        # The last place takes those whom a database matched although their letter case differs.
        return pc.index_in(as_text(of), people).fill_null(len(people)).to_numpy().astype(np.int64)

    def rows_of(name: str, *columns: str) -> tuple[Ints, list[pa.Array]]:
        table = catalogue[name]
        query = table.select(*(table.fetched(c, snapshot) for c in ("person_id", *columns)))
        queries = [query.where(some) for some in of_people(table, as_stored, snapshot)]
        holders, *values = fetch(table, queries, len(columns) + 1)
        return numbers(holders), values

    known, born = np.zeros((2, len(people) + 1), bool)
    holder, [births] = rows_of("persons", "birth_date")
    known[holder], born[holder] = True, as_text(births).to_numpy(zero_copy_only=False) != ""
    day, *ends = (_days(column, dates) for column in written)
    if relation.name == "exposures":
        periods = Periods(*np.zeros((3, 0), np.int64))
        return trace(numbers(ids), day, ends[0] if ends else day, known, born, periods)
    holder, spans = rows_of("observation_periods", "start_date", "end_date")
    periods = Periods(holder, *(_days(column, dates) for column in spans))
    return trace(numbers(ids), day, None, known, born, periods)
