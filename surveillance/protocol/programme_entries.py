"""The entries of a programme, and how their keys combine into one monitor's."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from surveillance.protocol.assumptions import Assumptions
from surveillance.protocol.campaign import Campaign
from surveillance.protocol.code_tables import parse_codes, parse_values
from surveillance.protocol.codes import coded, label_of, rule_of
from surveillance.protocol.design import Design
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.preset import RISK
from surveillance.protocol.sequential_tests import Cusum, MaxSprt, Sprt
from surveillance.protocol.spec import Spec, suggestion
from surveillance.protocol.windows import Exposure

Keys = dict[str, Any]

# Days of the tested window, and of the control window, for an entry that changes nothing else.
_EDGES = ("from", "to", "control_from", "control_to")
_OF_MONITOR = (*(key for key in Monitor.model_fields if key not in ("name", "design")), *_EDGES)
SHARED_KEYS = (*_OF_MONITOR, "windows", "design")
ENTRY_KEYS = ("label", *SHARED_KEYS, *Design.model_fields)
_EXPOSURE_KEYS = (*Exposure.model_fields, "label", *_OF_MONITOR, "design")
_TABLES: dict[str, type[Spec]] = {
    "sprt": Sprt,
    "cusum": Cusum,
    "maxsprt": MaxSprt,
    "assumptions": Assumptions,
    "campaign": Campaign,
}
_LIMITS = (("min_age_days", "max_age_days"), ("min_age_years", "max_age_years"))


@dataclass
class ProgrammeEntry:
    """What the programme, or one of its entries, says of a monitor."""

    label: str = ""
    monitor: Keys = field(default_factory=dict)
    design: Keys = field(default_factory=dict)
    exposure: Keys = field(default_factory=dict)


def read_entry(axis: str, name: str, given: Any, library: Any) -> ProgrammeEntry:
    """Parse an entry of the `axis` "exposure", "outcome" or "subgroup". Raises ValueError."""
    if not isinstance(given, Mapping):
        raise ValueError("must be a table of keys and values")
    refuse_unknown(given, _EXPOSURE_KEYS if axis == "exposure" else ENTRY_KEYS)
    entry = sorted_keys(given, of_exposure=axis == "exposure")
    if not (isinstance(entry.label, str) and entry.label.isprintable()):
        raise ValueError("label must be one line of text in quotes")
    home, key = (entry.exposure, "codes") if axis == "exposure" else (entry.design, "outcome")
    if axis != "subgroup" and key not in home:
        raise ValueError(f'needs its codes, like {key} = ["..."]')
    codes = parse_codes(home[key], library) if axis != "subgroup" else ()
    spoken = name.replace("-", " ").replace("_", " ")
    entry.label = entry.label.strip() or label_of(codes) or spoken[:1].upper() + spoken[1:]
    if codes:
        home[key] = [coded(code, rule_of(code), entry.label) for code in codes]
    if axis == "exposure":
        entry.exposure.setdefault("name", name)
    return entry


def refuse_unknown(given: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in given:
        if key not in known:
            in_design = "it belongs in design" if key in Design.model_fields else ""
            raise ValueError(f"unknown key {key!r}; {in_design or suggestion(key, known)}")


def sorted_keys(given: Mapping[str, Any], of_exposure: bool = False) -> ProgrammeEntry:
    if not isinstance(design := given.get("design", {}), Mapping):
        raise ValueError("design must be a table of keys and values")
    entry = ProgrammeEntry(given.get("label", ""), design=dict(design))
    for key, value in given.items():
        if key == "windows" or (of_exposure and key in Exposure.model_fields):
            entry.exposure[key] = value
        elif key in _OF_MONITOR:
            entry.monitor[key] = value
        elif key in Design.model_fields:
            entry.design[key] = value
    return entry


def combined(
    shared: ProgrammeEntry,
    exposure: ProgrammeEntry,
    outcome: ProgrammeEntry,
    subgroup: ProgrammeEntry,
) -> Keys | None:
    """Merge entries into a monitor's keys, later ones winning. None if it would watch nobody."""
    entries = exposure, outcome, subgroup
    monitor: Keys = {}
    design: Keys = {}
    tested: Keys = {}
    for entry in (shared, *entries):
        monitor |= {k: _over(k, monitor.get(k), value) for k, value in entry.monitor.items()}
        design |= entry.design
        tested |= entry.exposure
    versions = [entry.monitor["version"] for entry in entries if "version" in entry.monitor]
    if versions and all(isinstance(version, int) for version in versions):
        monitor["version"] = max(versions)
    if (population := _in_common(shared, entries)) is None:
        return None
    if has_preset := bool(monitor.get("preset")):
        monitor.setdefault("window", RISK)
    elif "windows" not in tested:
        raise ValueError(
            'needs windows, like [{ name = "risk", from = 1, to = 21 }], or preset = "campaign"'
        )
    if isinstance(window := monitor.get("window"), str):
        own = window.removeprefix(f"{tested['name']}.")
        edges = {key: monitor[key] for key in _EDGES if key in monitor}
        if "windows" in tested:
            tested["windows"] = _moved(tested["windows"], own.partition(".")[0], edges)
        else:
            tested |= edges  # for the preset's windows
        monitor["window"] = f"{tested['name']}.{own}"
    others = design.get("exposure", [])
    design |= {"exposure": [tested, *others] if isinstance(others, list) else others, **population}
    # The preset must see `false`, or it would fill the key in again.
    kept = {k: v for k, v in monitor.items() if (has_preset or v is not False) and k not in _EDGES}
    return {**kept, "design": design}


def _over(key: str, earlier: Any, later: Any) -> Any:
    """Merge one key. A table replaces the earlier one, or amends it if it lacks a required key."""
    if key in _TABLES and isinstance(earlier, Mapping) and isinstance(later, Mapping):
        fields = _TABLES[key].model_fields
        if any(one.is_required() and name not in later for name, one in fields.items()):
            return {**earlier, **later}
    return later


def _in_common(shared: ProgrammeEntry, entries: tuple[ProgrammeEntry, ...]) -> Keys | None:
    """Intersect the entries' populations; None if nobody is in all of them."""

    def values(entry: ProgrammeEntry) -> dict[str, tuple[str, ...]]:
        return dict(parse_values(entry.design.get("subgroup", {}), 'subgroup = { sex = "F" }'))

    allowed: dict[str, tuple[str, ...]] = {}
    for entry in entries:
        for name, own in values(entry).items():
            allowed[name] = tuple(value for value in own if value in allowed.get(name, own))
    if not all(allowed.values()):
        return None
    keys: Keys = {"subgroup": values(shared) | allowed}
    for low, high in _LIMITS:
        lows, highs = (
            [age for entry in entries if isinstance(age := entry.design.get(key), int)]
            for key in (low, high)
        )
        if lows and highs and max(lows) > min(highs) and not _crossed_within(entries, low, high):
            return None
        keys |= {
            key: pick(ages) for key, pick, ages in ((low, max, lows), (high, min, highs)) if ages
        }
    return keys


def _crossed_within(entries: tuple[ProgrammeEntry, ...], low: str, high: str) -> bool:
    """Whether one entry's own limits cross, which is a mistake that the design reports."""
    pairs = ((entry.design.get(low), entry.design.get(high)) for entry in entries)
    return any(isinstance(a, int) and isinstance(b, int) and a > b for a, b in pairs)


def _moved(windows: Any, tested: str, edges: Keys) -> Any:
    if not edges or not isinstance(windows, list):
        return windows
    moved = [dict(window) if isinstance(window, Mapping) else {} for window in windows]
    for key, day in edges.items():
        of_control = key.startswith("control_")
        named = [w for w in moved if (w.get("control") if of_control else w.get("name") == tested)]
        if len(named) != 1:
            kind = "with control = true" if of_control else f"named {tested!r}"
            raise ValueError(f"{key} needs exactly one window {kind}; give windows instead")
        named[0][key.removeprefix("control_")] = day
    return moved
