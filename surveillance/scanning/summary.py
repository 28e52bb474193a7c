"""What a report or a page shows of a scan, in JSON types. A look stores it, so it is a format."""

from collections.abc import Collection, Sequence
from typing import Any

from surveillance.scanning.clusters import Cluster, Observed
from surveillance.scanning.coding import with_prefix
from surveillance.scanning.folding import ScanFinding
from surveillance.scanning.tree import Hierarchy

_RUNNERS_UP = 10


def summary(
    observed: Observed,
    clusters: Sequence[Cluster],
    findings: Sequence[ScanFinding],
    hierarchy: Hierarchy | None,
    known: Collection[str] = (),
) -> dict[str, Any]:
    """Return the findings in full, and the highest of the other clusters. Counts are exact."""
    shown = {each.node for finding in findings for each in (finding.cluster, *finding.nested)}
    rest = [cluster for cluster in clusters if cluster.node not in shown]
    others = [cluster for cluster in rest if cluster.node not in known][:_RUNNERS_UP]
    of_known = [cluster.to_dict() for cluster in rest if cluster.node in known]
    return {
        "events": len(observed.tally),
        "nodes": len(observed.tally.tree.names),
        "findings": [_described(observed, finding, hierarchy) for finding in findings],
        "others": [cluster.to_dict() for cluster in others],
        **({"known": of_known} if of_known else {}),
    }


def _described(
    observed: Observed, finding: ScanFinding, hierarchy: Hierarchy | None
) -> dict[str, Any]:
    tree, node = observed.tally.tree, finding.cluster.node
    by_day, expected = observed.histogram(node)
    outcome = sorted(tree.branch(node))
    if hierarchy and hierarchy.node_of(node):
        outcome = hierarchy.outcome(node)
    return {
        **finding.cluster.to_dict(),
        "path": [[name, tree.labels.get(name, "")] for name in tree.path(node)],
        "by_day": by_day,
        "expected_by_day": expected,
        "outcome": with_prefix(outcome, observed.scan),
        "nested": [
            {**each.to_dict(), "is_above": each.node in tree.lineage(node)}
            for each in finding.nested
        ],
    }
