"""Compare the sites' folders with the files that a hub has counted. No decision can change."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Row

from jobs.passes import watched
from jobs.service import Service
from jobs.sites.hub import last_look, receiver_for
from surveillance.feeds.sites import positions_of
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.hub_look import HubLook
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.look_file import BadFile, LookFile
from surveillance.store import looks

_MOST_NAMED = 3


def folder_warnings(service: Service) -> list[str]:
    """Of stray files, and of counted ones that have changed since the last look."""
    return [
        f"monitor {monitor.name!r}: {text}"
        for monitor, row in (watched(service) if service.configuration.source.sites else ())
        for text in (*changed_files(service, monitor, row, True), *stray_files(service, monitor))
    ]


def changed_files(
    service: Service, monitor: Monitor, row: Row[Any], only_new: bool = False
) -> list[str]:
    """A file that was cleared away is none of them: the store has it."""
    with service.store.reading() as connection:
        last = last_look(connection, row)
    if not last:
        return []
    receiver, since = receiver_for(service.configuration, monitor), last.taken_at.timestamp()
    wanted = {
        (site, look)
        for site, position in positions_of(last.feed).items()
        if site in receiver.sites
        for folder in [receiver.folder(site)]
        for look in folder.listing()[0]
        if look <= position.received and (not only_new or folder.changed_at(look) > since)
    }
    if not wanted:
        return []
    with service.store.reading() as connection:
        rows = looks.look_rows(connection, row.id, "frozen_table")
    found = []
    for site, role, file in (e for one in rows for e in HubLook.thawed(one.frozen_table).entries):
        restart = (site, file["look"]) in wanted and receiver.sites[site].restarted_on
        if restart and file["taken_on"] <= restart.isoformat():
            continue
        if role != "carried" and (site, file["look"]) in wanted:
            found += [f"site {site!r}: {text}" for text in _change(receiver.folder(site), file)]
    more = [f"{len(found) - _MOST_NAMED:,} more files have changed"] * (len(found) > _MOST_NAMED)
    kept = " (the hub keeps the file as it first came, so no decision has changed)"
    return [text + kept for text in found[:_MOST_NAMED]] + more


def _change(folder: MonitorFolder, counted: LookFile) -> Iterator[str]:
    try:
        now = folder.read(counted["look"])
    except BadFile as fault:
        yield str(fault)
        return
    # The checks' verdicts and the signature may differ in a file that was exported again.
    if now and any(now[key] != counted[key] for key in ("evidence", "chain", "protocol")):
        yield f"{folder.path_of(counted['look'])} differs from the file that was counted"


def stray_files(service: Service, monitor: Monitor) -> Iterator[str]:
    for site, settings in service.configuration.source.sites.items():
        folder = MonitorFolder(settings.folder, monitor.name, monitor.version)
        if names := folder.listing()[1]:
            listed = ", ".join(map(repr, names[:_MOST_NAMED])) + "…" * (len(names) > _MOST_NAMED)
            yield (
                f"site {site!r}: {folder.path} holds {listed}. Only files named like "
                "look-00001.json are read, so a copy or a part of one is not counted"
            )
