"""Find sites whose evidence is another site's, which a hub would count twice."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

from surveillance.protocol.monitor import Monitor
from surveillance.sources.sites.look_file import LookFile

Files = Mapping[int, LookFile]  # by look

# Minus the log of a chance that is too small to be met among thousands of monitors and sites.
_BEYOND_CHANCE = 16.0


def overlapping(
    monitor: Monitor, new: Mapping[str, Files], load_counted: Callable[[], Mapping[str, Files]]
) -> Iterator[tuple[str, str]]:
    """Yield each site whose new files must be refused, with the site that it repeats."""
    looks = {frozenset(files) for files in new.values()}
    pairs = list(combinations(new.values(), 2))
    # Sites that are in step and plainly differ are not compared with the whole record.
    is_in_step = len(looks) == 1 and not any(1 in files for files in new.values())
    if is_in_step and not any(_marks(a) & _marks(b) or _same_looks(a, b) for a, b in pairs):
        return
    counted = load_counted()
    files = {site: {**counted.get(site, {}), **new.get(site, {})} for site in {*counted, *new}}
    for pair in combinations(sorted(files), 2):
        one, other = (files[site] for site in pair)
        if _marks(one) & _marks(other) or _surprise(monitor, one, other) > _BEYOND_CHANCE:
            for site, repeated in (pair, pair[::-1]):
                # One that was counted before the other came has done nothing wrong.
                if new.get(site) and (site not in counted or _came_later(counted, site, repeated)):
                    yield site, repeated


def _came_later(counted: Mapping[str, Files], site: str, other: str) -> bool:
    order = list(counted)
    return other in counted and order.index(site) > order.index(other)


def _marks(files: Files) -> set[str]:
    return {mark for file in files.values() for mark in file.get("fingerprint", ())}


def _same_looks(one: Files, other: Files) -> set[int]:
    return {
        look
        for look in one.keys() & other.keys()
        if (evidence := one[look]["evidence"]) and evidence["events"]
        if evidence == other[look]["evidence"]
    }


def _surprise(monitor: Monitor, one: Files, other: Files) -> float:
    """Return minus the log of the chance that two sites' looks are the same so often in a row.

    It serves for files without a fingerprint, and errs on the low side.
    """
    # Where cases' shares of time in the window vary finely, no two sets of them agree.
    is_fine = monitor.design.kind == "sccs" and (
        monitor.baseline_days + monitor.interval.mean_days >= 90
    )
    same, gain = _same_looks(one, other), monitor.accumulation.gain
    highest = run = 0.0
    before = {"events": 0.0, "expected_in_window": 0.0}
    for look in sorted(one.keys() & other.keys()):
        if look in same:
            evidence = one[look]["evidence"]
            events, expected = (abs(gain(before[key], evidence[key]) or 0) for key in before)
            run += (math.log1p(2 * math.pi * events) + math.log1p(math.pi * expected)) / 2
            run += _BEYOND_CHANCE if is_fine and evidence["expected_in_window"] >= 3 else 0
            before = {key: evidence[key] for key in before}
        elif one[look]["evidence"] != other[look]["evidence"]:
            run = 0.0
        highest = max(highest, run)
    return highest
