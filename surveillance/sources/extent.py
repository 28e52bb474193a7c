"""The days for which a source has events. Observation beyond them would pass for healthy time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, to_date, to_day
from surveillance.cases.records import DailyCounts, Records
from surveillance.cases.series import CaseSeries
from surveillance.errors import SourceError
from surveillance.protocol.design import Design
from surveillance.sources.feed import FeedRequest
from surveillance.sources.interface import Source

if TYPE_CHECKING:
    from surveillance.diagnostics.losses import Loss

# A table is too sparse to tell if its last 30 events lie over a month apart.
_FEWEST_EVENTS, _LONGEST_GAP, _USUAL_DAYS = 30, 30, 91
_MOST_STRAYS, _STRAY_SHARE = 20, 0.02
_STRAY_RATE = 0.01  # as a share of the usual one
_PLAIN = 10.0  # a log likelihood ratio, or the events that a silence lacks
_NOTABLE_SHARE, _LONG_BEFORE, _LONG_AFTER = 0.05, 180, 30


@dataclass(frozen=True)
class Extent:
    last_day: date  # on which observation ends at the latest
    reason: str | None  # None where no period reaches that far
    loaded: tuple[int | None, int | None]  # the first and last day that plainly has its events
    is_guess: bool = False
    failure: str | None = None  # why the events could not be counted

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.reason:
            return ()
        return (f"The end of the data is taken to be {self.last_day}: {self.reason}.",)


def extent_of(source: Source, records: Records, design: Design, today: date) -> Extent:
    """Return how far a study or scan of these records may observe."""
    stated, horizon = source.complete_through(), min(today, design.study_end or today)
    needs_end = not stated and _is_open(records, design, to_day(today))
    failure = None
    try:
        volume = source.feed(FeedRequest("events", may_sample=not needs_end)).volume
    except SourceError as problem:
        # It goes through the whole table, and must not hold up a study that knows its end.
        if needs_end:
            raise SourceError(f"{problem}. Or set complete_through, to spare this count") from None
        volume, failure = DailyCounts(*np.zeros((2, 0), np.int64)), str(problem)
    past = volume.day <= to_day(today)
    day, count = volume.day[past], volume.count[past]
    first, last = _edge(DailyCounts(-day[::-1], count[::-1])), _edge(DailyCounts(day, count))
    loaded = first and -first[0], last and last[0]
    if stated and stated < today:
        return Extent(stated, "the source is complete through that day", loaded, failure=failure)
    if not needs_end:
        return Extent(today, None, loaded, failure=failure)
    if last and last[1] * (to_day(horizon) - last[0]) >= _PLAIN:
        reason = (
            "the events table is plainly loaded to that day; to choose it, set complete_through"
        )
        return Extent(to_date(last[0]), reason, loaded)
    if horizon < today:
        return Extent(today, None, loaded)
    if last:
        return Extent(today, "the events table is loaded up to today", loaded)
    return Extent(today, "today, as the events table is too sparse to tell", loaded, is_guess=True)


def _is_open(records: Records, design: Design, today: int) -> bool:
    periods = records.periods
    if design.observe_past_death and not design.study_end and design.age_limits[1] is None:
        death = records.persons.death[periods.person]
        if ((death != MISSING) & (death == periods.end)).any():
            return True
    return bool(((periods.end == MISSING) | (periods.end > today)).any())


def _edge(volume: DailyCounts) -> tuple[int, float] | None:
    """Return the last day that is clearly loaded, and the events a day before it.

    It is the likeliest day for the usual rate to have fallen to a hundredth, or a later one that
    is not plainly less likely. Only the last few records can be strays.
    """
    day, total = volume.day, np.cumsum(volume.count)
    if not len(day) or total[-1] < _FEWEST_EVENTS:
        return None
    strays = min(max(_MOST_STRAYS, _STRAY_SHARE * total[-1]), total[-1] / 5)
    sure = int(np.searchsorted(total, total[-1] - strays))
    enough = int(np.searchsorted(total, total[sure] - _FEWEST_EVENTS, side="right"))
    since = min(enough, int(np.searchsorted(day, day[sure] - _USUAL_DAYS)))
    rate = float(total[sure] - total[since] + 1) / max(1, int(day[sure] - day[since]))
    if rate * _LONGEST_GAP < 1:
        return None
    evidence = -np.log(_STRAY_RATE) * total[sure:] - (1 - _STRAY_RATE) * rate * day[sure:]
    return int(day[sure:][evidence >= evidence.max() - _PLAIN][-1]), rate


def extent_losses(extent: Extent, series: CaseSeries, design: Design) -> Iterator["Loss"]:
    """Yield a warning where the cases are observed on many days for which there are no events."""
    from surveillance.diagnostics.losses import loss  # loads SciPy, which a scan does without

    periods, (first, last) = series.periods, extent.loaded
    if not len(series.events):
        return

    def empty_share(start: int, end: int, long: int) -> float:
        """Return a range's share of the observed days, if it is long and has almost no events."""
        days = np.minimum(periods.end, end) - np.maximum(periods.start, start) + 1
        share = float(days.clip(0).sum() / (periods.end - periods.start + 1).sum())
        events = ((series.events.day >= start) & (series.events.day <= end)).mean()
        return share if days.max() > long and share > max(_NOTABLE_SHARE, 4 * events) else 0.0

    if extent.failure:
        yield loss(f"it was not checked where the events begin and end: {extent.failure}")
    if extent.is_guess:
        latest = int(series.events.day.max())
        if share := empty_share(latest + 1, FOREVER, _LONG_BEFORE):
            yield loss(
                f"open periods are observed until today, and {share:.0%} of the observed days "
                "follow the last event; if the data end sooner, set complete_through or study_end"
            )
    if last and (share := empty_share(last + 1, FOREVER, _LONG_AFTER)):
        yield loss(
            f"the events table seems to end on {to_date(last)}, and {share:.0%} of the observed "
            "days come later, where they pass for days without events; set complete_through or "
            "study_end"
        )
    compares_all_days = design.kind not in ("scri", "concurrent")
    if first and compares_all_days and (share := empty_share(MISSING, first - 1, _LONG_BEFORE)):
        yield loss(
            f"observation begins long before the events table does, on {to_date(first)}: "
            f"{share:.0%} of the observed days come earlier, where they pass for days without "
            "events; set study_start"
        )
