"""The protocol that sites and their hub must share."""

import json
from collections.abc import Iterator
from typing import Any

from surveillance.protocol.monitor import Monitor
from surveillance.sources.sites.look_file import digest

_LONGEST_LIST = 30
_MOST_NAMED = 5


def shared_protocol(monitor: Monitor) -> dict[str, Any]:
    """Return the protocol to compare, with named lists by name and long ones as a digest."""
    return _shortened(monitor.protocol())


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if not isinstance(value, list | tuple):
        return value
    if len(value) > _LONGEST_LIST and all(isinstance(item, str) for item in value):
        return f"{len(value)} codes with the digest {digest(value)[:32]}"
    return [_shortened(item) for item in value]


def differences(site: dict[str, Any], hub: dict[str, Any]) -> str:
    theirs, ours = dict(_by_place(site, "")), dict(_by_place(hub, ""))
    found = [
        f"{place} is {theirs.get(place, 'not set')} there and {ours.get(place, 'not set')} here"
        for place in {**ours, **theirs}
        if theirs.get(place) != ours.get(place)
    ]
    rest = [f"and {len(found) - _MOST_NAMED} more"] if len(found) > _MOST_NAMED else []
    return "; ".join([*found[:_MOST_NAMED], *rest])


def _by_place(value: Any, place: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _by_place(item, f"{place}.{key}".lstrip("."))
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        for number, item in enumerate(value, 1):
            yield from _by_place(item, f"{place}[{number}]")
    else:
        yield place, json.dumps(value, ensure_ascii=False)
