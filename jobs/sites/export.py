"""Export each look that the folder lacks. Existing files are never changed."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import surveillance
from jobs import logs
from jobs.service import Service
from surveillance.cases.frozen import thaw
from surveillance.errors import InputError, SurveilError, safe_message
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.shared_evidence import SharedEvidence
from surveillance.series.hub.ledger import LEFT_OUT
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.look_file import FORMAT, BadFile, LookFile, checksum, digest
from surveillance.sources.sites.protocols import shared_protocol
from surveillance.store import chain, looks, monitors
from surveillance.store.records import SeriesRecord

if TYPE_CHECKING:
    from jobs.sites.checks import Checks
    from surveillance.sources.sites.signing import Signer


@dataclass
class Exported:
    monitors: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    public_key: str | None = None


def export_looks(
    service: Service, root: Path, wanted: list[tuple[Monitor, SeriesRecord]]
) -> Exported:
    """Export the looks of these monitors. One monitor's failure does not hold up the others."""
    # Imported late, as they are slow to load, and most services export nothing.
    from jobs.sites.checks import Checks
    from surveillance.sources.sites.signing import Signer

    settings = service.configuration.export
    signer = Signer(settings.key_file) if settings.key_file else None
    result = Exported(public_key=signer.public_key if signer else None)
    with (
        closing(Checks(service.configuration, result.warnings)) as checks,
        service.progress("Exporting", len(wanted)) as advance,
    ):
        for monitor, row in wanted:
            if service.stopping.is_set():
                break
            try:
                export = _Export(service, monitor, row, root, signer)
                result.monitors.append(export.run(checks))
                result.warnings += [f"monitor {monitor.name!r}: {w}" for w in export.warnings]
            except Exception as problem:
                result.errors.append(f"export of {monitor.name!r}: {safe_message(problem)}")
            advance(1)
    return result


def export_new_looks(service: Service) -> Exported:
    """Export new looks into the folder that [export] names, if it names one."""
    if not (root := service.configuration.export.folder):
        return Exported()
    wanted = [
        (monitor, row)
        for monitor, row in service.in_force(service.configuration.monitor)
        if row.looks_taken
        if not MonitorFolder(root, row.name, row.version).path_of(row.looks_taken).exists()
    ]
    try:
        result = export_looks(service, root, wanted) if wanted else Exported()
    except InputError as problem:
        return Exported(errors=[str(problem)])
    for one in result.monitors:
        logs.info("looks exported", monitor=one["monitor"], files=one["written"])
    for warning in result.warnings:
        logs.warning("export", detail=warning)
    return result


def export_or_raise(service: Service) -> None:
    if errors := export_new_looks(service).errors:
        raise SurveilError(
            errors[0] + (f" (and {len(errors) - 1:,} more)" if len(errors) > 1 else "")
        )


class _Planned(NamedTuple):
    look: int
    first: int  # the earliest look whose evidence has not been sent before
    is_released: bool


class _Export:
    def __init__(
        self,
        service: Service,
        monitor: Monitor,
        row: SeriesRecord,
        root: Path,
        signer: "Signer | None",
    ) -> None:
        self._store, self._monitor, self._row, self._signer = service.store, monitor, row, signer
        self._least = service.configuration.export.hold_back_events
        self._protocol = shared_protocol(service.configuration.with_lists_by_name[monitor.name])
        self._folder = MonitorFolder(root, monitor.name, monitor.version)
        with service.store.reading() as connection:
            self._looks = looks.look_rows(connection, row.id, last=row.looks_taken)
            self._links = {link.entry: link for link in chain.links_of(connection, row.id)}
            self._boundaries = monitors.boundaries_of(connection, row.id)
        self._unsent = 1
        self.warnings: list[str] = []

    def run(self, checks: "Checks") -> dict[str, Any]:
        plan = list(self._plan())
        newest = self._unsent - 1
        for one in plan:
            verdicts = checks.of(self._monitor, one.look) if one.look == newest else None
            self._folder.write(self._file(one, verdicts))
        return {
            "monitor": self._monitor.name,
            "version": self._monitor.version,
            "looks": len(self._looks),
            "written": len(plan),
            "held_back": len(self._looks) - newest,
            "folder": str(self._folder.path),
        }

    def _plan(self) -> Iterator[_Planned]:
        """Yield each look's file. Existing files fix their grouping, even under a new threshold."""
        too_small = 0
        for look in range(1, len(self._looks) + 1):
            file, has_enough = self._present(look), self._has_enough(look)
            planned = _Planned(look, self._unsent, bool(file["evidence"]) if file else has_enough)
            if file and (file["chain"], file["protocol"]) != (self._chain(planned), self._protocol):
                raise InputError(
                    f"{self._folder.path_of(look)} does not fit this store's looks. It is another "
                    "store's, or the protocol's named lists have changed, or hold_back_events has "
                    "changed and earlier files are gone. Put those back, or name an empty folder"
                )
            signature = self._signer and file and self._signer.signature(file["checksum"])
            if not file or (signature and signature != file.get("signature")):
                yield planned
            too_small += planned.is_released and not has_enough
            self._unsent = look + 1 if planned.is_released else self._unsent
        if too_small:
            self.warnings.append(
                f"{too_small:,} of the files in {self._folder.path} were written earlier, and give "
                f"away fewer than {self._least:,} events; if none has left yet, delete them all "
                "and export again"
            )

    def _present(self, look: int) -> LookFile | None:
        try:
            return self._folder.read(look)
        except BadFile:
            self.warnings.append(f"{self._folder.path_of(look)} was damaged, and is written anew")
            return None

    def _has_enough(self, look: int) -> bool:
        """Whether the unsent looks have enough events to export.

        Events in the window must play no part in this, or the tests would not hold.
        """
        if not self._monitor.is_cumulative:
            return sum(one.events for one in self._looks[self._unsent - 1 : look]) >= self._least
        events = self._looks[look - 1].events
        sent = self._looks[self._unsent - 2].events if self._unsent > 1 else 0
        return min(events, abs(events - sent)) >= self._least

    def _chain(self, planned: _Planned) -> dict[str, Any]:
        link, before = (self._links.get(f"look {n}") for n in (planned.look, planned.first - 1))
        assert link
        return {
            "series": self._links["protocol"].hash[:16],
            "position": link.position,
            "follows": before.hash if before else "",
            "hash": link.hash if planned.is_released else None,
        }

    def _file(self, planned: _Planned, checks: dict[str, str] | None) -> LookFile:
        look = self._looks[planned.look - 1]
        warnings = {one["key"] for one in (*look.remarks, *look.data_warnings())}
        warnings |= {LEFT_OUT} if self._row.code_warnings and look is self._looks[-1] else set()
        file = {
            "format": FORMAT,
            "release": surveillance.__version__,
            "monitor": self._monitor.name,
            "version": self._monitor.version,
            "look": look.number,
            "first_look": planned.first,
            "start": look.start_date.isoformat(),
            "end": look.end_date.isoformat(),
            "taken_on": look.as_of.isoformat(),
            "evidence": self._evidence(planned).written() if planned.is_released else None,
            "data_warnings": sorted(warnings),
            "doses": {k: look.doses[k] for k in ("given", "followed") if k in look.doses} or None,
            "fingerprint": (look.feed or {}).get("fingerprint", []),
            "checks": checks,
            "protocol": self._protocol,
            "protocol_hash": digest(self._protocol),
            "chain": self._chain(planned),
        }
        file["checksum"] = sealed = checksum(file)
        return {**file, "signature": self._signer.signature(sealed)} if self._signer else file

    def _evidence(self, planned: _Planned) -> SharedEvidence:
        cumulative = self._monitor.is_cumulative
        first = planned.look if cumulative else planned.first
        with self._store.reading() as connection:
            rows = looks.whole_looks(connection, self._row.id, first, planned.look)
        if any(row.sites for row in rows):
            raise InputError("its looks were taken by a hub; export at the sites")
        each = (
            SharedEvidence.of(
                Evidence(thaw(row.frozen_table), self._monitor.window),
                row.number,
                row.cases,
                self._boundaries,
                (row.notes or {}).get("controls", ()),
                cumulative,
            )
            for row in rows
        )
        return reduce(add, each)
