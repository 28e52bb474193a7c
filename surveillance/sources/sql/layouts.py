"""Map a data model's tables to ours in a database, as `files/parts.py` does in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import sqlalchemy as sa

from surveillance.errors import InputError
from surveillance.settings.layouts import Table
from surveillance.settings.source import SourceSettings
from surveillance.sources import layouts
from surveillance.sources.date_parts import JOINT, parts_of
from surveillance.sources.sql.combining import fails, filled, joined, stacked, text_of
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.filters import has_value
from surveillance.sources.sql.relations import (
    Condition,
    Definition,
    Relation,
    Stored,
    describe,
    header_of,
    quoted,
    stored_name,
    subquery,
    table_names,
)
from surveillance.sources.tables import match_columns
from surveillance.tabular.columns import as_text, find_column, need_column, plain_name

_MOST_YEARS = 300


def has_concepts(ours: str, settings: SourceSettings) -> bool:
    """Whether the table's codes stand for their descendants too."""
    if ours in settings.queries:
        return bool(settings.data_model.vocabulary)
    return any(part.table.has_concepts for part in layouts.wanted_parts(ours, settings))


def side_table(name: str, settings: SourceSettings) -> Stored:
    return stored_name(settings.tables.get(name, name), settings.schema_name)


class LayoutReader:
    def __init__(self, settings: SourceSettings, snapshot: Snapshot) -> None:
        self._settings, self._layout, self._snapshot = settings, settings.data_model, snapshot

    @cached_property
    def _present(self) -> list[str]:
        return table_names(self._snapshot, self._settings.schema_name)

    def find(self, name: str, is_given: bool) -> list[str]:
        """Find a model's tables. One of the very name keeps out its backups and staging copies."""
        if is_given or not self._layout.finds_tables:
            return [name]
        alike = layouts.beginning_alike(name, self._present, self._layout)
        same = [found for found in alike if plain_name(found) == plain_name(name)]
        return alike if self._snapshot.is_folder else same or alike

    def relation(self, ours: str) -> Relation:
        settings, snapshot = self._settings, self._snapshot
        try:
            relation = stacked(self._parts(ours), snapshot)
        except InputError as error:
            if ours in {*settings.queries, *settings.tables, *settings.columns}:
                raise
            snapshot.restart()
            hint = layouts.layout_hint(settings, self._present, self._header)
            raise layouts.with_hint(error, hint) from None
        if ours == "persons":
            relation = self._with_date_parts(relation)
            if ours not in settings.queries:
                relation = self._with_deaths(self._with_sex(relation))
        return self._with_visits(relation) if ours == "events" else relation

    def _stored(self, written: str) -> Definition:
        stored = stored_name(written, self._settings.schema_name)
        if written in vars(self).get("_present", ()):  # a dot is then part of its name
            stored = self._settings.schema_name, written
        table = quoted(stored, self._snapshot.connection.dialect)
        return Definition(f"SELECT * FROM {table}", f"table {written}", stored)

    def _header(self, written: str) -> list[str]:
        return header_of(self._snapshot, "table", self._stored(written))[0]

    def _parts(self, ours: str) -> list[tuple[Relation, Condition | None]]:
        settings, place = self._settings, f"the source, {self._snapshot.database.place},"
        found = layouts.found_parts(ours, settings, self.find, place, lambda: self._present)
        named = [(table, self._stored(name)) for table, name in found]
        if query := settings.queries.get(ours):
            named.insert(0, (Table(ours), Definition(query, f"the {ours} query")))
        parts = [self._part(ours, *each, is_alone=len(named) == 1) for each in named]
        headings = {heading for part, _ in parts for heading in part.headings.values()}
        layouts.refuse_unused(ours, settings.columns.get(ours, {}), headings)
        return parts

    def _part(
        self, ours: str, table: Table, definition: Definition, is_alone: bool
    ) -> tuple[Relation, Condition | None]:
        snapshot, given = self._snapshot, self._settings.columns.get(ours, {})
        choices: dict[str, list[str]] = {}

        def places(header: Sequence[str]) -> dict[str, int]:
            choices.update(layouts.column_choices(table, ours, header, given, is_alone))
            renamed = {name: columns[0] for name, columns in choices.items()}
            return match_columns(ours, header, renamed, definition.origin)

        relation = describe(snapshot, ours, definition, places)
        for name, (_, *others) in choices.items():
            if others:
                columns = [name, *map(relation.column_for, others)]
                relation = relation.with_column(name, *filled(relation, columns, snapshot))
        if table.code_prefix:
            code = table.code_prefix + text_of(relation, "code", snapshot)
            relation = relation.with_column("code", code, "text")
        conditions = [self._holds(relation, *rule) for rule in table.only.items()]
        conditions += [fails(self._holds(relation, *rule)) for rule in table.unless.items()]
        return replace(relation, table=table), sa.and_(*conditions) if conditions else None

    def _holds(self, relation: Relation, name: str, values: Sequence[str]) -> Condition:
        column, backend = relation.column_for(name), self._snapshot.backend
        return has_value(relation, column, layouts.in_any_case(values), backend)

    def _with_date_parts(self, persons: Relation) -> Relation:
        snapshot = self._snapshot

        def values(column: str) -> list[str]:
            query = persons.select(persons.fetched(column, snapshot)).distinct().limit(_MOST_YEARS)
            return as_text(snapshot.columns(query, persons.reading)[0]).to_pylist()

        for name, parts in parts_of(persons.headings, self._settings.date_format, values).items():
            text = text_of(persons, name, snapshot)
            for part in parts[1:]:
                text += JOINT
                text += sa.func.coalesce(text_of(persons, part, snapshot), "0") if part else "0"
            persons = persons.with_column(name, text, "text")
        return persons

    def _with_sex(self, persons: Relation) -> Relation:
        if not self._layout.sex or "sex" in self._settings.columns.get("persons", {}):
            return persons
        column, sexes = self._layout.sex
        cases = [(self._holds(persons, column, [value]), sex) for value, sex in sexes.items()]
        return persons.with_column("sex", sa.case(*cases), "text")

    def side_relations(self, table: Table | None) -> list[Relation]:
        """Return the deaths, or the table that states the end of the data."""

        def places(
            columns: Mapping[str, Sequence[str]], origin: str, header: Sequence[str]
        ) -> dict[str, int]:
            return {name: need_column(its[0], header, origin) for name, its in columns.items()}

        found = map(self._stored, layouts.side_tables(table, self._settings, self.find))
        return [
            describe(
                self._snapshot,
                table.name.lower(),
                each,
                partial(places, table.columns, each.origin),
            )
            for each in found
            if table and not self._holds_only_its_header(table, each)
        ]

    def _holds_only_its_header(self, table: Table, definition: Definition) -> bool:
        """Whether a table is an empty CSV file whose header was loaded as a row."""
        header, _ = header_of(self._snapshot, table.name.lower(), definition)
        [column, *_], *_ = table.columns.values()
        if find_column(column, header, definition.origin) is not None:
            return False
        query = sa.select(sa.text("*")).select_from(subquery(definition, "side")).limit(2)
        rows = self._snapshot.rows(query, f"reading {definition.origin}")
        return len(rows) < 2 and all(plain_name(column) in map(plain_name, row) for row in rows)

    def _with_deaths(self, persons: Relation) -> Relation:
        if not (found := self.side_relations(self._layout.deaths)):
            return persons
        deaths = stacked([(each, None) for each in found], self._snapshot)
        return joined(persons, deaths, "death_date", self._snapshot)

    def _with_visits(self, events: Relation) -> Relation:
        """Add the visits' column, which is looked up only by a statement that names it."""
        if not self._layout.visits:
            return events
        table, key, column = self._layout.visits
        ours = {plain_name(name): name for name in events.headings}
        if plain_name(key) not in ours or plain_name(column) in ours:
            return events
        name = quoted(side_table(table, self._settings), self._snapshot.connection.dialect)
        definition = Definition(f"SELECT {key}, {column} FROM {name}", f"table {table}")
        visits = subquery(definition, table, key, column)
        of_event = visits.c[key] == events.stored(ours[plain_name(key)])
        value = sa.select(sa.func.min(visits.c[column])).where(of_event).correlate(events.rows)
        return events.with_column(column, value.scalar_subquery(), "other")
