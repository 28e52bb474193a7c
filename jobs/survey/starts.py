"""Warn of a `start` that would leave a monitor with nothing to look at."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache

from surveillance.cases.days import to_date, to_day
from surveillance.protocol.monitor import Monitor
from surveillance.sources.feed import FeedCounts, FeedRequest
from surveillance.sources.interface import Source

_LONG_DAYS, _FAR_AHEAD_DAYS = 90, 365
# An empty stretch in which fewer events were to be expected says nothing of where the data begin.
_FEWEST_MISSING = 7


def start_warnings(source: Source, monitors: Sequence[Monitor], today: date) -> Iterator[str]:
    feed = cache(source.feed)
    for monitor in monitors:
        start, about = to_day(monitor.start), f"{monitor.name}: start = {monitor.start} is"
        if (ahead := start - to_day(today)) > _FAR_AHEAD_DAYS:
            yield f"{about} {_length(ahead)} ahead, and nothing is watched until then"
        if ahead > 0:
            continue
        long = max(_LONG_DAYS, monitor.interval.mean_days)
        begins = _beginning(feed(FeedRequest("events")), start, to_day(today))
        if begins and begins - start > long:
            yield (
                f"{about} {_length(begins - start)} before the events begin, on {to_date(begins)}, "
                "so its first looks would be empty; start it then"
            )
        tested, _ = monitor.design.find_window(monitor.window)
        exposed = feed(FeedRequest.of_codes("exposures", tested.codes)).volume.day
        first = int(exposed[0]) if len(exposed) else None
        if first and first - start > long:
            harm = (
                "unexposed cases would use up its MaxSPRT's max_events"
                if getattr(monitor.maxsprt, "max_events", None) and monitor.design.kind == "sccs"
                else "its looks until then can show nothing"
            )
            yield (
                f"{about} {_length(first - start)} before the first exposure, on {to_date(first)}, "
                f"and {harm}; start it then"
            )


def _beginning(events: FeedCounts, start: int, today: int) -> int | None:
    """Return the first event's day, if the table is clearly empty from `start` until then."""
    days = events.volume.day[(events.volume.day >= start) & (events.volume.day <= today)]
    if not len(days) or events.daily(start - _FAR_AHEAD_DAYS, start - 1).any():
        return None
    first, last = int(days[0]), int(days[-1])
    rate = events.daily(first, last).sum() / max(_LONG_DAYS, last - first + 1)
    return first if rate * (first - start) >= _FEWEST_MISSING else None


def _length(days: int) -> str:
    return f"{days / 365.25:.1f} years" if days > 365 else f"{days} days"
