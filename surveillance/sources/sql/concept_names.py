"""Look up names in an OMOP vocabulary."""

import re
from collections.abc import Iterable

import sqlalchemy as sa

from surveillance.settings.source import SourceSettings
from surveillance.sources.sql.catalogue import Catalogue
from surveillance.sources.sql.layouts import has_concepts, side_table
from surveillance.sources.sql.relations import quoted, verbatim
from surveillance.sources.values import as_ids
from surveillance.tabular.columns import as_text


def concept_names(
    settings: SourceSettings, codes: Iterable[tuple[str, str]]
) -> dict[tuple[str, str], str]:
    """Return names by table and code, from the table `concept` beside `concept_ancestor`."""
    catalogue, columns = Catalogue(settings), ("concept_id", "concept_name")
    with catalogue.open() as snapshot:
        codes = [
            (table, code)
            for table, code in codes
            if re.fullmatch("[0-9]{1,18}", code) and _holds_concepts(table, settings)
        ]
        if not (concepts := sorted({int(code) for _, code in codes})):
            return {}
        table = quoted(
            (side_table("concept_ancestor", settings)[0], "concept"), snapshot.connection.dialect
        )
        query = verbatim(f"SELECT {', '.join(columns)} FROM {table}")
        rows = query.columns(*map(sa.column, columns)).subquery("concepts")
        wanted = sa.select(rows).where(snapshot.backend.among(rows.c.concept_id, concepts))
        ids, names = snapshot.columns(wanted, "reading table concept")
    found = dict(zip(as_ids(ids).to_pylist(), as_text(names).to_pylist(), strict=True))
    return {
        (table, code): " ".join(found[code].split()) for table, code in codes if found.get(code)
    }


def _holds_concepts(table: str, settings: SourceSettings) -> bool:
    """Whether a table's codes are concepts, and not cohort numbers or the source's own codes."""
    column = settings.columns.get(table, {}).get("code", "concept_id")
    return has_concepts(table, settings) and column.lower().endswith("concept_id")
