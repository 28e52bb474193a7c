"""The latest reading of a feed, masked, for the Data page, its JSON and the metrics."""

from datetime import date, timedelta
from typing import Any

from sqlalchemy import Row

from surveillance.reporting.masking import Masking

FAULT_LABELS = {
    "unknown_person": "Of nobody in persons",
    "no_birth_date": "Of persons without a birth date",
    "unobserved": "Outside every observation period",
    "ends_before_start": "Ending before they start",
}
_ONLY_IN = {"unobserved": "events", "ends_before_start": "exposures"}


def feed_document(feed: Row[Any], masking: Masking) -> dict[str, Any]:
    summary = feed.summary
    monday = date.fromisoformat(summary["first_week"])

    def share(period: str, fault: str) -> float | str | None:
        """Return the share of records with a fault, without the total that weekly counts give."""
        lost, traced = summary[period][fault], summary[period]["traced"]
        if masking.hides(lost):
            return f"{masking.value(lost)} records"
        return round(lost / traced, 2) if traced else None

    return {
        "table": feed.name,
        "read_at": feed.read_at,
        "estimated": summary["is_sample"],
        "newest_record": summary["newest"],
        "undated": masking.value(summary["undated"]),
        "weeks": [
            {"start": monday + timedelta(weeks=number), "records": masking.value(count)}
            for number, count in enumerate(summary["weekly"])
        ],
        "recent_from": summary["recent_from"],
        "dropped": {
            fault: {period: share(period, fault) for period in ("recent", "earlier")}
            for fault in FAULT_LABELS
            if _ONLY_IN.get(fault, feed.name) == feed.name
        },
    }
