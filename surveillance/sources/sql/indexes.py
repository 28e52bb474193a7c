"""The indexes that a look needs and the database lacks."""

import warnings
from collections.abc import Sequence

import sqlalchemy as sa

from surveillance.settings.layouts import TABLES
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.layouts import side_table
from surveillance.sources.sql.relations import Relation, Stored, quoted

# Each pass counts the records of every watched code by day.
_DATED_BY = {"events": "event_date", "exposures": "start_date"}


def index_advice(catalogue: Catalogue) -> tuple[list[str], list[str]]:
    """Return CREATE INDEX statements, and warnings where a query's table is unknown."""
    statements: list[str] = []
    snapshot, notes = catalogue.snapshot, []
    if not (backend := snapshot.backend).uses_indexes:
        return [], []
    wholes = [catalogue[name] for name in TABLES]
    for relation in (part for whole in wholes for part, _ in whole.parts or [(whole, None)]):
        by_code = [["code", _DATED_BY[relation.name]]] if relation.name in _DATED_BY else []
        for columns in (["person_id"], *by_code):
            if behind := _behind(relation, columns, snapshot):
                by_prefix = columns[0] == "code"
                operators = backend.prefix_operators(relation.kinds["code"]) if by_prefix else ""
                statements += _if_missing(*behind, operators, snapshot)
            elif backend.scans_for(relation, columns[0], snapshot):
                notes.append(
                    f"{relation.definition.origin} goes through a whole table to find one "
                    f"{columns[0]}; on a large database, index the column behind it"
                )
    if catalogue.has_vocabulary:
        ancestry = side_table("concept_ancestor", catalogue.settings)
        statements += _if_missing(ancestry, ["ancestor_concept_id"], "", snapshot)
    if visits := catalogue.settings.data_model.visits:
        statements += _if_missing(
            side_table(visits[0], catalogue.settings), visits[1:2], "", snapshot
        )
    return list(dict.fromkeys(statements)), notes


def _behind(
    relation: Relation, columns: Sequence[str], snapshot: Snapshot
) -> tuple[Stored, list[str]] | None:
    """Return the table that holds the first column, and its names for those that it holds."""
    if relation.definition.stored:
        return relation.definition.stored, [relation.headings[column] for column in columns]
    return snapshot.backend.behind_query(relation, columns, snapshot)


def _if_missing(
    stored: Stored, columns: Sequence[str], operators: str, snapshot: Snapshot
) -> list[str]:
    with snapshot.guarded("listing its indexes"), warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.exc.SAWarning)  # about expressions and unknown types
        inspector = sa.inspect(snapshot.connection)
        try:
            if stored[1].lower() not in map(str.lower, inspector.get_table_names(stored[0])):
                return []  # a view
            leading = snapshot.backend.indexed_columns(stored, inspector)
        except NotImplementedError:
            return []
        serves_prefixes = leading.get(columns[0].lower())
        if serves_prefixes is not None and (serves_prefixes or not operators):
            return []
        endings = snapshot.backend.index_lengths(stored, columns, inspector)
    endings[0] += operators
    dialect = snapshot.connection.dialect
    listed = (quoted((None, c), dialect) + end for c, end in zip(columns, endings, strict=True))
    name = quoted((None, f"surveil_{stored[1]}_{columns[0]}".lower()), dialect)
    return [f"CREATE INDEX {name} ON {quoted(stored, dialect)} ({', '.join(listed)});"]
