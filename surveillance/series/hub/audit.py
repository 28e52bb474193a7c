"""Compare the sites' folders with the files that a hub has counted. No decision can change."""

from collections.abc import Iterable, Iterator

from surveillance.protocol.monitor import Monitor
from surveillance.sequential.hub_look import HubLook
from surveillance.series.agreement import Mismatch
from surveillance.series.hub.ledger import positions_of
from surveillance.series.kind import Context, Work
from surveillance.settings.configuration import Configuration
from surveillance.sources.sites.delivery import Receiver
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.look_file import BadFile, LookFile
from surveillance.sources.sites.protocols import shared_protocol
from surveillance.store import looks
from surveillance.store.records import LookRecord

_MOST_NAMED = 3


def receiver_for(configuration: Configuration, monitor: Monitor) -> Receiver:
    protocol = shared_protocol(configuration.with_lists_by_name[monitor.name])
    return Receiver(monitor, protocol, configuration.source.sites)


def changed_files(context: Context, work: Work[Monitor], only_new: bool = False) -> list[str]:
    """Describe each counted file that has changed. A deleted one is no change: the store has it."""
    with context.store.reading() as connection:
        last = looks.last_look(connection, work.row)
    if not last:
        return []
    receiver, since = receiver_for(context.configuration, work.series), last.taken_at.timestamp()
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
    with context.store.reading() as connection:
        rows = looks.look_rows(connection, work.row.id, "frozen_table")
    found = []
    for site, role, file in (e for one in rows for e in HubLook.thawed(one.frozen_table).entries):
        restart = (site, file["look"]) in wanted and receiver.sites[site].restarted_on
        if restart and file["taken_on"] <= restart.isoformat():
            continue
        if role != "carried" and (site, file["look"]) in wanted:
            found += [f"site {site!r}: {text}" for text in _change(receiver.folder(site), file)]
    more = (
        [f"{len(found) - _MOST_NAMED:,} more files have changed"]
        if len(found) > _MOST_NAMED
        else []
    )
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


def stray_files(configuration: Configuration, monitor: Monitor) -> Iterator[str]:
    for site, settings in configuration.source.sites.items():
        folder = MonitorFolder(settings.folder, monitor.name, monitor.version)
        yield from (f"site {site!r}: {text}" for text in folder.unread())
        if names := folder.listing()[1]:
            listed = ", ".join(map(repr, names[:_MOST_NAMED])) + (
                "…" if len(names) > _MOST_NAMED else ""
            )
            yield (
                f"site {site!r}: {folder.path} holds {listed}. Only files named like "
                "look-00001.json are read, so a copy or a part of one is not counted"
            )


def counted_once(taken: Iterable[LookRecord], monitor: Monitor) -> Iterator[LookRecord]:
    """Yield the looks, and raise a Mismatch at one that counts a site's look twice."""
    counted: dict[str, int] = {}  # the last look of each site so far
    for look in taken:
        for site, role, file in HubLook.thawed(look.frozen_table).entries:
            if role == "counted":
                if file["look" if monitor.is_cumulative else "first_look"] <= counted.get(site, 0):
                    again = f"look {file['look']} of site {site!r} again"
                    raise Mismatch(f"look {look.number} counts {again}")
                counted[site] = file["look"]
        yield look
