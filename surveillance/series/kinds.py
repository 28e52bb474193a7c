"""The kinds of series."""

from sqlalchemy import Connection

from surveillance.series.hub.kind import HubKind
from surveillance.series.kind import AnyKind
from surveillance.series.monitor.kind import MonitorKind
from surveillance.series.scan.kind import ScanKind
from surveillance.store import looks
from surveillance.store.records import SeriesRecord

KINDS: tuple[type[AnyKind], ...] = (MonitorKind, HubKind, ScanKind)


def kind_of(connection: Connection, row: SeriesRecord) -> type[AnyKind]:
    """Return the kind that took a stored series' looks, whatever the configuration says now."""
    last = looks.last_look(connection, row)
    return next(kind for kind in KINDS if kind.recognises(row, last))
