"""Records to a tally of incident events, counting every record that is left out.

A record is incident in a node if the person has no record in that node's branch in the clean
period before it. The rule is the same on every day of follow-up, so it favours none. Keeping the
first record after the dose would instead move every chronic disease to the first days.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surveillance.cases.attrition import ATTRITION_LABELS
from surveillance.cases.days import MISSING, Ints, Mask, day_of, key, person_of
from surveillance.cases.records import EventRecords
from surveillance.cases.runs import ranges, starts_run
from surveillance.errors import InputError
from surveillance.protocol.codes import loosened
from surveillance.protocol.scan import Scan
from surveillance.scanning.coding import nodes_of, without_prefix
from surveillance.scanning.follow_up import ScanRecords, ScanRequest, follow_ups
from surveillance.scanning.tally import Tally
from surveillance.scanning.tree import Hierarchy, Tree

_PEOPLE_AT_ONCE = 20_000
_AS_IN_A_DESIGN = (
    "exposures_without_start", "exposures_ending_before_start", "exposures_of_unknown_persons",
    "exposures_with_negative_supply", "exposures_before_birth", "exposures_same_start",
    "exposures_too_soon", "periods_without_start", "periods_ending_before_start",
)  # fmt: skip

COUNT_LABELS = {
    "dose_records": "Exposure records in the period, of everyone",
    **{name: ATTRITION_LABELS[name] for name in _AS_IN_A_DESIGN},
    "doses_of_other_numbers": "Doses with another number",
    "doses_without_birth_date": "Doses of persons without a birth date",
    "doses_outside_subgroup": "Doses outside the subgroup",
    "doses_not_observed": "Doses whose first day of follow-up is not observed",
    "doses_soon_repeated": "Doses repeated before follow-up began",
    "doses_followed": "Doses followed, of people with a diagnosis",
    "doses_cut_by_next": "Of those, followed only until the next dose",
    "records_without_date": "Diagnosis records without a date",
    "records_followed": "Diagnosis records in follow-up",
    "records_not_in_tree": "Of those, with a code that is not in the tree",
    "records_shortened": "Of those, counted under a shorter code",
    "records_left_out": "Of those, ignored by leave_out or diagnoses",
    "records_not_incident": "Of those, not incident in any branch",
    "history_records": "Diagnosis records in the clean periods",
    "history_not_in_tree": "Of those, with a code that is not in the tree",
    "events": "Events scanned (a person's diagnoses of one day are one)",
    "events_censored": "Events whose follow-up was cut short",
    "events_with_unseen_past": "Events whose clean period was not wholly observed",
    "events_followed_past_data": "Events followed beyond the latest diagnosis read",
}


@dataclass(frozen=True)
class Gathered:
    tally: Tally
    counts: dict[str, int]  # by the keys of COUNT_LABELS
    unknown_codes: dict[str, int]  # the records in follow-up of each, most first
    unknown_history: dict[str, int]  # likewise, in the clean periods


def gather(read: ScanRecords, request: ScanRequest, hierarchy: Hierarchy) -> Gathered:
    scan, records = request.scan, read.records
    spans, counts = follow_ups(records, request)
    counts["dose_records"] = read.dose_records
    counts["records_without_date"] = int(np.count_nonzero(records.events.day == MISSING))
    rows, written = records.events.take(records.events.day != MISSING), records.event_codes.codes
    codes = [without_prefix(code, scan) for code in written]

    read_per_code = np.bincount(rows.code, minlength=len(codes))
    exact, nodes = nodes_of(codes, read_per_code, scan, hierarchy)
    tree = Tree.above(filter(None, nodes), hierarchy)
    ignored = set().union(*map(tree.branch, left_out(scan, hierarchy)))
    depth, lineages = tree.lineages(None if node in ignored else node for node in nodes)
    wanted = records.event_codes.matching(scan.diagnoses) if scan.diagnoses else read_per_code > 0

    inside = spans.holding(rows.person, rows.day) >= 0
    counted = inside & (wanted & (depth > 0))[rows.code]
    is_new = counted & _new_in_category(rows, codes, scan)
    day_keys, node = _incident(rows, is_new, depth, lineages, len(tree.names), scan.clean_period)
    events, event = np.unique(day_keys, return_inverse=True)
    days = day_of(events)
    span = spans.take(spans.holding(person_of(events), days))
    followed = span.end - span.start + 1

    per_code = np.bincount(rows.code[inside], minlength=len(codes))
    history = read_per_code - per_code
    known, named = (np.array([n is not None for n in each], bool) for each in (nodes, exact))
    own = np.array([tree.numbers.get(name or "", 0) for name in nodes], np.int64)
    # Whatever is incident in a branch is incident in its own node too.
    placed = np.searchsorted(events, key(rows.person, rows.day)[counted])
    is_event = np.append(events, -1)[placed] == key(rows.person, rows.day)[counted]
    pairs = np.append(np.sort(event << 32 | node), -1)
    sought = placed << 32 | own[rows.code[counted]]
    incident = is_new[counted] & is_event & (pairs[np.searchsorted(pairs[:-1], sought)] == sought)
    totals: dict[str, Any] = {
        **counts,
        "history_records": history.sum(),
        "history_not_in_tree": history[~known].sum(),
        "records_followed": per_code.sum(),
        "records_not_in_tree": per_code[~known].sum(),
        "records_shortened": per_code[known & ~named].sum(),
        "records_left_out": per_code[known].sum() - counted.sum(),
        "records_not_incident": np.count_nonzero(~incident),
        "events": len(events),
        "events_censored": np.count_nonzero(followed < scan.length),
        "events_with_unseen_past": span.unseen_before.sum(),
        "events_followed_past_data": np.count_nonzero(span.end > rows.day.max(initial=MISSING)),
    }
    return Gathered(
        Tally.of(tree, days - span.start, followed, event, node),
        {name: int(totals[name]) for name in COUNT_LABELS},
        _most_first(written, per_code * ~known),
        _most_first(written, history * ~known),
    )


def _most_first(codes: Sequence[str], records: Ints) -> dict[str, int]:
    totals = Counter[str]()
    for entry in np.flatnonzero(records).tolist():
        totals[codes[entry]] += int(records[entry])
    return dict(sorted(totals.items(), key=lambda item: (-item[1], item[0])))


def _new_in_category(rows: EventRecords, codes: Sequence[str], scan: Scan) -> Mask:
    """Whether no code that begins with the same `clean_characters` lies in the clean period."""
    if not (scan.clean_characters and len(rows)):
        return np.ones(len(rows), bool)
    starts = [loosened(code)[: scan.clean_characters] for code in codes]
    category = np.unique(starts, return_inverse=True)[1][rows.code]
    holder = np.unique(rows.person * len(codes) + category, return_inverse=True)[1]
    days, place = np.unique(key(holder, rows.day), return_inverse=True)
    return (np.diff(days, prepend=-scan.clean_period - 1) > scan.clean_period)[place]


def left_out(scan: Scan, hierarchy: Hierarchy) -> list[str]:
    nodes = {written: hierarchy.node_of(written) for written in scan.leave_out}
    for written, node in nodes.items():
        if node is None:
            raise InputError(
                f"leave_out: {written!r} is no node of the tree {scan.tree}; "
                "write it as the tree does, without *"
            )
    return [node for node in nodes.values() if node]


def _incident(
    rows: EventRecords, counted: Mask, depth: Ints, lineages: Ints, nodes: int, clean_days: int
) -> tuple[Ints, Ints]:
    """Return each (person, day) key with each node in which a record of that day is incident."""
    firsts, found = np.cumsum(depth) - depth, [(np.zeros(0, np.int64),) * 2]
    for first in range(0, int(rows.person.max(initial=-1)) + 1, _PEOPLE_AT_ONCE):
        part = slice(*np.searchsorted(rows.person, [first, first + _PEOPLE_AT_ONCE]))
        code = rows.code[part]
        row = np.repeat(np.arange(len(code)), depth[code])
        node = lineages[ranges(firsts[code], depth[code])]
        keys = key((rows.person[part] - first)[row] * nodes + node, rows.day[part][row])
        # Of a branch's records on one day, a counted one sorts first.
        marked = np.sort(keys << 1 | ~counted[part][row])
        marked = marked[starts_run(marked >> 1)]
        keys = marked >> 1
        keys = keys[(np.diff(keys, prepend=-clean_days - 1) > clean_days) & (marked & 1 == 0)]
        person, node = np.divmod(person_of(keys), nodes)
        found.append((key(person + first, day_of(keys)), node))
    return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])
