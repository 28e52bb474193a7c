"""Make one relation of several, whatever the types of their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sqlalchemy as sa

from surveillance.sources.layouts import merged_names
from surveillance.sources.sql.database import Snapshot
from surveillance.sources.sql.dialects import TEXT
from surveillance.sources.sql.relations import INTEGER_BITS, Column, Condition, Relation
from surveillance.tabular.columns import MISSING_MARKS

_INDEXED = ("person_id", "code")


def text_of(relation: Relation, column: str, snapshot: Snapshot) -> Column:
    if relation.kinds[column] in ("text", "char", "binary"):
        return relation.text(column)
    return sa.cast(snapshot.backend.whole_as_integer(relation.fetched(column, snapshot)), TEXT)


def filled(relation: Relation, columns: Sequence[str], snapshot: Snapshot) -> tuple[Column, str]:
    """Return the first of these columns that is not empty, and its kind."""
    if all(relation.kinds[column] in ("date", "timestamp") for column in columns):
        days = [relation.fetched(column, snapshot) for column in columns]
        return sa.func.coalesce(*days) if days[1:] else days[0], "date"
    backend, texts = snapshot.backend, (text_of(relation, column, snapshot) for column in columns)
    marks = sorted(MISSING_MARKS)
    cases = (
        (fails(backend.among(backend.trimmed(text), marks) | text.is_(None)), text)
        for text in texts
    )
    return sa.case(*cases), "text"


def fails(condition: Condition) -> Condition:
    """Negate a condition. Unlike NOT, the result holds where the condition is NULL too."""
    one, zero = sa.literal_column("1", sa.Integer), sa.literal_column("0", sa.Integer)
    return sa.case((condition, one), else_=zero) == zero


def comparable_ids(snapshot: Snapshot, *relations: Relation) -> list[Column]:
    """Return each one's identifier, in a form that is equal for the same person."""
    kinds = {relation.kinds["person_id"] for relation in relations}
    if kinds <= {*INTEGER_BITS, "number"} or kinds == {"uuid"}:
        return [relation["person_id"] for relation in relations]
    texts = (text_of(relation, "person_id", snapshot) for relation in relations)
    return [sa.func.ltrim(sa.func.rtrim(text)) for text in texts]


def stacked(parts: Sequence[tuple[Relation, Condition | None]], snapshot: Snapshot) -> Relation:
    """Return the rows of each part that meet its condition.

    A column keeps its type, and so its indexes, where all parts agree on it. Otherwise it is text.
    """
    relations = [relation for relation, _ in parts]
    if len(parts) == 1 and parts[0][1] is None:
        return relations[0]
    columns: list[dict[str, Column]] = [{} for _ in parts]
    kinds, indexed = {}, []
    for name, names in merged_names([relation.headings for relation in relations]).items():
        pairs = list(zip(relations, names, strict=True))
        kind, *others = {relation.kinds[its] if its else "other" for relation, its in pairs}
        # SQLite may give all parts the type that one of them declares, and 007 would become 7.
        unsure = ("other",) if name == "person_id" else ("other", "any")
        agree = len(parts) == 1 or not (others or kind in unsure)
        kinds[name] = kind if agree else "text"
        indexed += [name] if agree and name in _INDEXED else []
        for own, (relation, its) in zip(columns, pairs, strict=True):
            if its is None:
                own[name] = sa.cast(sa.null(), TEXT)
            else:
                own[name] = relation[its] if agree else text_of(relation, its, snapshot)
    selects = [
        _labelled(relation, own, indexed).where(*(() if condition is None else (condition,)))
        for (relation, condition), own in zip(parts, columns, strict=True)
    ]
    origin = " and ".join(relation.definition.origin for relation in relations)
    headings = {name: each for part in relations[::-1] for name, each in part.headings.items()}
    whole = replace(
        relations[0],
        definition=replace(relations[0].definition, origin=origin),
        headings={name: headings[name] for name in kinds},
        parts=tuple(parts),
    )
    return _over(whole, sa.union_all(*selects) if selects[1:] else selects[0], kinds, indexed)


def joined(persons: Relation, other: Relation, column: str, snapshot: Snapshot) -> Relation:
    """Return `persons` with each one's least value of a column of another table."""
    person, holder = comparable_ids(snapshot, persons, other)
    value, kind = filled(other, [column], snapshot)
    rows = other.select(holder.label("holder"), value.label("its")).subquery()
    least = sa.select(rows.c.holder, sa.func.min(rows.c.its).label("its")).group_by(rows.c.holder)
    found = least.subquery("earliest")
    whole = persons.with_column(column, found.c.its, kind)
    select = _labelled(whole, {name: whole[name] for name in whole.kinds}, ["person_id"])
    select = select.outerjoin_from(persons.rows, found, found.c.holder == person)
    whole = replace(whole, parts=persons.parts or ((persons, None),))
    return _over(whole, select, whole.kinds, ["person_id"])


def _labelled(relation: Relation, columns: Mapping[str, Column], indexed: list[str]) -> sa.Select:
    return relation.select(
        *(column.label(f"column{n}") for n, column in enumerate(columns.values())),
        *(relation.stored(name).label(f"stored_{name}") for name in indexed),
    )


def _over(
    whole: Relation,
    query: sa.Select | sa.CompoundSelect,
    kinds: Mapping[str, str],
    indexed: list[str],
) -> Relation:
    rows = query.subquery(f"all_{whole.rows.name}")
    cleaned = {name: rows.c[f"column{n}"] for n, name in enumerate(kinds)}
    stored = cleaned | {name: rows.c[f"stored_{name}"] for name in indexed}
    return replace(whole, rows=rows, kinds=kinds, cleaned=cleaned, indexed=stored)
