"""Totals for each table of a database."""

import sqlalchemy as sa

from surveillance.cases.days import MISSING, to_date
from surveillance.settings.layouts import TABLES
from surveillance.sources.interface import Overview, TableOverview
from surveillance.sources.layouts import absent_tables, left_out_words
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.combining import fails
from surveillance.sources.sql.day_columns import distinct_days, sortable_day
from surveillance.sources.sql.indexes import index_advice
from surveillance.sources.sql.layouts import LayoutReader
from surveillance.sources.sql.relations import Relation
from surveillance.sources.tables import date_columns


def overview_of(catalogue: Catalogue) -> Overview:
    tables = {name: _totals(catalogue, catalogue[name]) for name in TABLES}
    indexes, warnings = index_advice(catalogue)
    warnings += catalogue.vocabulary_warnings()
    warnings += absent_tables(
        catalogue.settings, LayoutReader(catalogue.settings, catalogue.snapshot).find
    )
    place, order = catalogue.database.place, catalogue.dates.order_used
    return Overview(place, tables, order, tuple(indexes), tuple(warnings))


def _totals(catalogue: Catalogue, relation: Relation) -> TableOverview:
    snapshot, dates, ranges = catalogue.snapshot, catalogue.dates, {}
    counts = relation.select(sa.func.count(), sa.func.count(relation["person_id"].distinct()))
    rows, people = snapshot.rows(counts, relation.reading)[0]
    for column in filter(relation.headings.__contains__, date_columns(relation.name)):
        if day := sortable_day(relation, column, sa.true(), snapshot, dates):
            query = relation.select(sa.func.min(day.value), sa.func.max(day.value))
            days = [
                relation.raw_table(snapshot, {column: end}).parse(column, dates.days)[0]
                for end in snapshot.columns(query, relation.reading)
            ]
        else:
            days = list(distinct_days(relation, column, sa.true(), snapshot, dates)[1])
        if dated := [number for number in days if number != MISSING]:
            ranges[column] = to_date(min(dated)), to_date(max(dated))
    left_out = []
    for part, where in relation.parts:
        if where is not None and part.table:
            [(count,)] = snapshot.rows(
                part.select(sa.func.count()).where(fails(where)), part.reading
            )
            left_out += [left_out_words(part.table, count)] if count else []
    origin = relation.definition.origin
    return TableOverview(
        origin, "; ".join(left_out), rows, people, tuple(relation.headings), ranges
    )
