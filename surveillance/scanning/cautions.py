"""What a reader must know before trusting a scan, or its silence."""

from collections.abc import Callable, Mapping

from surveillance.protocol.scan import Scan
from surveillance.scanning.tree import Hierarchy

_WORTH_A_WORD = 0.05  # as a share of the events
_CODES_NAMED = 5


def cautions(
    scan: Scan,
    counts: Mapping[str, int],
    unknown_codes: Mapping[str, int],
    shown: Callable[[int], str] = "{:,}".format,
) -> list[str]:
    """`shown` writes a count."""
    events, found = counts["events"], []
    if not counts["dose_records"]:
        found.append("no exposure record matches in this period, so nothing was scanned")
    elif not events:
        found.append("no incident diagnosis of the tree lies in follow-up, so nothing was scanned")
    if unknown := counts["records_not_in_tree"]:
        codes = ", ".join(code or "(empty)" for code in list(unknown_codes)[:_CODES_NAMED])
        found.append(
            f"{shown(unknown)} of {shown(counts['records_followed'])} diagnosis records in "
            "follow-up have a code that is not in the tree, and were not scanned"
            + (f" (most often {codes})" if codes else "")
        )
    if counts["records_shortened"] > _WORTH_A_WORD * counts["records_followed"]:
        found.append(
            f"{shown(counts['records_shortened'])} diagnosis records were counted under a shorter "
            f"code; check that the source is coded in {scan.tree}"
        )
    many = {name for name, count in counts.items() if count > _WORTH_A_WORD * events > 0}
    if "doses_not_observed" in many:
        found.append(
            f"{shown(counts['doses_not_observed'])} doses of people with a diagnosis were left "
            "out, as their first day of follow-up is outside observation or the scan's limits"
        )
    if "events_with_unseen_past" in many:
        found.append(
            f"{shown(counts['events_with_unseen_past'])} of {shown(events)} events are of people "
            f"observed for under {scan.clean_period} days before follow-up, whose old diseases "
            f"can look new and early; set run_in_days = {scan.clean_period}"
        )
    if "events_censored" in many and scan.condition_on == "node-and-time":
        found.append(
            f"{shown(counts['events_censored'])} of {shown(events)} events have censored "
            'follow-up, which the expected counts of "node-and-time" ignore. The p-values allow '
            'for it, at a cost in power; also scan with condition_on = "node"'
        )
    return found


def may_outrun_source(counts: Mapping[str, int]) -> bool:
    """Whether much follow-up lies beyond the latest diagnosis, as when loading stopped there."""
    return counts["events_followed_past_data"] > _WORTH_A_WORD * counts["events"]


def misspelt_known(scan: Scan, hierarchy: Hierarchy) -> list[str]:
    found = {name: hierarchy.node_of(name) for name in scan.known if not name.endswith("*")}
    return [
        f"known: the tree has no node {name!r}" + (f"; did you mean {node!r}?" if node else "")
        for name, node in found.items()
        if node != name
    ]
