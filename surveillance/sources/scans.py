"""Read a scan's events from any source that holds people's records."""

from datetime import date
from pathlib import Path
from typing import Protocol, runtime_checkable

from surveillance.errors import InputError, SourceError
from surveillance.protocol.scan import NAMED_TREES, Scan
from surveillance.scanning.follow_up import ScanRecords, ScanRequest
from surveillance.scanning.incidence import Gathered, gather
from surveillance.scanning.tree import Hierarchy
from surveillance.settings.source import SourceSettings
from surveillance.sources.extent import Extent, extent_of
from surveillance.sources.interface import Source
from surveillance.sources.trees import icd, read_tree


@runtime_checkable
class ReadsExposed(Protocol):
    def read_exposed(self, request: ScanRequest) -> ScanRecords:
        """Read all four tables from one snapshot."""


def code_warnings(source: Source, scan: Scan) -> list[str]:
    """Return a warning for each of the scan's codes that matches nothing."""
    found = [source.code_warnings("exposures", codes) for codes in scan.design.exposure_lists]
    found += [source.code_warnings("events", scan.diagnoses)] if scan.diagnoses else []
    return [text for texts in found for text in texts]


class ScanReader:
    def __init__(self, source: Source, settings: SourceSettings | None, folder: Path) -> None:
        """`folder` is where the path of a tree starts."""
        self._source, self._settings, self._folder = source, settings, folder

    def gather(self, request: ScanRequest) -> tuple[Gathered, Hierarchy]:
        read, hierarchy = self._with_tree(request)
        return gather(read, request, hierarchy), hierarchy

    def gather_all(self, scan: Scan, today: date) -> tuple[Gathered, Hierarchy, Extent]:
        """Gather the scan's events up to the end of the data."""
        stated = self._source.complete_through()
        read, hierarchy = self._with_tree(ScanRequest.up_to(scan, min(today, stated or today)))
        extent = extent_of(self._source, read.records, scan.design, today)
        return gather(read, ScanRequest.up_to(scan, extent.last_day), hierarchy), hierarchy, extent

    def _with_tree(self, request: ScanRequest) -> tuple[ScanRecords, Hierarchy]:
        scan = request.scan
        # Before the read, which may take a while.
        hierarchy = None if scan.tree == "omop" else self.hierarchy(scan)
        read = self._read(request)
        if read.records.empty_tables:
            raise SourceError(
                f"the source has no rows at all in {', '.join(read.records.empty_tables)}, as "
                "when a load is under way or has failed; nothing is scanned until it has"
            )
        return read, hierarchy or self.hierarchy(scan, read.records.event_codes.codes)

    def hierarchy(self, scan: Scan, codes: tuple[str, ...] = ()) -> Hierarchy:
        """Load the tree. Of OMOP's vocabulary, only what is above these codes and `leave_out`."""
        if scan.tree not in NAMED_TREES:
            return read_tree(self._folder / Path(scan.tree).expanduser())
        if scan.tree != "omop":
            return icd(scan.tree)
        if not (self._settings and self._settings.data_model.vocabulary):
            raise InputError('tree = "omop" needs a database with layout = "omop" in [source]')
        from surveillance.sources.sql.scan_concepts import concepts_above

        return concepts_above(self._settings, (*codes, *scan.leave_out))

    def _read(self, request: ScanRequest) -> ScanRecords:
        if isinstance(self._source, ReadsExposed):
            return self._source.read_exposed(request)
        if not (self._settings and self._settings.url):
            raise InputError("a scan needs people's records; give [source] a url or files")
        from surveillance.sources.sql.scan import read_exposed

        return read_exposed(self._settings, request)
