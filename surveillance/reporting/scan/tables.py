"""A one-off scan's result as tables. Counts are exact."""

from collections.abc import Collection, Mapping, Sequence

from surveillance.protocol.scan import Scan
from surveillance.reporting.masking import EXACT
from surveillance.reporting.scan.words import HEADERS, cells, headline, method
from surveillance.reporting.sections import Section
from surveillance.scanning.clusters import Cluster
from surveillance.scanning.folding import ScanFinding
from surveillance.scanning.incidence import COUNT_LABELS

_RUNNERS_UP = 5


def scan_sections(
    scan: Scan,
    clusters: Sequence[Cluster],
    findings: Sequence[ScanFinding],
    counts: Mapping[str, int],
    *,
    known: Collection[str],
    notes: Sequence[str],
    level: float,
) -> list[Section]:
    found = [
        cells(cluster.to_dict(), EXACT, indent="" if cluster is finding.cluster else "  ")
        for finding in findings
        for cluster in (finding.cluster, *finding.nested)
    ]
    of_known = [cells(one.to_dict(), EXACT) for one in clusters if one.node in known]
    by_chance = [one for one in clusters if one.p > level][:_RUNNERS_UP]
    read = [(COUNT_LABELS[name], f"{count:,}") for name, count in counts.items() if count]
    sections = [
        Section(
            headline(len(findings), counts, level),
            HEADERS,
            found,
            [" ".join((method(scan), *notes))],
        ),
        Section("Known already", HEADERS, of_known),
        Section(
            "The highest clusters that are not significant",
            HEADERS,
            [cells(one.to_dict(), EXACT) for one in by_chance],
        ),
        Section("What was read", ["", "Count>"], read),
    ]
    return [section for section in sections if section.rows or section.lines]
