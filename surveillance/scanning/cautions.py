"""Warnings that a reader needs before trusting a scan's result."""

from collections.abc import Callable, Mapping

from surveillance.protocol.scan import Scan
from surveillance.scanning.coding import seeming_coding
from surveillance.scanning.incidence import Gathered
from surveillance.scanning.tree import Hierarchy

_WORTH_A_WORD = 0.05  # as a share of the events
_CODES_NAMED = 5
_BLIND_SHARE = 0.1  # of the records in follow-up


def cautions(
    scan: Scan,
    gathered: Gathered,
    shown: Callable[[int], str] = "{:,}".format,
    hides: Callable[[int], bool] = lambda count: False,
) -> list[str]:
    """Return the warnings, with counts written by `shown`.

    A code whose count is hidden is not named: it may be free text.
    """
    counts, events, found = gathered.counts, gathered.counts["events"], []
    unknown_codes, history = (
        {code: count for code, count in codes.items() if not hides(count)}
        for codes in (gathered.unknown_codes, gathered.unknown_history)
    )
    if not counts["dose_records"]:
        found.append("no exposure record matches in this period, so nothing was scanned")
    elif not events:
        found.append("no incident diagnosis of the tree lies in follow-up, so nothing was scanned")
    if unknown := counts["records_not_in_tree"]:
        found.append(
            f"{shown(unknown)} of {shown(counts['records_followed'])} diagnosis records in "
            "follow-up have a code that is not in the tree, and were not scanned"
            + _described(unknown_codes, scan)
        )
    if (unknown := counts["history_not_in_tree"]) > _WORTH_A_WORD * counts["history_records"]:
        found.append(
            f"{shown(unknown)} of {shown(counts['history_records'])} diagnosis records in the "
            "clean periods have a code that is not in the tree, so old diseases can look new and "
            "make false clusters" + _described(history, scan)
        )
    if scan.doses and counts["doses_cut_by_next"] > _WORTH_A_WORD * counts["doses_followed"]:
        found.append(
            f"follow-up ends at the next dose for {shown(counts['doses_cut_by_next'])} of "
            f"{shown(counts['doses_followed'])} doses, so a harm on later days up to "
            f"{scan.days[1]} would go unseen; scan the later doses too"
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


def _described(unknown: Mapping[str, int], scan: Scan) -> str:
    codes = ", ".join(code or "(empty)" for code in list(unknown)[:_CODES_NAMED])
    return f" (most often {codes}){seeming_coding(unknown, scan)}" if codes else ""


def blind_share(counts: Mapping[str, int]) -> float:
    """Return the share of the records not scanned, if it makes a negative result meaningless."""
    share = counts["records_not_in_tree"] / max(1, counts["records_followed"])
    return share if share > _BLIND_SHARE else 0.0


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
