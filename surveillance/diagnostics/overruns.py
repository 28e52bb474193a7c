"""Warn of windows that run on past the end of treatment, or past the next dose."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from surveillance.cases.cleaning import clean
from surveillance.cases.days import FOREVER, Ints, key
from surveillance.cases.records import Records
from surveillance.cases.segments import Segments
from surveillance.cases.series import CaseSeries
from surveillance.cases.timeline import NO_WINDOW, window_timeline
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure, Window

_SHARE_PAST_END = 0.1
# Lower, since these days may have several times the risk.
_SHARE_PAST_NEXT_DOSE = 0.02


def past_treatment(series: CaseSeries, tested: list[tuple[Exposure, Window]]) -> Iterator[str]:
    """Warn of fixed windows that stand for a stage of treatment, and outlive it."""
    for exposure, window in tested:
        if _is_stage_of_treatment(exposure, window):
            segments, row = _days_of(series, exposure, [window])
            share = _share_after(segments, series.exposures[exposure.name].end[row])
            if share >= _SHARE_PAST_END:
                yield (
                    f"{share:.0%} of the days of {exposure.estimate_name(window)} come after the "
                    "exposure has ended, which dilutes an effect of treatment; if it stands for "
                    'days on treatment, give every stage to = "end" and list them in order, as '
                    "the later-listed window wins"
                )


def _is_stage_of_treatment(exposure: Exposure, window: Window) -> bool:
    """Whether a later window lasts to the end of treatment, or this begins well into a course."""
    if not window.is_fixed or window.first.offset < 0:
        return False
    stages = (w for w in exposure.windows if (w.first.anchor, w.last.anchor) == ("start", "end"))
    if any(stage.first.offset > window.last.offset for stage in stages):
        return True
    return window.first.offset >= 7 and (exposure.stockpile or exposure.merge_gap_days is not None)


def past_next_dose(
    records: Records, design: Design, last_day: date, first_day: date | None
) -> Iterator[str]:
    """Warn of control days after a dose of the series that no table gives a window."""
    modelled = {code for exposure in design.exposure for code in exposure.codes}
    for exposure in design.exposure:
        if exposure.end_at_next_dose or not exposure.has_control:
            continue
        if modelled.issuperset(exposure.series or ()):
            continue
        ended = exposure.model_copy(update={"end_at_next_dose": True})
        tables = tuple(ended if each is exposure else each for each in design.exposure)
        series = clean(records, design.model_copy(update={"exposure": tables}), last_day, first_day)
        rows = series.exposures[exposure.name]
        assert rows.until is not None
        starts = np.concatenate([key(t.person, t.start) for t in series.exposures.values()])
        until = np.where(np.isin(key(rows.person, rows.until + 1), starts), FOREVER, rows.until)
        whole = replace(series, exposures={exposure.name: replace(rows, until=None)})
        segments, row = _days_of(whole, exposure, [w for w in exposure.windows if w.control])
        if (share := _share_after(segments, until[row])) >= _SHARE_PAST_NEXT_DOSE:
            yield (
                f"{share:.0%} of the control days of {exposure.name} come after a later dose of "
                "another product in its series, whose harm would hide this one's; set "
                "end_at_next_dose = true"
            )


def _days_of(series: CaseSeries, exposure: Exposure, wanted: list[Window]) -> tuple[Segments, Ints]:
    """Return the observed days that these windows win, and the exposure's row for each."""
    windows = exposure.windows
    timeline = window_timeline(series.exposures[exposure.name], windows)
    segments, won = Segments.whole(series.periods).cut_by_timeline(timeline)
    row, place = np.divmod(won, len(windows))
    inside = (won != NO_WINDOW) & np.isin(place, [windows.index(each) for each in wanted])
    return segments.keep(inside), row[inside]


def _share_after(segments: Segments, last_day: Ints) -> float:
    days = segments.end - segments.start + 1
    return float(np.clip(segments.end - last_day, 0, days).sum() / max(days.sum(), 1))
