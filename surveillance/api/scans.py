"""Scan DataFrames for clusters of diagnoses after an exposure."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveillance.errors import InputError
from surveillance.protocol.scan import Scan
from surveillance.reporting.masking import Masking
from surveillance.reporting.scan.tables import scan_sections
from surveillance.reporting.sections import Section, as_html, as_text
from surveillance.reporting.strict_json import plain
from surveillance.scanning.cautions import cautions, may_outrun_source, misspelt_known
from surveillance.scanning.clusters import Cluster, Observed
from surveillance.scanning.cuts import TIE
from surveillance.scanning.folding import Folding, FoldingRule, ScanFinding
from surveillance.scanning.incidence import Gathered
from surveillance.scanning.replicates import null_maxima
from surveillance.scanning.summary import summary
from surveillance.scanning.tree import Hierarchy
from surveillance.settings.code_lists import ParsingContext
from surveillance.sources.interface import Source
from surveillance.sources.scans import ScanReader, code_warnings
from surveillance.workers import IN_PROCESS, Workers

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

LEVEL = 0.05  # at which the text and the report call a cluster a finding
_LISTED_ANYWAY = 1000  # the highest clusters, even with p = 1


@dataclass(frozen=True, repr=False)
class ScanResult:
    """A scan's clusters, which show as the tables of `surveil scan`. Counts are not masked.

    Attributes:
        clusters: Each node's best window, highest first.
        findings: The clusters with p ≤ 0.05, each as a `cluster` with its `nested` ones.
    """

    clusters: list[Cluster]
    findings: list[ScanFinding]
    attrition: dict[str, int]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _gathered: Gathered
    _observed: Observed
    _hierarchy: Hierarchy
    _last_day: date
    _notes: tuple[str, ...]
    _known: set[str]

    def to_dict(self) -> dict[str, Any]:
        """Return what `surveil scan --json` prints."""
        leaders = {each.node: f.cluster.node for f in self.findings for each in f.nested}
        clusters = [
            {**cluster.to_dict(), "nested_in": leaders.get(cluster.node)}
            | {"known": cluster.node in self._known}
            for rank, cluster in enumerate(self.clusters)
            if cluster.p < 1 or rank < _LISTED_ANYWAY
        ]
        return plain(
            {
                "clusters": clusters,
                "events": self.attrition["events"],
                "attrition": self.attrition,
                "codes_not_in_tree": self._gathered.unknown_codes,
                "warnings": self.warnings,
                "notes": self.notes,
            }
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each cluster, indexed by node."""
        import pandas as pd

        names = {"first": "from", "last": "to"}
        columns = [names.get(each.name, each.name) for each in fields(Cluster)]
        return pd.DataFrame([c.to_dict() for c in self.clusters], columns=columns).set_index("node")

    def plot_cluster(self, node: str | None = None) -> "Figure":
        """Plot a cluster's events by day since the dose; by default the highest cluster's."""
        from surveillance.reporting.scan.chart import cluster_plot

        cluster = next((one for one in self.clusters if node in (None, one.node)), None)
        if cluster is None:
            place = "" if node is None else f" at the node {node!r}; to_frame() lists the nodes"
            raise InputError(f"there is no cluster to plot{place}")
        first_day = self._observed.scan.days[0]
        return cluster_plot(cluster, first_day, *self._observed.histogram(cluster.node))

    def report(self, min_cell_count: int = 5, title: str = "") -> str:
        """Return a self-contained HTML page, with counts below `min_cell_count` masked."""
        from surveillance.reporting.scan.page import render_report

        content = summary(
            self._observed, self.clusters, self.findings, self._hierarchy, self._known
        )
        return render_report(
            self._observed.scan,
            content,
            self._gathered,
            Masking(min_cell_count),
            title=title,
            last_day=self._last_day,
            level=LEVEL,
            notes=self._notes,
        )

    def __repr__(self) -> str:
        return as_text(sections_of(self))

    def _repr_html_(self) -> str:
        return as_html(sections_of(self))


def sections_of(result: ScanResult) -> list[Section]:
    return scan_sections(
        result._observed.scan,
        result.clusters,
        result.findings,
        result.attrition,
        known=result._known,
        notes=result.notes,
        level=LEVEL,
    )


def scan(scan: Mapping[str, Any], tables: "Mapping[str, pd.DataFrame]") -> ScanResult:
    """Scan a tree of diagnoses for clusters in time after an exposure.

    Args:
        scan: The keys of a `[scan]` table.
        tables: The four source tables by name, as for `fit`.

    Returns:
        A `ScanResult`.
    """
    from surveillance.sources.frames import FrameSource

    if isinstance(scan, Mapping) and isinstance(scan.get("tree"), Path):
        scan = {**scan, "tree": str(scan["tree"])}
    parsed, source = Scan.parse(scan, "scan", ParsingContext(Path.cwd())), FrameSource(tables)
    reader = ScanReader(source, None, Path.cwd())
    return run_scan(source, reader, parsed, lambda text: warnings.warn(text, stacklevel=4))


def run_scan(
    source: Source,
    reader: ScanReader,
    scan: Scan,
    warn: Callable[[str], None],
    workers: Workers = IN_PROCESS,
) -> ScanResult:
    gathered, hierarchy, extent = reader.gather_all(scan, datetime.now(UTC).date())
    last_day = min(extent.last_day, scan.study_end or extent.last_day)
    notes = code_warnings(source, scan) + misspelt_known(scan, hierarchy)
    if (extent.is_guess or not (extent.reason or scan.study_end)) and may_outrun_source(
        gathered.counts
    ):
        notes.append(
            "much follow-up runs past the latest diagnosis that was read. If the source ends "
            "there, the empty days make false early clusters; set study_end to its last whole day"
        )
    texts = (
        *notes,
        *cautions(scan, gathered),
    )
    for text in texts:
        warn(text)

    observed = Observed(gathered.tally, scan)
    maxima = null_maxima(gathered.tally, scan, workers)
    clusters = observed.clusters(maxima)

    def stands_out(value: float) -> bool:
        return bool((1 + (maxima >= value - TIE).sum()) / (1 + len(maxima)) <= LEVEL)

    folding = Folding(observed, FoldingRule(known=scan.known))
    above = [each for each in folding.candidates(clusters, maxima) if each.p <= LEVEL]
    findings = folding.in_full(folding.fold(above, stands_out), maxima)
    private = gathered, observed, hierarchy, last_day, tuple(notes), folding.known
    return ScanResult(clusters, findings, gathered.counts, texts, extent.notes, *private)
