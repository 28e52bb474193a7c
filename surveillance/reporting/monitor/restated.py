"""Mask a restatement's counts. Frozen + late − vanished = restated, so three give the fourth."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from surveillance.reporting.masking import Masking

if TYPE_CHECKING:
    from surveillance.reporting.monitor.view import MonitorView


def look_counts(
    report: "MonitorView", look: Mapping[str, Any], masking: Masking
) -> dict[str, int | str | None]:
    frozen, hides = report.looks[look["look"] - 1].row, masking.hides
    counts: dict[str, int | str | None] = {}
    for key in ("events", "events_in_window"):
        terms = [look[key] - getattr(frozen, key)]
        if key == "events" and (look["late"] or look["vanished"]):
            terms += [frozen.events, look["late"], look["vanished"], look[key]]
        is_banded = report.monitor.is_cumulative and masking.min_cell_count > 1
        reveals = is_banded or any(hides(abs(term)) for term in terms)
        counts[key] = None if reveals else masking.value(look[key])
    return counts | {key: masking.value(look[key]) for key in ("late", "vanished")}


def total(report: "MonitorView", key: str, masking: Masking) -> int | str:
    """Return the total of "late" or "vanished" events, masked to stand beside each look's."""
    counts = [look[key] for look in report.restatement.looks] if report.restatement else []
    counts = list(report.monitor.accumulation.counted(counts))
    return masking.shown(masking.sum_bounds(sum(counts), map(masking.bounds, counts)))


def typical_share(report: "MonitorView", masking: Masking) -> float | None:
    """Return the typical completeness, or None if it would reveal a masked count."""
    completeness = report.completeness
    if not completeness or any(map(masking.hides, completeness.counts)):
        return None
    return round(completeness.share, 2)
