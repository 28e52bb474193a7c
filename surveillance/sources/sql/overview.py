"""Totals for each table of a database."""

import sqlalchemy as sa

from surveillance.cases.days import MISSING, to_date
from surveillance.sources.dates import DateReader
from surveillance.sources.interface import Overview, TableOverview
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.day_columns import distinct_days, sortable_day
from surveillance.sources.sql.indexes import index_advice
from surveillance.sources.sql.relations import Relation
from surveillance.sources.tables import date_columns


def overview_of(catalogue: Catalogue) -> Overview:
    tables = {name: _totals(catalogue, catalogue[name]) for name in catalogue.definitions}
    indexes, warnings = index_advice(catalogue)
    if catalogue.has_vocabulary:
        query = sa.select(catalogue.ancestry).limit(1)
        if not catalogue.snapshot.rows(query, "reading table concept_ancestor"):
            warnings.append("concept_ancestor is empty, so no code includes its descendants")
    place, order = catalogue.database.place, catalogue.dates.order_used
    return Overview(place, tables, order, tuple(indexes), tuple(warnings))


def _totals(catalogue: Catalogue, relation: Relation) -> TableOverview:
    snapshot, ranges = catalogue.snapshot, {}
    counts = relation.select(sa.func.count(), sa.func.count(relation["person_id"].distinct()))
    rows, people = snapshot.rows(counts, relation.reading)[0]
    for column in filter(relation.headings.__contains__, date_columns(relation.name)):
        made_of_parts = catalogue.settings.layout == "omop" and relation.definition.stored
        dates = DateReader() if made_of_parts and column == "birth_date" else catalogue.dates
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
    origin = relation.definition.origin
    return TableOverview(origin, "", rows, people, tuple(relation.headings), ranges)
