"""The `[[monitor]]` that would test a cluster on data that did not suggest it."""

import json
import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from surveillance.protocol.scan import Scan
from surveillance.reporting.scan.words import days, title

_EVENTS_STEP = 50


def keys_for(scan: Scan, cluster: Mapping[str, Any], start: date) -> dict[str, Any]:
    """Return an SCRI whose control is the rest of follow-up, of the doses followed from `start`."""
    design, exposure = scan.design_keys()
    doses = {"doses": list(scan.doses)} if scan.doses else {}
    spans = {
        "before": (scan.days[0], cluster["from"] - 1),
        "risk": (cluster["from"], cluster["to"]),
        "after": (cluster["to"] + 1, scan.days[1]),
    }
    windows = [
        {"name": name, "from": first, "to": last, **({"control": True} if name != "risk" else {})}
        for name, (first, last) in spans.items()
        if first <= last
    ]
    # Twice the events so far, as the effect that a scan finds is likely to be overstated.
    max_events = _EVENTS_STEP * (2 * cluster["events"] // _EVENTS_STEP + 1)
    return {
        "name": "follow-" + re.sub(r"\W+", "-", cluster["node"].lower())[:100],
        "description": f"{title(cluster)}, days {days(cluster)}",
        "start": start,
        "interval": "1 month",
        "lag_days": getattr(scan, "lag_days", 30),
        "window": "exposure.risk",
        "maxsprt": {"alpha": 0.05, "max_events": max_events},
        "design": {
            "kind": "scri",
            "outcome": cluster["outcome"],
            "exclude_prior": {"codes": cluster["outcome"], "days": max(1, scan.clean_period)},
            **design,
            "exposure": [{**exposure, "windows": [w | doses for w in windows]}],
        },
    }


def monitor_for(scan: Scan, cluster: Mapping[str, Any], start: date) -> str:
    """Return the follow-up monitor as TOML, without the limits of the scan's own period."""
    monitor = keys_for(scan, cluster, start)
    design = {k: v for k, v in monitor.pop("design").items() if not k.startswith("study_")}
    [exposure] = design.pop("exposure")
    tables = {
        "[[monitor]]": monitor,
        "[monitor.design]": design,
        "[[monitor.design.exposure]]": exposure,
    }
    return "\n\n".join(
        "\n".join([header, *(f"{key} = {_toml(value)}" for key, value in keys.items())])
        for header, keys in tables.items()
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        pairs = (f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        if value and all(isinstance(item, dict) and "from" in item for item in value):
            return "[\n" + "".join(f"  {_toml(item)},\n" for item in value) + "]"
        return "[" + ", ".join(map(_toml, value)) + "]"
    return str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
