"""What a preset has chosen for its monitors, for `surveil check`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from surveillance.diagnostics.coverage import described
from surveillance.protocol.monitor import Monitor
from surveillance.reporting.monitor.protocol_words import describe_protocol
from surveillance.sequential.steps import Boundaries

_PARTS = ("Who and when", "Adjusted for", "Looks")


def choices(monitor: Monitor, boundaries: Mapping[str, Boundaries]) -> dict[str, Any]:
    """Return the keys that the preset chose, and the size of the test once the source is read."""
    rule = boundaries.get("maxsprt", {})
    size = {key: rule.get(key) for key in ("max_expected", "past")}
    return {"preset": monitor.preset, "protocol": monitor.protocol(), **size}


def choice_sentences(
    monitors: Sequence[Monitor], chosen: Mapping[str, Mapping[str, Any]]
) -> dict[str, list[str]]:
    """Describe each monitor's choices.

    Sizes are one range, so a programme's monitors read alike.
    """
    sizes = sorted(size for one in chosen.values() if (size := one["max_expected"]))
    span = " to ".join(dict.fromkeys(f"{size:g}" for size in (*sizes[:1], *sizes[-1:])))
    return {
        one.name: list(_sentences(one, chosen[one.name], span))
        for one in monitors
        if one.name in chosen
    }


def _sentences(monitor: Monitor, chosen: Mapping[str, Any], sizes: str) -> Iterator[str]:
    parts = describe_protocol(monitor, {})
    yield from (f"{title}: {text}" for title, text in parts if title in _PARTS)
    exposure, tested = monitor.design.find_window(monitor.window)
    others = " and ".join(described(one) for one in exposure.windows if one != tested)
    yield f"Tested: {described(tested)}{f', with {others} set apart' if others else ''}."
    if not (monitor.maxsprt and monitor.is_sized_from_past):
        return
    yield f"MaxSPRT: α = {monitor.maxsprt.alpha:g}. It goes on if the planned doses are exceeded."
    if not chosen["past"]:
        yield "Its size is set from the rate before the start, once that can be read."
    elif chosen["past"]["person_days"]:
        yield f"At the rate before the start, the plan brings {sizes} events into the window."
    else:
        yield f"The source has no past, so {chosen['max_expected']:g} events are planned for."
