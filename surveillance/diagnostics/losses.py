"""Warn of events and days of the tested windows that the design's rules leave uncompared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from surveillance.cases.days import FOREVER, Ints, key
from surveillance.cases.factors import by_windows
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries, Exposures
from surveillance.cases.splitting import strata
from surveillance.cases.table import segment_of
from surveillance.cases.timeline import NO_WINDOW, window_timeline
from surveillance.diagnostics.coverage import tested_windows
from surveillance.diagnostics.overruns import past_treatment
from surveillance.models.standard import tabulate_series
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure, Window

_REAL_SHARE, _SLIGHT_SHARE = 0.1, 0.02
_MOST_DOSES = 10


class OutOf(int):
    """A total, which is left out beside masked counts, as pages may give it only as a range."""


@dataclass(frozen=True)
class Loss:
    """A warning of records left out. Its counts stay numbers, so that they can be masked."""

    parts: tuple[str | int, ...]

    @property
    def is_slight(self) -> bool:
        """Whether it opens with a count that is a tiny part of its total."""
        match self.parts:
            case (int(count), OutOf(total), *_):
                return count < _SLIGHT_SHARE * total
        return False

    def text(self, min_cell_count: int = 0) -> str:
        def shown(count: int) -> str:
            if isinstance(count, OutOf):
                return "" if min_cell_count > 1 else f" of the {count:,}"
            return f"<{min_cell_count}" if 0 < count < min_cell_count else f"{count:,}"

        return "".join(part if isinstance(part, str) else shown(part) for part in self.parts)

    def stored(self) -> list[dict[str, Any]]:
        """Return its parts for a dossier, which masks every `count` when it is shown."""
        parts = (part for part in self.parts if not isinstance(part, OutOf))
        return [{"text" if isinstance(part, str) else "count": part} for part in parts]


def loss(*parts: str | int) -> Loss:
    return Loss(parts)


def window_losses(
    series: CaseSeries, design: Design, window: str | None, ending_in: tuple[date, date] | None
) -> Iterator[Loss]:
    """Yield what the windows lose. `window` is the tested one, and `ending_in` as for `split`."""
    if count := series.attrition.get("covering_records_without_end"):
        yield loss(
            count,
            " records of observe_during or unobserved_during have neither an end date nor "
            "days_supply, so each covers its first day only; fill one in, or give `to` in days",
        )
    if design.kind not in ("sccs", "scri", "concurrent") or not len(series.events):
        return
    tested = [pair for pair in tested_windows(design, window) if not pair[0].measurement]
    if design.kind == "concurrent":
        yield from _without_comparators(series, design, tested, window)
    elif design.model != "event-dependent-exposure":
        observed, remedy = strata(series, design, ending_in), _remedy(design, bool(ending_in))
        for exposure in dict.fromkeys(exposure for exposure, _ in tested):
            if observed.stratum is None and not _may_fill_observation(series, exposure):
                continue
            windows = [each for owner, each in tested if owner is exposure]
            yield from _uncompared(observed, series, exposure, windows, window, remedy)
    for exposure, each in tested:
        yield from _taken(series, exposure, each, window)
    yield from map(loss, past_treatment(series, tested))


def _reach(exposure: Exposure) -> int:
    """Return the most days from the first day of one exposure's windows to the last."""
    if not all(window.is_fixed for window in exposure.windows):
        return FOREVER
    first, last = zip(*((w.first.offset, w.last.offset) for w in exposure.windows), strict=True)
    return max(last) - min(first) + 1


def _may_fill_observation(series: CaseSeries, exposure: Exposure) -> bool:
    periods, people = series.periods, len(series.persons)
    exposures = np.bincount(series.exposures[exposure.name].person, minlength=people)
    days = np.bincount(periods.person, periods.end - periods.start + 1, people)
    return bool((days <= exposures * _reach(exposure)).any())


def _without_comparators(
    series: CaseSeries, design: Design, tested: list[tuple[Exposure, Window]], only: str | None
) -> Iterator[Loss]:
    table = tabulate_series(series, design).table
    names = [only] if only else [exposure.estimate_name(window) for exposure, window in tested]
    for name in names:
        stems = np.array([f"{each.name}." for each in table.parameters])
        is_own, is_of_exposure = (
            table.design @ np.char.startswith(stems, f"{start}.").astype(float) > 0
            for start in (name, name.partition(".")[0])
        )
        inside = table.events @ is_own.astype(float)
        if count := round(inside[table.days @ (~is_of_exposure).astype(float) == 0].sum()):
            yield loss(
                count,
                OutOf(round(inside.sum())),
                f" events in {name} had nobody of their group in a control window that day; that "
                "is so until the first people reach one, and otherwise calls for wider groups or "
                "a longer control window",
            )


def _uncompared(
    observed: Segments,
    series: CaseSeries,
    exposure: Exposure,
    windows: list[Window],
    only: str | None,
    remedy: str,
) -> Iterator[Loss]:
    segments = by_windows(observed, exposure, series.exposures[exposure.name])
    stratum = segments.stratum_or_person
    level = segments.levels[segments.cell, -1]
    has_reference = np.zeros(stratum.max(initial=0) + 1, dtype=bool)
    has_reference[stratum[level == 0]] = True
    holder = segment_of(segments, series.events)
    holder = holder[holder >= 0]
    alone = ~has_reference[stratum[holder]]
    if not alone.any():
        return
    names = segments.factors[-1].names
    for window in windows:
        name = only or exposure.estimate_name(window)
        levels = [at for at, each in enumerate(names, 1) if f"{each}.".startswith(f"{name}.")]
        inside = np.isin(level[holder], levels)
        if count := int(np.count_nonzero(inside & alone)):
            yield loss(
                count,
                OutOf(np.count_nonzero(inside)),
                f" events in {name} had no control days to be compared with; {remedy}",
            )


def _remedy(design: Design, has_interval_looks: bool) -> str:
    if design.kind == "sccs":
        return "observe more days outside the windows, or shorten them"
    if design.stratum == "person":
        return "place a control window where more people are observed"
    looks = ' and looks = "cumulative"' if has_interval_looks else ""
    return (
        f'where doses come close together, set stratum = "person"{looks}, or move the control '
        "window to days that are observed and free"
    )


def _taken(
    series: CaseSeries, exposure: Exposure, window: Window, only: str | None
) -> Iterator[Loss]:
    rows = series.exposures[exposure.name]
    has_rivals = exposure.by_dose or len(exposure.estimated_windows) > 1
    is_close = (np.diff(rows.person) == 0) & (np.diff(rows.start) < _reach(exposure))
    if not has_rivals or not is_close.any():
        return
    estimates = {exposure.estimate_name(window): np.arange(len(rows))}
    if exposure.by_dose:
        doses = [int(only.rpartition(".dose")[2])] if only else np.unique(rows.dose)[:_MOST_DOSES]
        estimates = {
            exposure.estimate_name(window, d): np.flatnonzero(rows.dose == d) for d in doses
        }
    for name, own in estimates.items():
        if found := _taken_from(series, exposure, window, rows, own):
            share, events, taker = found
            remedy = f"give {window.name!r} a higher priority, or shorten {taker.name!r}"
            if taker is window:
                remedy = "if that is not meant, give each dose a window of its own, with doses"
            yield loss(
                f"the windows of other exposures, mainly {taker.name!r}, took {share:.0%} of the "
                f"days of {name}, with ",
                events,
                f" of its events; {remedy}",
            )


def _taken_from(
    series: CaseSeries, exposure: Exposure, window: Window, rows: Exposures, own: Ints
) -> tuple[float, int, Window] | None:
    """Return the share of a window's days lost to another window, their events, and that window.

    Only the days that the rows `own` would give it count.
    """
    windows, place = exposure.windows, exposure.windows.index(window)
    # As if each exposure were its person's only one, so that its own other windows still count.
    apart = replace(rows.take(own), person=np.arange(len(own)))
    periods = series.periods.of_people(rows.person[own])
    segments, value = Segments.whole(periods).cut_by_timeline(window_timeline(apart, windows))
    segments = segments.keep((value != NO_WINDOW) & (value % len(windows) == place))
    segments = replace(segments, person=rows.person[own][segments.person])
    segments, winner = segments.cut_by_timeline(window_timeline(rows, windows))
    row, won = np.divmod(winner, len(windows))
    lost = (won != place) | ~np.isin(row, own)
    days = segments.end - segments.start + 1
    if not lost.any() or (share := days[lost].sum() / days.sum()) < _REAL_SHARE:
        return None
    gone, events = segments.keep(lost), key(series.events.person, series.events.day)
    begun = np.searchsorted(np.sort(key(gone.person, gone.start)), events, side="right")
    ended = np.searchsorted(np.sort(key(gone.person, gone.end)), events)
    taker = windows[np.bincount(won[lost], days[lost]).argmax()]
    return float(share), int(np.count_nonzero(begun > ended)), taker
