"""Which series watch the same exposure and outcome, and which signals are therefore one finding."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from surveillance.protocol.code_tables import parse_codes
from surveillance.protocol.codes import shared_code
from surveillance.store.monitors import SCAN_TEST

_CLUSTER = re.compile(rf"{SCAN_TEST}: (.*), days (\d+)–(\d+)", re.DOTALL)


def subjects_of(rows: Iterable[Any]) -> dict[int, int]:
    """Map each series to the lowest id among those with the same exposure and outcome.

    A row has `id`, `name` and `protocol`. Monitors share a subject if they have the same two
    lists of codes, and versions do for as long as their lists overlap.
    """
    leader: dict[int, int] = {}
    by_lists: dict[str, int] = {}
    versions: dict[str, list[tuple[int, list[Any]]]] = defaultdict(list)

    def root(series: int) -> int:
        while leader[series] != series:
            series = leader[series]
        return series

    for row in rows:
        leader[row.id], lists = row.id, _lists(row.protocol)
        alike = [other for other, theirs in versions[row.name] if _overlap(lists, theirs)]
        if len(lists) > 1:
            alike.append(by_lists.setdefault(json.dumps(lists, sort_keys=True), row.id))
        roots = {root(one) for one in (row.id, *alike)}
        leader |= dict.fromkeys(roots, min(roots))
        versions[row.name].append((row.id, lists))
    return {series: root(series) for series in leader}


def _lists(protocol: Mapping[str, Any]) -> list[Any]:
    """Return the codes of the tested exposure, and of the outcome unless it is a scan."""
    if not (design := protocol.get("design")):
        return [protocol["exposure"]]
    name = protocol["window"].partition(".")[0]
    return [next(e["codes"] for e in design["exposure"] if e["name"] == name), design["outcome"]]


def _overlap(one: list[Any], other: list[Any]) -> bool:
    return len(one) == len(other) and all(
        a == b or shared_code(parse_codes(a), parse_codes(b))
        for a, b in zip(one, other, strict=True)
    )


def cut_of(test: str) -> tuple[str, int, int] | None:
    """Return the node and days that a scan's signal names; None for a monitor's."""
    parts = _CLUSTER.fullmatch(test)
    return (parts[1], int(parts[2]), int(parts[3])) if parts else None


def is_same_question(test: str, other: str) -> bool:
    """Whether two signals on one subject are one finding. Clusters need only overlap in days."""
    one, two = cut_of(test), cut_of(other)
    if not (one and two):
        return True
    return one[0] == two[0] and one[1] <= two[2] and two[1] <= one[2]
