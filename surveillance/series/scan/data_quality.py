"""Data quality checks of a scan's look, for faults that the source's totals do not show."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from scipy.special import bdtr

from surveillance.cases.days import to_day
from surveillance.feeds.concerns import Concern
from surveillance.protocol.calendar import Interval

# By a concern's key: its counts, where those records are, and what follows.
_UNKNOWN = {
    "codes_not_in_tree": (
        "records_not_in_tree", "records_followed", "follow-up", "a harm among them would go unseen",
    ),
    "history_not_in_tree": (
        "history_not_in_tree", "history_records", "the clean periods",
        "old diseases can look new and make false clusters",
    ),
}  # fmt: skip
_UNKNOWN_SHARE = 0.1  # beyond none, or beyond what an operator has accepted
_FEWEST_UNKNOWN = 10
_USUAL_SHARE, _BY_CHANCE = 0.5, 0.001


def unknown_codes(
    counts: Mapping[str, int], interval: Interval, accepted: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Return a data quality concern, in its stored form, if many diagnoses are not in the tree."""
    for key, (part, whole, place, harm) in _UNKNOWN.items():
        unknown, records = counts[part], max(1, counts[whole])
        share, usual = unknown / records, accepted.get(key, {}).get("share", 0)
        if key == "history_not_in_tree":  # a share that was accepted ages into the clean periods
            usual = max(usual, accepted.get("codes_not_in_tree", {}).get("share", 0))
        by_chance = 3 * math.sqrt(usual * (1 - usual) / records)
        if unknown >= _FEWEST_UNKNOWN and share > _UNKNOWN_SHARE + usual + by_chance:
            text = (
                f"About {round(10 * share) * 10}% of the diagnoses in {place} have a code that is "
                f"not in the scan's tree, so {harm}."
            )
            concern = Concern(key, to_day(interval.start), to_day(interval.end), True, text)
            return [{**concern.stored(), "share": share}]
    return []


def has_too_few(counts: Mapping[str, int], earlier: Sequence[Mapping[str, int]]) -> bool:
    """Whether a look has significantly under half the earlier looks' events per dose."""
    events, doses = (sum(look[key] for look in earlier) for key in ("events", "dose_records"))
    if not (events and doses):
        return False
    own = _USUAL_SHARE * counts["dose_records"]
    return bool(bdtr(counts["events"], counts["events"] + events, own / (own + doses)) < _BY_CHANCE)
