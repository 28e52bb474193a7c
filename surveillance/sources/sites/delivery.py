"""The files of one monitor that a site has delivered since the hub's last look, each checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from surveillance.protocol.monitor import Monitor
from surveillance.settings.sites import SiteSettings
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.look_file import BadFile, LookFile
from surveillance.sources.sites.overlap import Files, overlapping
from surveillance.sources.sites.protocols import differences


class Position(NamedTuple):
    """A hub's position in a site's files. It is stored with each of the hub's looks."""

    state: str = "new"  # at that look: "on_time", "caught_up", "missing", "refused" or "left"
    received: int = 0  # the last look whose file was taken
    counted: int = 0  # the last look whose evidence was
    series: str = ""
    follows: str = ""
    taken_on: str = ""
    has_information: bool = False  # whether any of its looks has had a day in the window

    def after(self, file: LookFile) -> "Position":
        chain = file["chain"]
        counted = file["look"] if file["evidence"] else self.counted
        follows = chain["hash"] or chain["follows"]
        informs = self.has_information or bool((file["evidence"] or {}).get("expected_in_window"))
        return Position(
            self.state, file["look"], counted, chain["series"], follows, file["taken_on"], informs
        )

    def leads_to(self, file: LookFile) -> bool:
        chain = file["chain"]
        return chain["follows"] == self.follows and self.series in ("", chain["series"])


@dataclass
class Delivery:
    reach: int  # the last look that is at hand, or was taken before
    files: dict[int, LookFile] = field(default_factory=dict)
    refusal: str | None = None  # of the file after those
    remark: str | None = None  # on why that file is absent


@dataclass(frozen=True)
class Receiver:
    monitor: Monitor
    protocol: dict[str, Any]
    sites: Mapping[str, SiteSettings]
    load_counted: Callable[[], Mapping[str, Files]] = dict  # by site, in the order of their coming

    def folder(self, site: str) -> MonitorFolder:
        return MonitorFolder(self.sites[site].folder, self.monitor.name, self.monitor.version)

    def deliveries(self, positions: Mapping[str, Position], last: int) -> dict[str, Delivery]:
        found = {site: self._of(site, positions.get(site, Position()), last) for site in self.sites}
        owners = {one.series: site for site, one in positions.items() if one.series}
        senders: dict[str, list[str]] = {}
        for site, delivery in found.items():
            for series in {file["chain"]["series"] for file in delivery.files.values()}:
                senders.setdefault(series, []).append(site)
        for series, sites in senders.items():
            owner = owners.get(series)
            for site in sites:
                if others := [one for one in ([owner] if owner else sites) if one != site]:
                    received = positions.get(site, Position()).received
                    refusal = self._twice(site, others[0], "store")
                    found[site] = Delivery(received, refusal=refusal)
        new = {site: delivery.files for site, delivery in found.items()}
        for site, other in overlapping(self.monitor, new, self.load_counted):
            received = positions.get(site, Position()).received
            refusal = self._twice(site, other, "database", was_counted=bool(received))
            found[site] = Delivery(received, refusal=refusal)
        return found

    def _twice(self, site: str, other: str, origin: str, was_counted: bool = False) -> str:
        remedy = "give each site's folder its own files, of its own people's events"
        if other not in self.sites:
            remedy = "give the site that name again, with restarted_on if its store is new"
        if was_counted:
            remedy += ", and raise the version, as earlier looks have counted both"
        return (
            f"the files in {self.folder(site).path} come from the same {origin} as those of site "
            f"{other!r}, and would be counted twice; {remedy}"
        )

    def _of(self, site: str, position: Position, last: int) -> Delivery:
        folder, delivery = self.folder(site), Delivery(position.received)
        for look in range(position.received + 1, last + 1):
            try:
                if (file := folder.read(look)) is None:
                    delivery.remark = folder.why_absent(look)
                    break
            except BadFile as fault:
                delivery.refusal = str(fault)
                break
            if problem := self.problem(site, file) or self._break(site, position, file):
                delivery.refusal = f"{folder.path_of(look)} {problem}"
                break
            delivery.files[look], delivery.reach, position = file, look, position.after(file)
        return delivery

    def problem(self, site: str, file: LookFile) -> str | None:
        # Here, so that a service without sites does not load the library.
        from surveillance.sources.sites.signing import is_signed_by

        key, evidence = self.sites[site].key, file["evidence"]
        if key and "signature" not in file:
            return "is not signed; set key_file in the site's [export], and export again"
        if key and not is_signed_by(key, file["checksum"], file["signature"]):
            return (
                "is not signed by the site's key: it was altered, or the key has changed; "
                "compare the key with the one that `surveil export` prints there"
            )
        if file["protocol"] != self.protocol:
            return (
                f"has another protocol: {differences(file['protocol'], self.protocol)}. Only the "
                "codes in a table [codes.NAME] may differ"
            )
        if evidence and len(evidence.get("negative_controls", ())) != len(self.monitor.controls):
            return "has another number of negative controls; make their lists of codes all differ"
        return None

    def _break(self, site: str, position: Position, file: LookFile) -> str | None:
        restart = self.sites[site].restarted_on
        if position.leads_to(file):
            return None
        if restart and position.taken_on <= restart.isoformat() <= file["taken_on"]:
            return None
        return (
            "does not follow the site's earlier files in its hash chain. If it is another site's, "
            "replace it. If the site has rebuilt or restored its store, or exported its past "
            f"looks anew, give it restarted_on = {file['taken_on']} in [source.sites]"
        )
