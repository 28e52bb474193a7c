"""The names of a vocabulary's concepts, kept so that pages and emails need no source."""

from collections.abc import Iterable, Mapping

from sqlalchemy import Connection, select

from surveillance.protocol.codes import coded, label_of, rule_of
from surveillance.protocol.monitor import Monitor
from surveillance.settings.configuration import Configuration
from surveillance.store import schema
from surveillance.store.database import upsert
from surveillance.store.records import SeriesRecord

_table = schema.concept_names
_MOST_NAMED = 3


Concept = tuple[str, str]  # the source's table, and a code in it


def unlabelled_codes(monitors: Iterable[Monitor]) -> set[Concept]:
    """Return the codes whose concept names are needed, as their lists have no label."""
    return {
        (table, str(code))
        for one in monitors
        for table, codes in (
            ("events", one.design.outcome),
            *(("exposures", each.codes) for each in one.design.exposure),
        )
        if not label_of(codes)
        for code in codes[:_MOST_NAMED]
    }


def names_of(connection: Connection, concepts: set[Concept]) -> dict[Concept, str]:
    query = select(_table).where(_table.c.code.in_(sorted({code for _, code in concepts})))
    return {(row.source_table, row.code): row.name for row in connection.execute(query)}


def remember(connection: Connection, names: Mapping[Concept, str]) -> None:
    for (table, code), name in sorted(names.items()):
        upsert(connection, _table, {"source_table": table, "code": code, "name": name})


def labelled_monitor(
    connection: Connection, row: SeriesRecord, configuration: Configuration
) -> Monitor:
    """Return the stored protocol with the configured labels, or else with concepts' names."""
    monitor = configuration.labelled(row.monitor())
    if not (names := names_of(connection, unlabelled_codes([monitor]))):
        return monitor

    def named(table: str, codes: tuple[str, ...]) -> tuple[str, ...]:
        shown = [(table, str(code)) for code in codes[:_MOST_NAMED]]
        if label_of(codes) or not names.keys() & shown:
            return codes
        label = " or ".join(names.get(concept, concept[1]) for concept in shown)
        label += f" or {len(codes) - len(shown):,} more" if len(codes) > len(shown) else ""
        label += " (in part)" if any(rule_of(c).left_out or rule_of(c).where for c in codes) else ""
        return tuple(coded(code, rule_of(code), label) for code in codes)

    design = monitor.design
    exposures = tuple(
        one.model_copy(update={"codes": named("exposures", one.codes)}) for one in design.exposure
    )
    keys = {"outcome": named("events", design.outcome), "exposure": exposures}
    return monitor.model_copy(update={"design": design.model_copy(update=keys)})
