"""A scan and its clusters in words. A cluster is a dict here, as a look stores it."""

import math
from collections.abc import Mapping
from typing import Any

from surveillance.protocol.codes import name_of
from surveillance.protocol.scan import Scan
from surveillance.reporting import numbers
from surveillance.reporting.masking import Masking
from surveillance.scanning.cautions import blind_share

HEADERS = (
    "Node", "Days>", "In window>", "Of>", "Expected>", "Relative risk>", "Excess>", "LLR>", "p>",
)  # fmt: skip
WITHHELD = "–"
MEANING = (
    "A cluster is a question, not an answer. The reason for the dose, a routine visit after it and "
    "a change in coding all make clusters, and a window that was picked for being full overstates "
    "the risk."
)


def headline(findings: int, counts: Mapping[str, int], level: float) -> str:
    if (share := blind_share(counts)) and not findings:
        return (
            f"Inconclusive: about {round(10 * share) * 10}% of the diagnoses have a code that is "
            "not in the tree, and were not scanned."
        )
    if not counts["events"]:
        return "Nothing was scanned: there are no events."
    if not findings:
        return f"No cluster has p ≤ {level:g}."
    return f"{numbers.counted(findings, 'cluster')} with p ≤ {level:g}."


def method(scan: Scan) -> str:
    windows = (
        f"days {scan.risk[0]}–{scan.risk[1]}"
        if scan.risk
        else numbers.counted(scan.window_count, "window")
    )
    branch = "their branch"
    if scan.clean_characters:
        branch += f" and in their first {scan.clean_characters} characters"
    return (
        f"Diagnoses on days {scan.days[0]}–{scan.days[1]} after {name_of(scan.exposure)}, new in "
        f"{branch} for {scan.clean_period} days; {windows}, conditional on "
        f"{scan.condition_on.replace('-', ' ')}; {scan.replicates:,} replicates."
    )


def title(cluster: Mapping[str, Any]) -> str:
    return f"{cluster['node']} {cluster['label']}".strip()


def days(cluster: Mapping[str, Any]) -> str:
    first, last = cluster["from"], cluster["to"]
    return str(first) if first == last else f"{first}–{last}"


def figures(cluster: Mapping[str, Any], masking: Masking) -> dict[str, str]:
    """Format a cluster's figures, withholding any that would reveal a masked count."""
    inside, events = cluster["events_in_window"], cluster["events"]
    p, excess = cluster["p"], cluster["excess"]
    shown = {
        "days": days(cluster),
        "in_window": masking.text(inside),
        "events": f"{events:,}",
        "expected": f"{cluster['expected']:,.1f}",
        "relative_risk": "∞" if inside == events else numbers.ratio(cluster["relative_risk"]),
        "excess": WITHHELD if excess is None or math.isnan(excess) else f"{excess:,.1f}",
        "llr": numbers.statistic(cluster["llr"]),
        "p": f"{p:.2g}" if p >= 0.0001 else f"{p:.6f}",
    }
    if masking.hides(inside) or masking.hides(events - inside):
        parts = masking.bounds(inside), masking.bounds(events - inside)
        low, high = (sum(ends) for ends in zip(*parts, strict=True))
        shown["events"] = f"{low:,} to {high:,}"
        shown |= dict.fromkeys(("expected", "relative_risk", "excess", "llr"), WITHHELD)
    return shown


def cluster_document(cluster: Mapping[str, Any], masking: Masking) -> dict[str, Any]:
    """Return a cluster as in `surveil scan --json`, with None for what `figures` withholds."""
    shown = figures(cluster, masking)
    document = {key: cluster[key] for key in ("node", "label", "from", "to", "p", "events")}
    document["events_in_window"] = masking.value(cluster["events_in_window"])
    derived = ("expected", "relative_risk", "excess", "llr")
    if shown["llr"] == WITHHELD:
        return {**document, "events": shown["events"], **dict.fromkeys(derived)}
    return {**document, **{key: cluster[key] for key in derived}}


def cells(cluster: Mapping[str, Any], masking: Masking, indent: str = "") -> list[str]:
    return [indent + title(cluster), *figures(cluster, masking).values()]
