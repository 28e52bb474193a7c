"""A monitor as each kind of look would run it, on a simulated campaign's records."""

from typing import Any, NamedTuple

from surveillance.errors import InputError
from surveillance.protocol.calendar import Length
from surveillance.protocol.conflicts import TIME_KEYS
from surveillance.protocol.monitor import Monitor
from surveillance.simulation.campaign.panel import CODE

_BASELINE_DAYS = 365
_AGE_GROUPS = ("age_cuts_days", "age_cuts_years")


class LookOption(NamedTuple):
    design: str
    looks: str
    interval: Length


def kinds_beside(monitor: Monitor, lengths: tuple[Length, ...]) -> list[LookOption]:
    """Return the kinds of look to compare, with the monitor's own first."""
    usual = [("sccs", "cumulative"), ("concurrent", "interval"), ("scri", "cumulative")]
    usual += [("scri", "interval"), ("sccs", "interval")]
    kinds = (LookOption(*pair, length) for length in (monitor.interval, *lengths) for pair in usual)
    return list(
        dict.fromkeys([LookOption(monitor.design.kind, monitor.looks, monitor.interval), *kinds])
    )


def as_kind(monitor: Monitor, kind: LookOption, maxsprt: dict[str, Any] | None = None) -> Monitor:
    """Convert a monitor to another kind of look, with its tested exposure and time adjustment."""
    design, written = monitor.design.written(), monitor.written()
    exposure, _ = monitor.design.find_window(monitor.window)
    if not all(window.is_fixed for window in exposure.estimated_windows):
        raise InputError(
            f"monitor {monitor.name!r}: a campaign is planned for windows of fixed days, and one "
            'here uses "end" or "forever"; plan it from [monitor.assumptions]'
        )
    windows = [window.written() for window in exposure.estimated_windows]
    if kind.design != "sccs":
        windows += _control_windows(monitor, kind.design)
    kept = _AGE_GROUPS if kind.design == "concurrent" else (*TIME_KEYS, "model")
    simulated = {"name": exposure.name, "codes": [CODE], "by_dose": exposure.by_dose}
    shared = ("name", "start", "lag_days", "window", "family", "planned_doses", *monitor.tests)
    keys = {key: written[key] for key in shared if key in written}
    if "maxsprt" in keys:
        keys["maxsprt"] = {**(maxsprt or keys["maxsprt"]), "systematic_error": False}
    if kind.looks == "cumulative":
        usual = _BASELINE_DAYS if kind.design == "sccs" else 0
        is_own = monitor.is_cumulative and kind.design == monitor.design.kind
        keys["baseline_days"] = monitor.baseline_days if is_own else usual
    is_cumulative_scri = (kind.design, kind.looks) == ("scri", "cumulative")
    keys["design"] = {
        **{key: design[key] for key in kept if key in design},
        "kind": kind.design,
        "stratum": monitor.design.stratum if is_cumulative_scri else "exposure",
        "outcome": [CODE],
        "exposure": [{**simulated, "windows": windows}],
    }
    return Monitor.parse({**keys, "looks": kind.looks, "interval": kind.interval}, "the plan")


def _control_windows(monitor: Monitor, design: str) -> list[dict[str, Any]]:
    """Return the monitor's control windows, or else ones to match.

    Those are as many days after the windows as the tested one has, or all later days.
    """
    exposure, tested = monitor.design.find_window(monitor.window)
    if design == monitor.design.kind:
        return [window.written() for window in exposure.windows if window.control]
    first = max(0, *(window.last.offset for window in exposure.estimated_windows)) + 1
    last = "forever" if design == "concurrent" else first + tested.last.offset - tested.first.offset
    name = "control"
    while name in {window.name for window in exposure.estimated_windows}:
        name += "+"
    return [{"name": name, "from": first, "to": last, "control": True}]
