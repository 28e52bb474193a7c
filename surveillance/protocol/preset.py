"""The campaign preset: the keys of a monitor that an expert would choose for a mass campaign.

It is filled in when a file is read, and the protocol stores the keys and not the preset's name.
Like a default, a released preset never changes; better choices would get a name of their own.
"""

from collections.abc import Mapping
from typing import Any

Keys = dict[str, Any]

RISK = "risk"
_RISK_DAYS = {"from": 1, "to": 21}
_CALENDAR = {"interval": "1 week", "lag_days": 3, "looks": "cumulative"}
_MAXSPRT = {"alpha": 0.05, "min_events": 3}
# A code that is noted at the visit for the next dose must not count against the last one.
_DAY_ZERO = {"name": "day0", "from": 0, "to": 0, "priority": 1}


def with_campaign_preset(given: Mapping[str, Any]) -> Keys:
    """Fill in each key of a monitor that is not given. `false` leaves a key out.

    Raises ValueError. What is malformed is left for the monitor's own validation to report.
    """
    monitor, design = {**_CALENDAR, **given}, given.get("design")
    exposures = design.get("exposure") if isinstance(design, Mapping) else None
    if not (isinstance(design, Mapping) and exposures and isinstance(exposures, list | tuple)):
        return monitor
    if not all(isinstance(exposure, Mapping) for exposure in exposures):
        return monitor

    design, exposures = dict(design), [dict(exposure) for exposure in exposures]
    window = str(monitor.setdefault("window", f"{exposures[0].get('name')}.{RISK}"))
    for exposure in exposures:
        is_tested = window.startswith(f"{exposure.get('name')}.")
        planned = exposure.pop("planned_doses", None)
        if is_tested and planned is not None:
            monitor["planned_doses"] = planned
        if "windows" not in exposure:
            days = _take_days(monitor) if is_tested else {}
            exposure["windows"] = _windows(_RISK_DAYS | days | _take_days(exposure))

    kind = design.get("kind", "sccs")
    if not design.get("first_event_only"):
        design.setdefault("episode_gap_days", 180)
    if monitor["looks"] == "cumulative" and kind != "concurrent":
        monitor.setdefault("delay", {"learn": True})
    if monitor["looks"] == "cumulative" and kind == "sccs":
        monitor.setdefault("baseline_days", 365)
        if "calendar_spline_df" not in design:
            design.setdefault("calendar", "week")
    if isinstance(test := monitor.get("maxsprt", {}), Mapping):
        monitor["maxsprt"] = test = {**_MAXSPRT, **test}
        if not {"planned_doses", "max_expected", "max_events"} & {*monitor, *test}:
            raise ValueError(
                "the preset needs planned_doses beside the exposure's codes: a guess at the doses "
                "that the source will record, like planned_doses = 300_000"
            )
    return _without_false({**monitor, "design": _without_false({**design, "exposure": exposures})})


def _take_days(keys: Keys) -> Keys:
    return {edge: keys.pop(edge) for edge in _RISK_DAYS if edge in keys}


def _windows(days: Keys) -> list[Keys]:
    """Return the preset's windows.

    There is no pre-exposure window: beside calendar weeks it hides harms of outcomes that delay
    doses.
    """
    holds_day_zero = str(days["from"]) == "0" or str(days["from"]).startswith("-")
    return [*([] if holds_day_zero else [_DAY_ZERO]), {"name": RISK, **days}]


def _without_false(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if value is not False}
