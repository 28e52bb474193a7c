"""The length of a MaxSPRT that is sized from the planned doses and the source's past."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from surveillance.protocol.monitor import Monitor
from surveillance.protocol.windows import Edge
from surveillance.sequential.steps import Boundaries

RESERVE = 0.1  # the part of alpha that is kept for a campaign that outruns its plan
_INFORMATION_PER_EVENT = 0.5  # of one expected in the window, with as many control days
_LEAST_EXPECTED = 1.0
_EXPECTED_WITHOUT_A_PAST = 10.0
LEFT_AFTER_LEVELLING_OFF = 0.25  # of the alpha that would be left otherwise
_LEVEL_DAYS, _LEVEL_GROWTH, _LEAST_SHARE_OF_PLAN = 21, 1.05, 0.4
_USUAL_COURSE_DAYS, _LONGEST_WINDOW_DAYS = 28, 365


class PastRate(NamedTuple):
    """A monitor's events before its start, and the days that everyone was then observed.

    A subgroup's events are set against everyone's days, as the planned doses are everyone's.
    """

    events: int
    person_days: float


def sizing_rule(monitor: Monitor, past: PastRate | None) -> Boundaries:
    """Return what such a test adds to its rule. A hub has no `past` until its sites report."""
    assert monitor.planned_doses
    rule = {"planned_days": monitor.planned_doses * _days_per_dose(monitor), "reserve": RESERVE}
    if monitor.is_cumulative:
        rule["level_looks"] = math.ceil(_LEVEL_DAYS / monitor.interval.mean_days)
        if monitor.design.kind != "sccs":
            rule["information_per_event"] = _INFORMATION_PER_EVENT
    return rule | sized(rule, past) if past else rule


def sized(rule: Boundaries, past: PastRate) -> Boundaries:
    """Return the events to expect in the window by the end of the plan, and their basis."""
    expected = _EXPECTED_WITHOUT_A_PAST
    if past.person_days:
        # One more event than was seen, as a short or empty past says little of a rare outcome.
        expected = (past.events + 1) / past.person_days * rule["planned_days"]
    return {"max_expected": float(f"{max(expected, _LEAST_EXPECTED):.3g}"), "past": past._asdict()}


def has_levelled_off(rule: Boundaries, information: Sequence[float]) -> bool:
    """Whether the information of these looks has all but stopped growing, well into the plan.

    The campaign has then run its course, and alpha that is kept for more doses would go unused.
    """
    if not (looks := rule.get("level_looks")) or "max_expected" not in rule:
        return False
    least = _LEAST_SHARE_OF_PLAN * rule["max_expected"] * rule.get("information_per_event", 1)
    pairs = zip(information, information[looks:], strict=False)
    return any(least <= later < _LEVEL_GROWTH * earlier for earlier, later in pairs)


def _days_per_dose(monitor: Monitor) -> float:
    exposure, window = monitor.design.find_window(monitor.window)

    def day(edge: Edge) -> int:
        ends = {"start": 0, "end": _USUAL_COURSE_DAYS, "forever": _LONGEST_WINDOW_DAYS}
        return ends[edge.anchor] + edge.offset

    days = min(max(day(window.last) - day(window.first) + 1, 1), _LONGEST_WINDOW_DAYS)
    # A window of one dose is taken to follow half of all doses.
    return days / 2 if exposure.by_dose or len(window.doses) == 1 else days
